"""Sparse regression with EP-GIG priors in PyMC."""

from importlib import import_module
from typing import Any

_HOMES = {
    "SparseRegression": "regression",
    "GroupSparseRegression": "regression",
    "SparseLogisticRegression": "regression",
    "sparse_coefficients": "_model.coefficients",
    "ExponentialPower": "distributions",
    "GIG": "distributions",
    "EPGIG": "distributions",
    "GeneralizedT": "distributions",
    "EPGamma": "distributions",
    "find_map": "em",
    "find_path": "em",
    "one_step": "em",
    "MAPResult": "em",
    "PathResult": "em",
    "sample_gibbs": "gibbs",
    "Gibbs": "gibbs",
    "EPGIGRegressor": "_estimators",
    "EPGIGClassifier": "_estimators",
    "compare_fits": "_reports.compare",
    "effect_probability": "_reports.effects",
    "plot_coefficients": "_reports.plots",
    "plot_prior": "_reports.plots",
    "save": "_storage",
    "load": "_storage",
    "sparse_summary": "_reports.summary",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"epgig_pymc.{_HOMES[name]}"), name)
