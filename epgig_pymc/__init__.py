"""Sparse regression with EP-GIG priors in PyMC."""

from importlib import import_module
from typing import Any

_HOMES = {
    "SparseRegression": "regression",
    "GroupSparseRegression": "regression",
    "SparseLogisticRegression": "regression",
    "sparse_coefficients": "_hierarchy",
    "ExponentialPower": "distributions",
    "GIG": "distributions",
    "EPGIG": "distributions",
    "GeneralizedT": "distributions",
    "EPGamma": "distributions",
    "find_map": "em",
    "find_path": "em",
    "sample_gibbs": "gibbs",
    "Gibbs": "gibbs",
    "EPGIGRegressor": "_estimators",
    "EPGIGClassifier": "_estimators",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"epgig_pymc.{_HOMES[name]}"), name)
