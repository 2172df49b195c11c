"""From a problem to the variables of the open PyMC model."""

from __future__ import annotations

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log
from scipy import sparse

from epgig_pymc._model.compressed import Compressed
from epgig_pymc._model.design import DenseDesign, Offset, SparseDesign
from epgig_pymc._model.guided import add_guided
from epgig_pymc._model.hierarchy import Hints, add_hierarchy
from epgig_pymc._model.pilot import Pilot
from epgig_pymc._model.whitening import Standardised
from epgig_pymc._problem import Problem
from epgig_pymc._typing import Floats, Matrix, Tensor
from epgig_pymc.data import as_coordinates
from epgig_pymc.distributions import GIG


class Graph:
    """Adds a problem's variables to `model`, and tells later whether the user changed them."""

    def __init__(self, model: pm.Model, problem: Problem) -> None:
        self._problem = problem
        model.add_coords(_coordinates(problem))
        self.design: DenseDesign | SparseDesign | None = None
        self.offset: Offset | None = None
        self._X = self._counted(problem.data.X)
        if not problem.data.reduced:
            self.design = (SparseDesign if sparse.issparse(self._X) else DenseDesign)(self._X)

        pilot = Pilot(problem)
        variance, sigma = _add_noise(problem, pilot)
        working, level = _add_coefficients(problem, variance, pilot)
        pilot.building = False
        coef, intercept = problem.scaling.to_user(working, level)
        coef = pm.Deterministic("coef", coef, dims="feature")
        intercept = pm.Deterministic("intercept", intercept) if problem.fit_intercept else level
        self._compressed = Compressed(problem, working, level, variance)
        if self.design is None:
            self._compressed.observe()
        else:
            linear = self.design.times(coef) + intercept
            if problem.data.offset is not None:
                self.offset = Offset(self._counted(problem.data.offset))
                linear = self.offset.added_to(linear)
            self._add_observations(linear, sigma)
        self._variables = list(model.basic_RVs)
        self.n_named = len(model.named_vars)
        self._coords = dict(model.coords)

    def is_untouched(self, model: pm.Model) -> bool:
        """Tell whether building the graph again would give this very model."""
        return (
            not self.addition_or_change(model)
            and model.coords == self._coords
            and all(value is None for value in model.rvs_to_initial_values.values())
        )

    def addition_or_change(self, model: pm.Model) -> str | None:
        """Describe a `change`, or a variable that was added beside the density."""
        added = list(model.named_vars)[self.n_named :]
        return self.change(model) or (f"{added[0]!r} was added to it" if added else None)

    def change(self, model: pm.Model) -> str | None:
        """Describe how the model's density now differs from the problem's, if it does."""
        terms = [*model.basic_RVs, *model.potentials]
        if added := [term.name for term in terms if term not in self._variables]:
            return f"terms were added to the model ({', '.join(added)})"
        return self._replaced()

    def quick_log_likelihood(self) -> Tensor | None:
        """Return the summed log density of ``y`` without a pass over its rows, if that pays."""
        quick = self.design is not None and self._problem.is_tall and not self._replaced()
        return self._compressed.total() if quick else None

    def note_new_data(self, X: Matrix | None) -> None:
        """Follow a ``pm.set_data`` of `X`, or of the offset if that is None."""
        if self._problem.is_tall:
            self._X = self._X if X is None else X
            offset = np.zeros(self._X.shape[0]) if self.offset is None else self.offset.values
            self._compressed.follow(self._X, offset)

    def _replaced(self) -> str | None:
        data = self._problem.data
        if self.design is not None and not self.design.holds(self._counted(data.X)):
            return "X was replaced by pm.set_data"
        if self.offset is not None and not self.offset.holds(self._counted(data.offset)):
            return "offset was replaced by pm.set_data"
        return None

    def _counted(self, values: Matrix) -> Matrix:
        """Drop the rows of weight 0, which would give az.loo constant log-likelihoods."""
        counts = self._problem.data.weights > 0
        return values if counts.all() else values[np.flatnonzero(counts)]

    def _add_observations(self, linear: Tensor, sigma: Tensor) -> None:
        y, weights = map(self._counted, (self._problem.data.y, self._problem.data.weights))
        family, parameters, y = self._problem.likelihood.observed(y, linear, sigma)
        # The shape follows X, so that new rows need no dummy y.
        common = {"observed": y, "shape": linear.shape, "dims": "obs"}
        if np.all(weights == 1):
            family("y", **parameters, **common)
            return
        dist = partial(_unweighted, family, tuple(parameters))
        pm.CustomDist(
            "y",
            *parameters.values(),
            dist=dist,
            logp=partial(_weighted_logp, dist, weights),
            class_name=f"Weighted{family.__name__}",
            **common,
        )


def _unweighted(family: type, names: tuple[str, ...], *arguments: Tensor) -> Tensor:
    *values, size = arguments
    return family.dist(**dict(zip(names, values, strict=True)), size=size)  # type: ignore[attr-defined]


def _weighted_logp(dist: partial, weights: Floats, value: Tensor, *parameters: Tensor) -> Tensor:
    return weights * pm.logp(dist(*parameters, None), value)


def _coordinates(problem: Problem) -> dict[str, list]:
    features, groups = problem.data.schema.coordinates, problem.data.group_names
    coordinates = {
        "feature": list(features),
        "penalized": [features[j] for j in problem.penalized],
        "unpenalized": [features[j] for j in problem.free],
        "feature_group": list(as_coordinates([groups[group] for group in problem.live_groups])),
    }
    return {dim: labels for dim, labels in coordinates.items() if labels}


def _add_noise(problem: Problem, pilot: Pilot) -> tuple[Tensor, Tensor]:
    """Return the working variance, and the sd in the user's units."""
    scale = np.float64(problem.scaling.y_scale)
    if (known := problem.known_variance) is not None:
        return np.float64(known), scale * np.sqrt(known)
    flat = problem.noise_prior == "flat"
    plain = pm.HalfFlat.dist() if flat else GIG.dist(*problem.variance_prior)
    variance = add_guided("variance", plain, log, lambda *_: pilot.start.variance)
    return variance, pm.Deterministic("sigma", scale * pt.sqrt(variance))


def _add_coefficients(problem: Problem, variance: Tensor, pilot: Pilot) -> tuple[Tensor, Tensor]:
    """Return the working coefficients of all columns, and the working intercept."""
    p = problem.data.X.shape[1]
    working, context = pt.zeros(p), [variance]
    if len(problem.penalized):
        b = add_hierarchy(
            "b",
            problem.mixing,
            problem.hyperpriors,
            problem.group_of,
            variance,
            lambda: Hints(pilot.start.b[problem.penalized], pilot.normal.penalized),
            noise=variance,
            dims="penalized",
            group_dims="feature_group",
        )
        working = b if len(problem.penalized) == p else working[problem.penalized].set(b)
        context.append(b)
    if len(problem.free):
        free = add_guided(
            "b_free",
            pm.Normal.dist(0, problem.free_sd, shape=len(problem.free)),
            Standardised(lambda: pilot.normal.free),
            lambda *_: pilot.start.b[problem.free],
            context,
            "unpenalized",
        )
        working = working[problem.free].set(free)
        context.append(free)
    level = np.float64(0)
    if problem.fit_intercept:
        level = add_guided(
            "b_intercept",
            pm.Normal.dist(0, np.float64(problem.intercept_sd)),
            Standardised(lambda: pilot.normal.intercept),
            lambda *_: pilot.start.intercept,
            context if problem.has_level else context[:1],
        )
    return working, level
