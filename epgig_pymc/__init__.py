"""Sparse regression with EP-GIG priors in PyMC: a sparse MAP and a posterior from one model."""

from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

from epgig_pymc import priors
from epgig_pymc._model.coefficients import sparse_coefficients
from epgig_pymc._reports.compare import compare_fits
from epgig_pymc._reports.effects import effect_probability
from epgig_pymc._reports.plots import plot_coefficients, plot_prior
from epgig_pymc._reports.summary import sparse_summary
from epgig_pymc._storage import load, save
from epgig_pymc.distributions import EPGIG, GIG, EPGamma, ExponentialPower, GeneralizedT
from epgig_pymc.em import MAPResult, PathResult, find_map, find_path, one_step
from epgig_pymc.gibbs import Gibbs, sample_gibbs
from epgig_pymc.regression import GroupSparseRegression, SparseLogisticRegression, SparseRegression

if TYPE_CHECKING:
    from epgig_pymc._estimators import EPGIGClassifier, EPGIGRegressor

try:
    __version__ = version("epgig-pymc")
except PackageNotFoundError:  # imported from a checkout
    __version__ = "0+unknown"

__all__ = [
    "EPGIG",
    "GIG",
    "EPGIGClassifier",
    "EPGIGRegressor",
    "EPGamma",
    "ExponentialPower",
    "GeneralizedT",
    "Gibbs",
    "GroupSparseRegression",
    "MAPResult",
    "PathResult",
    "SparseLogisticRegression",
    "SparseRegression",
    "compare_fits",
    "effect_probability",
    "find_map",
    "find_path",
    "load",
    "one_step",
    "plot_coefficients",
    "plot_prior",
    "priors",
    "sample_gibbs",
    "save",
    "sparse_coefficients",
    "sparse_summary",
]


def __getattr__(name: str) -> Any:
    # Importing scikit-learn is slow, so only users of the estimators wait for it.
    if name in ("EPGIGClassifier", "EPGIGRegressor"):
        from epgig_pymc import _estimators

        return getattr(_estimators, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
