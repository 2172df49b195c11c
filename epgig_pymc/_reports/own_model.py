"""Read a user's own PyMC model as a linear one that has the same information.

The reports need to know how well the data fix the sparse coefficients. That is the curvature of the
log density without their prior, once the model's other unbounded variables are integrated out.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.transforms import Ordered, ZeroSumTransform
from pymc.model.transform.conditioning import remove_value_transforms

from epgig_pymc._model.draws import flat_draws
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Draws, Floats
from epgig_pymc.data import Dataset, Schema
from epgig_pymc.data.dataset import Reduced
from epgig_pymc.data.labels import listing
from epgig_pymc.priors import EPGIGPrior

STANDS_IN = "stands_in"  # an attribute of the draws that go with such a linear model
_DRAWS = 8  # over which the curvature is averaged
_STEP = 1e-3  # of its finite differences, in posterior sds


def sparse_variables(model: Any) -> list[Any]:
    """Return those that `sparse_coefficients` added to a plain PyMC model."""
    if not isinstance(model, pm.Model) or hasattr(model, "_problem"):
        return []
    return [rv for rv in model.free_RVs if hasattr(rv.tag, "sparse_groups")]


def as_linear_model(model: Any, idata: Draws, progressbar: bool) -> tuple[xr.Dataset, Problem]:
    """Return the sparse coefficients' draws as ``coef``, and a problem that stands in for it."""
    posterior, variables = _checked(model, idata), sparse_variables(model)
    names, groups = list[Any](), list[Any]()
    for rv in variables:
        labels = posterior[rv.name][posterior[rv.name].dims[-1]].to_numpy().tolist()
        if len(variables) > 1 or rv.name not in model.named_vars_to_dims:
            labels = [f"{rv.name}[{label}]" for label in labels]
        if (own := rv.tag.sparse_groups) and len(variables) > 1:
            own = [f"{rv.name}[{label}]" for label in own]
        names, groups = names + labels, groups + (own or labels)
    draws = [posterior[rv.name].transpose("chain", "draw", ...).to_numpy() for rv in variables]
    coef, schema = np.concatenate(draws, axis=-1), Schema(tuple(names))
    values, vectors = np.linalg.eigh(_information(model, posterior, variables, progressbar))
    root = (vectors * np.sqrt(values.clip(0))).T
    n = sum(
        int(model.rvs_to_values[rv].size.eval(mode="FAST_COMPILE")) for rv in model.observed_RVs
    ) or len(root)
    X = np.vstack([root, -root]) * np.sqrt(len(root) / n)
    place = {label: k for k, label in enumerate(dict.fromkeys(groups))}
    data = Dataset(
        X=X,
        y=X @ coef.mean(axis=(0, 1)),
        weights=np.full(len(X), n / len(X)),
        offset=None,
        groups=np.array([place[label] for label in groups], np.intp),
        group_names=tuple(place),
        schema=schema,
        classes=None,
        reduced=Reduced(n, np.zeros(len(root) + 1), np.zeros(len(X), np.intp)),
    )
    found = {"coef": (("chain", "draw", "feature"), coef)}
    problem = Problem(data, EPGIGPrior(), fit_intercept=False, sigma=1.0)
    return xr.Dataset(found, {"feature": list(schema.coordinates)}, {STANDS_IN: True}), problem


def _checked(model: Any, idata: Draws) -> Any:
    """Return the posterior, unless the draws show that they come from another model."""
    posterior = getattr(idata, "posterior", idata)
    if not isinstance(posterior, xr.Dataset | xr.DataTree):
        raise TypeError(f"idata must be draws from pm.sample(); got {type(idata).__name__}.")
    if absent := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
        raise ValueError(
            f"idata has no draws of {listing(absent)}. Pass the draws of this model, with all of "
            "its free variables among the var_names."
        )
    stored: Any = getattr(idata, "observed_data", None)
    pairs = [(rv.name, model.rvs_to_values[rv], stored) for rv in model.observed_RVs]
    constant: Any = getattr(idata, "constant_data", ())
    pairs += [(each.name, each, constant) for each in model.data_vars if each.name in constant]
    for name, variable, group in (pair for pair in pairs if pair[2] is not None):
        own = variable.eval(mode="FAST_COMPILE")
        seen = group[name].to_numpy() if name in group else np.empty(0)
        if seen.size != own.size or not np.allclose(seen.ravel(), own.ravel(), 1e-6, 0, True):
            raise ValueError(
                f"idata comes from another model: they differ in {name!r}. Pass the model that "
                "was sampled, as model=. After pm.set_data, put the training data back."
            )
    return posterior


def _information(model: Any, posterior: Any, variables: list[Any], progressbar: bool) -> Floats:
    """Return it for `variables`. Bounded ones, such as sds, are held at their draws."""
    ways = model.rvs_to_transforms
    # Effects that sum to 0, and cutpoints, are unbounded too. They move in their free coordinates.
    tied = [rv for rv in model.free_RVs if isinstance(ways[rv], ZeroSumTransform | Ordered)]
    free = [rv for rv in model.free_RVs if ways[rv] is None or rv in tied]
    others = [rv.name for rv in free if rv.dtype.startswith("float") and rv not in variables]
    moving = [rv.name for rv in variables] + others
    plain = remove_value_transforms(model, [rv for rv in model.free_RVs if rv not in tied])
    inputs = {rv.name: plain.rvs_to_values[rv] for rv in plain.free_RVs}
    total = plain.logp([*plain.observed_RVs, *plain.potentials, *(plain[k] for k in others)])
    slopes = pytensor.grad(total, [inputs[k] for k in moving], disconnected_inputs="ignore")
    slope = pytensor.function(
        list(inputs.values()),
        pt.concatenate([each.ravel() for each in slopes]),
        mode="FAST_COMPILE",  # it is called too seldom to repay compiling
        on_unused_input="ignore",
        allow_input_downcast=True,
    )
    draws = {name: flat_draws(posterior, name) for name in inputs}
    for rv in tied:
        draws[rv.name] = ways[rv].forward(pt.as_tensor(draws[rv.name])).eval(mode="FAST_COMPILE")
    places = [(k, at) for k in moving for at in np.ndindex(draws[k].shape[1:])]
    require_memory(
        32 * len(places) ** 2, f"the curvature in {len(places):,} variables", "Use fewer"
    )
    steps = _STEP * np.concatenate([draws[k].std(axis=0).ravel() for k in moving]) + 1e-12
    matrix = np.zeros((len(places), len(places)))
    with Progress("Reading the model", progressbar, compiles=False) as progress:
        progress.total = _DRAWS * len(places)
        for i in np.linspace(0, len(draws[moving[0]]) - 1, _DRAWS).astype(int):
            point = {name: np.array(values[i]) for name, values in draws.items()}
            at_draw = slope(*point.values())
            for row, (name, at), step in zip(matrix, places, steps, strict=True):
                point[name][at] += step
                row += (at_draw - slope(*point.values())) / step / _DRAWS
                point[name][at], progress.done = draws[name][i][at], progress.done + 1
    p, matrix = len(places) - sum(draws[k][0].size for k in others), (matrix + matrix.T) / 2
    # In posterior sds, no direction that is worth integrating out has so little curvature.
    sds = steps[p:] / _STEP
    values, vectors = np.linalg.eigh(matrix[p:, p:] * sds * sds[:, None])
    shared = (matrix[:p, p:] * sds) @ vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])
    return matrix[:p, :p] - shared @ shared.T
