"""Hold a term to a higher limit where its rows are noisier than the model says.

Under the model, the squared residuals of a posterior draw match each row's information on average.
So a term's sandwich variance (White 1980) over its model variance is near 1, whatever the fit.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri

from epgig_pymc._diagnostics.dependence import INFLATED, Units
from epgig_pymc._diagnostics.influence import LONE
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import name_observations
from epgig_pymc._reports.reading import Sampled
from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.labels import listing

_DRAWS = 100
_NEGLIGIBLE = 0.02  # an inclusion probability that is not worth correcting
_CHANCE = 0.01  # of so large a ratio under the model
_FALSE_ALARM = 0.1  # the chance that any null term passes the higher limit


class Sandwich:
    """The rows' squared residuals beside their `information`, for terms with these `members`."""

    def __init__(
        self, problem: Problem, sampled: Sampled, information: Floats, members: list[Ints]
    ) -> None:
        self._problem, self._information, self._members = problem, information, members
        self._mean = sampled.sparse.mean(axis=0).reshape(problem.data.X.shape[1], -1)
        rows, weights = Rows.of(sampled.problem), problem.data.weights
        kinds = Units.all_of(problem)
        squares, sums, draws = np.zeros((len(kinds), len(weights))), np.zeros(1), 0
        for fitted in sampled.fitted(_DRAWS):
            scores = rows.score(fitted).reshape(len(weights), -1)
            if problem.fit_intercept and not problem.has_level:  # the draws need not hold it
                scores = scores - np.outer(weights, scores.sum(axis=0) / problem.n)
            squares += [units.squares(scores)[units.of_row] for units in kinds]
            sums, draws = sums + scores, draws + 1
        at_mean = [units.squares(sums / draws)[units.of_row] for units in kinds]
        totals = np.array([units.sums(information)[units.of_row] for units in kinds])
        noise = 1.0
        if problem.family.has_noise:  # its level is learned, or is the user's word
            each = squares[0] * kinds[0].copies / np.where(weights, weights, 1.0)
            noise = max(each.sum() / draws / information.sum(), 1e-300)
        expected = noise * np.where(totals, totals, 1.0)
        # Each has a row per kind of unit.
        self._excess = squares / draws / expected
        self._leverage = self._excess - at_mean / expected  # the part that is the draws' spread
        # The variance of a unit's square over its information; rare events add to it.
        self._scatter = 2 * totals / [each.copies for each in kinds] + (
            not problem.family.has_noise
        )

    def correct(
        self, signals: Bools, costs: Floats, df: Floats, penalized: Bools, labels: pd.Index
    ) -> None:
        """Clear the `signals` (draw, term) whose `costs`, in standard errors, miss the limit."""
        before = signals.mean(axis=0)
        for k in np.flatnonzero(before > _NEGLIGIBLE).tolist():
            signals[:, k] &= costs[:, k] > self._limit(k, df[k])
        found, after = penalized & (before > 0.5), penalized * signals.mean(axis=0)
        if 2 * len(dropped := labels[found & (after <= 0.5)]) > found.sum():
            _warn_of_noise(dropped)
        lone = [
            f"{labels[k]}: {name_observations(self._problem, row)}"
            for k in np.flatnonzero(after > 1 - _FALSE_ALARM).tolist()
            if len(row := self._lone_row(k, costs[:, k].mean()))
        ]
        if lone:
            warn(
                f"One row decides a feature's fate ({listing(lone)}). The data cannot tell such an "
                "effect from an outlier. Check the row, and merge a level so rare with another."
            )

    def _shares(self, k: int) -> tuple[Floats, Floats]:
        """Return each row's squared part in term `k`, and that times its information."""
        problem, information, columns = self._problem, self._information, self._members[k]
        term = problem.data.X[:, columns] @ self._mean[columns]
        term -= problem.fit_intercept * (information @ term) / information.sum()
        squares = (term**2).sum(axis=1)
        squares /= max(float(squares @ information), 1e-300)
        return squares, squares * information

    def _limit(self, k: int, df: float) -> float:
        """Return the standard errors that a term must pass, or 0 if the model's own will do."""
        squares, shares = self._shares(k)
        ratios, leverages = self._excess @ shares, self._leverage @ shares
        spare = 2 / np.maximum(self._scatter @ (shares * squares), 1e-300)
        clear = (ratios > INFLATED) & (chdtrc(spare, spare * ratios) < _CHANCE)
        ratios = 1 + (ratios - 1) / np.maximum(1 - leverages, 1 - LONE)  # the fit hides that share
        return float(
            np.sqrt((clear * ratios).max() * chdtri(df, _FALSE_ALARM / len(self._members)))
        )

    def _lone_row(self, k: int, size: float) -> Ints:
        """Return the row, if any, without which a term of `size` standard errors would not show."""
        shares = self._shares(k)[1] / np.maximum(self._problem.data.weights, 1.0)
        shows = size**2 * (1 - shares) > chdtri(1, _FALSE_ALARM / len(self._members))
        return np.flatnonzero((shares > LONE) & ~shows)


def _warn_of_noise(dropped: pd.Index) -> None:
    warn(
        f"The rows that speak for {listing(dropped)} are noisier than the model says, or not "
        "independent. Lists and inclusion probabilities allow for that, but intervals are too "
        "narrow. If y is skewed or has outliers, take its logarithm or use family='student'. "
        "Otherwise look for repeated rows, overdispersion, weights that are not counts, or rows "
        "that belong together, which need clusters=."
    )
