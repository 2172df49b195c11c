"""Prediction from posterior draws, in NumPy and without touching the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epgig_pymc._model.base import ProblemModel
from epgig_pymc._model.draws import Linear, check_same_family, flat_draws
from epgig_pymc._posterior.prediction import extent_under, level_table
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.score import mean_log_score, pooled_log_score
from epgig_pymc._posterior.survival import check_times, log_hazards, survival, survival_table
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Draws, Floats, RandomSeed
from epgig_pymc.data import NewRows, as_index, check_family, new_rows
from epgig_pymc.data.named import look_up
from epgig_pymc.data.response import read_trials


class Predictor:
    """The draws, flattened over chains. It holds no data, and so is cheap to send to a worker."""

    def __init__(self, model: ProblemModel, idata: Draws) -> None:
        problem = model._problem
        self.likelihood, data = problem.family, problem.data
        self._classes = data.classes if problem.family.per_class else None
        self._schema, self._needs_offset = data.schema, data.offset is not None
        posterior: Any = getattr(idata, "posterior", None)
        if posterior is None:
            raise TypeError(
                "idata must hold posterior draws, from pm.sample() or sample_gibbs(); got "
                f"{type(idata).__name__}. For a MAP fit call fit.predict(X)."
            )
        if "coef" not in posterior:
            raise ValueError("idata has no 'coef'. Sample this model with it in var_names.")
        names = [str(name) for name in posterior["coef"]["feature"].to_numpy()]
        if names != [str(name) for name in data.schema.coordinates]:
            raise ValueError(
                "idata has other features than this model. Pass the draws of this model, "
                "with none of its features dropped or reordered."
            )
        own = {*problem.parameters, *["intercept"] * problem.has_intercept}
        own |= set(model.named_vars if model._is_built else ())
        if extra := sorted({"intercept", "sigma", "nu", "dispersion"} & set(posterior) - own):
            raise ValueError(
                f"idata has {extra[0]!r} but this model has none. Pass the draws of this model."
            )
        check_same_family(posterior, problem)
        self.linear = Linear.of(posterior, problem)
        self._coef, self._labels = self.linear.coef, self._classes
        if self.likelihood.has_cutpoints:
            self.likelihood = replace(self.likelihood, shape=flat_draws(posterior, "cutpoints"))
            self._labels = data.classes
        self._known, self._extent = (
            problem.parameters,
            extent_under(problem, self._coef.mean(axis=0)[None]),
        )
        self._learned = {name: posterior[name] for name in self._known if name in posterior}
        self._coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}

    def labels(self, X: Any, offset: Any) -> np.ndarray:
        """Return each row's mean, or its likelier class."""
        return self.likelihood.predict(self._mean(self._rows(X, offset)))

    def probabilities(self, X: Any, offset: Any) -> Floats:
        """Return each row's probability of each class."""
        self.likelihood.log_probabilities(np.zeros(1))  # it refuses other families
        mean = self._mean(self._rows(X, offset))
        return mean if mean.ndim == 2 else np.column_stack([1 - mean, mean])

    def interval(
        self, prob: float, noisy: bool, seed: Any, trials: Any, X: Any, offset: Any
    ) -> pd.DataFrame:
        """Return each row's mean, and the quantiles of that or of a `noisy` observation."""
        rows, rng = (
            self._rows(X, offset),
            np.random.default_rng(0 if seed is None and not noisy else seed),
        )
        mean, n = self._mean(rows), len(rows.offset)
        trials, bounds = self._trials(trials, X, n), np.empty((2, *mean.shape))
        ends = (1 - prob) / 2, (1 + prob) / 2
        counted = noisy and not self.likelihood.has_noise
        method: Any = "inverted_cdf" if counted else "linear"
        for block, linear in self._spread_blocks(rows, rng):
            values = (
                self._draw(rng, linear, trials[block]) if noisy else self.likelihood.mean(linear)
            )
            bounds[:, block] = np.quantile(values, ends, axis=1, method=method)
        table = {"mean": mean * trials.reshape(-1, *[1] * (mean.ndim - 1))}
        table |= {"lower": bounds[0], "upper": bounds[1]}
        if self._labels is None:
            return pd.DataFrame(table, _index(X, n))
        labels = _index(X, n), as_index(self._labels.tolist(), "class")
        return pd.concat({key: pd.DataFrame(part, *labels) for key, part in table.items()}, axis=1)

    def _spread_blocks(self, rows: NewRows, rng: np.random.Generator) -> Iterator[Any]:
        """Yield the linear predictor, with effects for new clusters that are drawn row by row."""
        for block, linear in self.linear.blocks(rows, rng=rng):
            if (sds := self.linear.new_sds(rows, block)) is not None:
                linear += (rng.standard_normal(linear.shape).T * sds.T).T
            yield block, linear

    def draws(self, seed: RandomSeed, X: Any, offset: Any, trials: Any) -> xr.DataArray:
        """Return a response for each draw and row."""
        rows = self._rows(X, offset)
        require_memory(
            8 * (n := len(rows.offset)) * len(self._coef),
            f"drawing {len(self._coef)} responses for each of {n} rows",
            "Use predict_interval, fewer rows at a time, or thinned draws",
        )
        rng, values = np.random.default_rng(seed), np.empty((len(self._coef), n))
        trials = self._trials(trials, X, n)
        for block, linear in self.linear.blocks(rows, self.linear.new_effects(rows, rng), rng):
            values[:, block] = self._draw(rng, linear, trials[block]).T
        coords = self._coords | {"obs": _index(X, n).to_flat_index().to_numpy()}
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, tuple(coords), name="y")

    def curves(
        self, problem: Problem, X: Any, times: Any, prob: float, offset: Any, seed: RandomSeed
    ) -> pd.DataFrame:
        """Return the mean and the quantiles of each row's survival to each time."""
        data, hazard, rng = problem.data, problem.family.hazard, np.random.default_rng(seed)
        times = check_times(times, hazard(problem.prepared, np.zeros(len(data.y))))
        own, logs = 0.0 if data.offset is None else data.offset, list[Floats]()
        rows, Z = self._rows(X, offset), data.members and data.members.matrix(data.schema.clusters)
        for i, b in enumerate(self._coef):
            linear = data.X @ b + own + (0.0 if Z is None else Z @ self.linear.effects[i])
            logs.append(
                log_hazards(hazard(problem.prepared, linear, rng), times, rows.strata, not i)
            )
        found = np.empty((3, len(rows.offset), len(times)))
        for block, linear in self._spread_blocks(rows, rng):
            for k, log_hazard in enumerate(np.transpose(logs)):
                values = survival(
                    linear + log_hazard[0 if rows.strata is None else rows.strata[block]]
                )
                ends = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
                found[:, block, k] = values.mean(axis=1), *ends
        tables = [survival_table(values, X, times) for values in found]
        return pd.concat(tables, axis=1, keys=["mean", "lower", "upper"])

    def log_score(self, X: Any, y: Any, offset: Any, trials: Any) -> float:
        """Return the mean over the rows of the log of their posterior predictive density."""
        rows, family = self._rows(X, offset, any_stratum=True), self.likelihood
        own = family.own
        y, count = rows.response(family, X, y, trials), len(self._coef)
        given = {
            k: np.broadcast_to(x, (count, *np.shape(x)[1:]))[:, None]
            for k, x in self._given().items()
        }
        family = replace(
            family, shape=own and given[own.name], variance=given.get("sigma", 1.0) ** 2
        )
        require_memory(
            40 * len(rows.offset) * self._coef[:, 0].size,
            "scoring these rows",
            "Score fewer at a time",
        )
        linear = np.concatenate([each for _, each in self.linear.blocks(rows)]).swapaxes(0, 1)
        sds, clusters = self.linear.new_sds(rows), self._schema.clusters
        if sds is not None and rows.members and family.pools_rows:
            typical = np.median(self.linear.sds, axis=0)[rows.members.owners(clusters)]
            Z = rows.members.matrix(clusters, new=True) * typical
            return pooled_log_score(family, y, linear, Z)
        return mean_log_score(family, y, linear, None if sds is None else sds.T)

    def levels(self, prob: float) -> pd.DataFrame:
        """Return the mean, sd and equal-tailed interval of each cluster's effect."""
        if (effects := self.linear.effects) is None:
            raise ValueError("The model has no clusters. Construct it with clusters=.")
        ends = np.quantile(effects, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        return level_table(self._schema, self._classes, effects.mean(0), effects.std(0), *ends)

    def _rows(self, X: Any, offset: Any, any_stratum: bool = False) -> NewRows:
        checks = self._needs_offset, self._classes, self._extent, any_stratum
        return new_rows(self._schema, X, offset, *checks)

    def _trials(self, trials: Any, X: Any, n: int) -> Floats:
        check_family(self.likelihood.name, trials=trials)
        return np.ones(n) if trials is None else read_trials(look_up(X, trials, "trials"), n, X)

    def _given(self) -> dict[str, Any]:
        return {k: value or flat_draws(self._learned, k) for k, value in self._known.items()}

    def _draw(self, rng: np.random.Generator, linear: Floats, trials: Floats) -> Floats:
        return self.likelihood.draw(rng, linear, trials=trials[:, None], **self._given())

    def _mean(self, rows: NewRows) -> Floats:
        """Return each row's expected response, averaged over the draws."""

        def over_draws() -> Floats:
            classes = () if self._labels is None else self._labels.shape
            means = np.empty((len(rows.offset), *classes))
            for block, linear in self.linear.blocks(rows):
                means[block] = self.likelihood.mean(linear).mean(axis=1)
            return means

        return self.likelihood.average(lambda: self.linear.at_mean(rows), over_draws)


def _index(X: Any, n: int) -> pd.Index:
    return X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(n)
