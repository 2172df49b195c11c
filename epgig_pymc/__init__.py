"""Sparse regression with EP-GIG priors in PyMC: a sparse MAP and a posterior from one model."""

from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

from epgig_pymc._utils import compat as _compat  # noqa: F401  # isort: skip (before Numba's backend)

from epgig_pymc import priors
from epgig_pymc.em import MAPResult, PathResult, find_map, find_path, one_step
from epgig_pymc.regression import GroupSparseRegression, SparseLogisticRegression, SparseRegression

if TYPE_CHECKING:
    from epgig_pymc._estimators import EPGIGClassifier, EPGIGRegressor
    from epgig_pymc._model.coefficients import sparse_coefficients
    from epgig_pymc._reports.adjusted import adjusted_effect
    from epgig_pymc._reports.coefficient_plot import plot_coefficients
    from epgig_pymc._reports.compare import compare_fits
    from epgig_pymc._reports.effect_plot import plot_effect
    from epgig_pymc._reports.effects import effect_probability
    from epgig_pymc._reports.inclusion import inclusion_probability, select_features
    from epgig_pymc._reports.inclusion_plot import plot_inclusion
    from epgig_pymc._reports.prior_plot import plot_prior
    from epgig_pymc._reports.sets import credible_sets
    from epgig_pymc._reports.summary import sparse_summary
    from epgig_pymc._storage import load, save
    from epgig_pymc.distributions import EPGIG, GIG, EPGamma, ExponentialPower, GeneralizedT
    from epgig_pymc.gibbs import Gibbs, sample_gibbs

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
    "adjusted_effect",
    "compare_fits",
    "credible_sets",
    "effect_probability",
    "find_map",
    "find_path",
    "inclusion_probability",
    "load",
    "one_step",
    "plot_coefficients",
    "plot_effect",
    "plot_inclusion",
    "plot_prior",
    "priors",
    "sample_gibbs",
    "save",
    "select_features",
    "sparse_coefficients",
    "sparse_summary",
]

# Imported at first use: ArviZ and scikit-learn alone would double the time to a first MAP.
_LAZY = {
    "_estimators": ("EPGIGClassifier", "EPGIGRegressor"),
    "_model.coefficients": ("sparse_coefficients",),
    "_reports.adjusted": ("adjusted_effect",),
    "_reports.effect_plot": ("plot_effect",),
    "_reports.coefficient_plot": ("plot_coefficients",),
    "_reports.compare": ("compare_fits",),
    "_reports.effects": ("effect_probability",),
    "_reports.inclusion": ("inclusion_probability", "select_features"),
    "_reports.inclusion_plot": ("plot_inclusion",),
    "_reports.prior_plot": ("plot_prior",),
    "_reports.sets": ("credible_sets",),
    "_reports.summary": ("sparse_summary",),
    "_storage": ("load", "save"),
    "distributions": ("EPGIG", "GIG", "EPGamma", "ExponentialPower", "GeneralizedT"),
    "gibbs": ("Gibbs", "sample_gibbs"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        try:
            return metadata.version("epgig-pymc")
        except metadata.PackageNotFoundError:  # imported from a checkout
            return "0+unknown"
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
