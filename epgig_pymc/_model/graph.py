"""From a problem to the variables of the open PyMC model."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, log
from scipy import sparse

from epgig_pymc._model.compressed import Compressed
from epgig_pymc._model.design import ClusterDesign, DenseDesign, PerRow, SparseDesign
from epgig_pymc._model.effects import add_effects
from epgig_pymc._model.guided import add_guided
from epgig_pymc._model.hierarchy import Hints, add_hierarchy
from epgig_pymc._model.pilot import Pilot
from epgig_pymc._model.whitening import Standardised
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.reduction import is_tall
from epgig_pymc._posterior.units import as_reported, to_user
from epgig_pymc._utils.types import Floats, Matrix, Tensor
from epgig_pymc.data import as_coordinates, check_offset
from epgig_pymc.data.grouping import level_names
from epgig_pymc.data.response import read_trials
from epgig_pymc.distributions import GIG


class Graph:
    """Adds a problem's variables to `model`, and tells later whether the user changed them."""

    def __init__(self, model: pm.Model, problem: Problem) -> None:
        self._problem = problem
        model.add_coords(_coordinates(problem))
        self.design: DenseDesign | SparseDesign | None = None
        self.per_row: dict[str, PerRow] = {}
        self._X = self._counted(problem.data.X)
        if not problem.data.reduced:
            self.design = (SparseDesign if sparse.issparse(self._X) else DenseDesign)(self._X)

        self.clusters: ClusterDesign | None = None
        if members := problem.data.members:
            self._members = members.take(problem.data.weights > 0)
            self.clusters = ClusterDesign(problem.data.schema.clusters, self._members)

        self.pilot = pilot = Pilot(flat := problem.flat)
        variance, sigma = _add_noise(flat, pilot)
        given = _family_parameters(flat, sigma, blocks := _add_blocks(model, flat, pilot))
        working, level = _add_coefficients(flat, variance, pilot)
        effects = None
        if flat.terms:
            working, effects = add_effects(flat, blocks, variance, working, level, pilot)
        pilot.building = False
        coef, intercept = to_user(flat, working, level)
        if flat.family.has_cutpoints:
            cutpoints = as_reported(flat, given["cutpoints"], intercept)[0]
            given["cutpoints"] = pm.Deterministic("cutpoints", cutpoints, dims="cutpoint")
        dims = ("class",) * problem.family.per_class
        coef = pm.Deterministic("coef", coef, dims=("feature", *dims))
        if problem.has_intercept:
            intercept = pm.Deterministic("intercept", intercept, dims=dims or None)
        else:
            intercept = np.float64(0)
        self._compressed = Compressed(flat, working, level, variance)
        if self.design is None:
            self._compressed.observe()
        else:
            linear = self.design.times(coef) + intercept
            self._add_observations(
                linear + self.clusters.times(effects) if self.clusters else linear, given
            )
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
        quick = self.design is not None and is_tall(self._problem) and not self._replaced()
        return self._compressed.total() if quick else None

    def note_new_data(self, X: Matrix | None) -> None:
        """Follow a ``pm.set_data`` of `X`, or of the offset if that is None."""
        if is_tall(self._problem):
            self._X = self._X if X is None else X
            offset = self.per_row.get("offset")
            self._compressed.follow(
                self._X, offset.values if offset else np.zeros(self._X.shape[0])
            )

    def _replaced(self) -> str | None:
        data = self._problem.data
        if self.design is not None and not self.design.holds(self._counted(data.X)):
            return "X was replaced by pm.set_data"
        if self.clusters and not self.clusters.holds(self._members):
            return "the clusters were replaced by pm.set_data"
        for name, values in self._row_values().items():
            if name in self.per_row and not self.per_row[name].holds(values):
                return f"{name} was replaced by pm.set_data"
        return None

    def _row_values(self) -> dict[str, Floats]:
        data = self._problem.data
        values = {"offset": data.offset} | self._problem.family.per_row(data.y)
        return {name: self._counted(each) for name, each in values.items() if each is not None}

    def _counted(self, values: Matrix) -> Matrix:
        """Drop the rows of weight 0, which would give az.loo constant log-likelihoods."""
        counts = self._problem.data.weights > 0
        return values if counts.all() else values[np.flatnonzero(counts)]

    def _add_observations(self, linear: Tensor, given: dict[str, Tensor]) -> None:
        data, likelihood = self._problem.data, self._problem.family
        classes = data.classes if likelihood.per_class else None
        for name, values in self._row_values().items():
            read: Any = read_trials
            if name == "offset":
                read = partial(check_offset, required=True, classes=classes)
            self.per_row[name] = PerRow(name, np.ascontiguousarray(values), read)
            given[name] = self.per_row[name].beside(linear)
        linear = linear + given.pop("offset") if "offset" in given else linear
        y, weights = map(self._counted, (data.y, data.weights))
        family, parameters, y = likelihood.observed(y, weights, linear, **given)
        # The shape follows X, so that new rows need no dummy y.
        common = {"observed": y, "shape": (linear.shape[0],), "dims": "obs"}
        if np.all(weights == 1) or likelihood.pools_rows:
            family("y", **parameters, **common)
            return
        if likelihood.per_class or likelihood.has_cutpoints:
            common["signature"] = "(k)->()"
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
    classes: Any = problem.data.classes.tolist() if problem.family.per_class else []  # type: ignore[union-attr]
    levels = list(map(str, problem.data.classes)) if problem.family.has_cutpoints else []  # type: ignore[arg-type]
    problem, groupings = problem.flat, problem.data.schema.clusters
    features, groups = problem.data.schema.coordinates, problem.data.group_names
    coordinates: dict[str, list[Any]] = {
        "feature": list(problem.given.schema.coordinates),
        "class": list(as_coordinates(classes)),
        "cutpoint": [f"{low}|{high}" for low, high in pairwise(levels)],
        "cluster": list(as_coordinates([each.name for each in groupings])),
        "level": level_names(groupings),
        "penalized": [features[j] for j in problem.penalized],
        "unpenalized": [features[j] for j in problem.free],
        "feature_group": list(
            as_coordinates([groups[group] for group in problem.sparse.live_groups])
        ),
    }
    return {dim: labels for dim, labels in coordinates.items() if labels}


def _add_blocks(model: pm.Model, problem: Problem, pilot: Pilot) -> dict[str, Tensor]:
    """Return the variable of each. The family's starts at the pilot fit."""
    own, added = problem.family.own, {}
    for name, _, prior, _, floor, dims in problem.blocks:
        way = Interval(lower=floor) if floor else log
        if own and name == own.variable:
            added[name] = add_guided(name, prior(), way, lambda *_: pilot.first_parts, dims=dims)
        else:
            added[name] = model.register_rv(prior(), name, dims=dims, default_transform=way)
    return added


def _family_parameters(
    problem: Problem, sigma: Tensor, blocks: dict[str, Tensor]
) -> dict[str, Tensor]:
    given = {"sigma": sigma} if problem.family.has_noise else {}
    if (own := problem.family.own) and (parts := blocks.get(own.variable)) is not None:
        given[own.name] = own.value(parts) if parts.ndim else parts
    elif own:
        given[own.name] = np.float64(problem.likelihood.shape)
    return given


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
            problem.sparse.mixing,
            problem.sparse.hyperpriors,
            problem.sparse.group_of,
            variance,
            lambda: Hints(
                pilot.start.b[problem.penalized], pilot.normal.penalized, pilot.normal.clear
            ),
            noise=variance,
            dims="penalized",
            group_dims="feature_group",
        )
        working = b if len(problem.penalized) == p else working[problem.penalized].set(b)
        context.append(b)
    if len(problem.free):
        free = add_guided(
            "b_free",
            pm.Normal.dist(0, problem.unpenalized.sd, shape=len(problem.free)),
            Standardised(lambda: pilot.normal.free),
            lambda *_: pilot.start.b[problem.free],
            context,
            "unpenalized",
        )
        working = working[problem.free].set(free)
        context.append(free)
    level = np.float64(0)
    if problem.fit_intercept and problem.family.has_intercept:
        level = add_guided(
            "b_intercept",
            pm.Normal.dist(0, np.float64(problem.unpenalized.intercept_sd)),
            Standardised(lambda: pilot.normal.intercept),
            lambda *_: pilot.start.intercept,
            context if problem.has_level else context[:1],
        )
    return working, level
