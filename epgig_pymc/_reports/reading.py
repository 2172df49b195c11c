"""Read MAP results and posterior draws into plain arrays over the same features."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import sparse

from epgig_pymc._checks import check_number
from epgig_pymc._compat import credible_interval
from epgig_pymc._prediction import PointFit
from epgig_pymc._problem import Problem, problem_of
from epgig_pymc._typing import Draws, Floats
from epgig_pymc.data import Dataset, Schema, as_index
from epgig_pymc.data.labels import listing


def posterior_of(idata: Draws, name: str) -> Any:
    """Return the posterior group of `idata`, which may be that group already."""
    posterior = getattr(idata, "posterior", idata)
    if not isinstance(posterior, xr.Dataset | xr.DataTree):
        raise TypeError(
            f"{name} must be draws from pm.sample() or sample_gibbs(); got {type(idata).__name__}."
            + " Pass its idata_, and model=its model_." * hasattr(idata, "idata_")
        )
    if "coef" not in posterior or set(posterior["coef"].dims) != {"chain", "draw", "feature"}:
        raise ValueError(
            f"{name} has no posterior draws of 'coef' with dims (chain, draw, feature). Sample "
            "one of this package's models, with 'coef' among the var_names. Keep both dims when "
            "selecting, as in idata.sel(chain=[0])."
        )
    return posterior


def coefficients(
    fits: Mapping[str, Any], schema: Schema | None = None
) -> tuple[pd.Index, dict[str, Floats]]:
    """Return the features, and each fit's coefficients: shape (p,) or (chain, draw, p).

    Fits are matched by name to `schema`, or else to the first of them.
    """
    found: dict[str, tuple[list[Any], Floats]] = {}
    for name, fit in fits.items():
        if isinstance(fit, PointFit):
            schema = schema or fit.schema
            found[name] = list(fit.schema.coordinates), fit.coef.to_numpy()
            continue
        coef = posterior_of(fit, name)["coef"].transpose("chain", "draw", "feature")
        values = coef.to_numpy().astype(float, copy=False)
        if not values.size or not np.isfinite(values).all():
            raise ValueError(f"{name} has no draws of 'coef', or ones that are not finite.")
        found[name] = coef["feature"].to_numpy().tolist(), values
    features = list(schema.coordinates) if schema else next(iter(found.values()))[0]
    index = schema.index if schema else as_index(features, "feature")
    return index, {name: _reorder(name, *pair, features) for name, pair in found.items()}


def _reorder(name: str, labels: list[Any], values: Floats, features: list[Any]) -> Floats:
    if labels == features:
        return values
    position = {str(label): j for j, label in enumerate(labels)}
    if odd := sorted(position.keys() ^ set(map(str, features))):
        raise ValueError(
            f"The features of {name} differ from the others' in {listing(odd)}. Pass fits of the "
            "same columns."
        )
    return values[..., [position[str(label)] for label in features]]


def check_same_data(idata: Draws, problem: Problem) -> None:
    """Raise if `idata` shows that it was sampled from another model."""
    data, posterior = problem.data, posterior_of(idata, "idata")
    has = {"sigma": problem.known_variance is None, "intercept": problem.fit_intercept}
    differing = [name for name in has if name in posterior and not has[name]]
    for name, stated in problem.settings.items():
        differing += [name] * (posterior.attrs.get(name, stated) != stated)
    counts = {"b": ("unpenalized", problem.penalized), "eta": ("groups", problem.live_groups)}
    differing += [
        k for v, (k, of) in counts.items() if v in posterior and posterior[v].shape[-1] != len(of)
    ]
    stored: dict[str, Floats] = {}
    for group in "observed_data", "constant_data":
        stored |= {name: values.to_numpy() for name, values in getattr(idata, group, {}).items()}
    if "y" in stored and not _same(stored["y"].ravel(), data.observed_y().ravel()):
        differing.append("y")
    elif stored and not data.reduced:
        differing += _other_rows(stored, data)
    if differing:
        raise ValueError(
            f"idata comes from another model: they differ in {listing(differing)}. Pass the "
            "model that was sampled, as model=. After pm.set_data, construct one on the new data."
        )


def _other_rows(stored: dict[str, Floats], data: Dataset) -> list[str]:
    counted = slice(None) if data.weights.all() else np.flatnonzero(data.weights)
    X, offset = data.X[counted], None if data.offset is None else data.offset[counted]
    differs = "X" in stored and not sparse.issparse(X) and not np.array_equal(stored["X"], X)
    if "X_values" in stored and sparse.issparse(X):
        entries = stored["X_values"], (stored["X_rows"], stored["X_columns"])
        differs = bool((sparse.csc_array(entries, shape=X.shape) != X).nnz)
    return ["offset"] * (not _same(stored.get("offset"), offset)) + ["X"] * differs


def _same(a: Any, b: Any) -> bool:
    if a is None or b is None:
        return a is b
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0)  # PyMC may store float32


def as_dataset(values: Floats) -> xr.Dataset:
    """Return draws of shape (chain, draw, k) as the variable ``v``, for ArviZ."""
    return xr.Dataset({"v": (("chain", "draw", "row"), values)})


def intervals(values: Floats, prob: float | None) -> tuple[Floats, Floats, str]:
    """Return the ends of the interval that ``az.summary`` reports, and its name."""
    prob = az.rcParams["stats.ci_prob"] if prob is None else prob
    prob = check_number("prob", prob, "between 0 and 1", example=0.9)
    bounds, kind = credible_interval(as_dataset(values), prob)
    lower, upper = bounds["v"].transpose(..., "row").to_numpy()
    return lower, upper, f"{100 * prob:g}% {kind}"


def problem_behind(model: Any, caller: str) -> Problem:
    """Return the data and settings of `model`, or of the open one.

    Terms that the user added do not matter here: the draws already reflect them.
    """
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    return model._problem if hasattr(model, "_problem") else problem_of(model, caller)
