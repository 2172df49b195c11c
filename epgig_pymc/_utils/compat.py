"""Every difference between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1, and their quirks."""

from __future__ import annotations

import warnings
from importlib import import_module
from typing import Any

import pymc as pm
import pytensor
from pymc.util import is_transformed_name, treelist
from pytensor.graph.traversal import explicit_graph_inputs

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6


def _require_numba_folder() -> None:
    """Make the folder without which PyTensor's Numba backend fails to import, or say how to.

    PyMC 5 does not load that backend, and so runs where only ``compiledir`` is writable.
    """
    folder = pytensor.config.base_compiledir / "numba"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PermissionError(
            f"PyTensor keeps compiled code in {folder}, which cannot be created. Before starting "
            "Python, set PYTENSOR_FLAGS=base_compiledir=FOLDER with a writable FOLDER."
        ) from error


_require_numba_folder()


def credible_interval(draws: Any, prob: float) -> tuple[Any, str]:
    """Return the interval that ``az.summary`` reports for a Dataset, and "HDI" or "ETI"."""
    import arviz as az

    kind = az.rcParams["stats.ci_kind"] if hasattr(az, "eti") else "hdi"
    return getattr(az, kind)(draws, prob), kind.upper()


def arviz_statistics() -> Any:
    """Return the module that has ``rhat`` and ``ess``; if possible, one that loads no plots."""
    return import_module("arviz_stats" if PYMC_6 else "arviz")


def build_draws(model: Any, groups: dict[str, dict[str, Any]], attrs: dict[str, Any]) -> Any:
    """Return what ``pm.sample`` would, given groups of arrays with leading dims chain and draw."""
    from pymc.backends import arviz as backend

    coords, dims = backend.coords_and_dims_for_inferencedata(model)
    options = {"inference_library" if PYMC_6 else "library": pm, "attrs": attrs}
    datasets = {
        name: backend.dict_to_dataset(arrays, coords=coords, dims=dims, **options)
        for name, arrays in groups.items()
    }
    return backend.DataTree.from_dict(datasets) if PYMC_6 else backend.InferenceData(**datasets)


def add_model_data(model: Any, idata: Any) -> None:
    """Add the groups ``observed_data`` and ``constant_data``."""
    from pymc.backends import arviz as backend

    kind = backend.DataTreeConverter if PYMC_6 else backend.InferenceDataConverter
    converter = kind(prior={}, model=model)
    for name in "observed_data", "constant_data":
        if (dataset := getattr(converter, f"{name}_to_xarray")()) is not None:
            idata[name] = dataset


def posterior_dataset(idata: Any) -> Any:
    """Return the posterior group of what ``pm.sample`` returns, as a Dataset."""
    return idata["posterior"].to_dataset() if PYMC_6 else idata["posterior"]


def lacks_transforms(term: Any) -> bool:
    """Tell whether a term of a log density is being built for ``pm.compute_log_likelihood``.

    That alone works on a copy of the model whose variables have no transforms.
    """
    names = [str(variable.name) for variable in explicit_graph_inputs([term])]
    return bool(names) and not any(map(is_transformed_name, names))


def look_for_blas_quietly() -> None:
    """Have PyTensor 2 make its one search for a BLAS to link to, without its warning.

    It finds none after a pip install. Our only products are of a matrix and a vector, and those
    then use SciPy's BLAS. PyTensor 3 compiles through Numba, and does not search.
    """
    if not PYMC_6:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            pytensor.config.blas__ldflags  # noqa: B018


class _OwnList(treelist):
    def __iadd__(self, other: Any) -> list[Any]:  # type: ignore[misc]
        return [*self, *other]


def guard_observed_variables(model: Any) -> None:
    """Keep PyMC 5's ``sample_posterior_predictive`` from adding to ``model.observed_RVs``.

    It lists each observed variable a second time, after which the model has no log density.
    """
    if not PYMC_6:
        model.observed_RVs = _OwnList(model.observed_RVs)
