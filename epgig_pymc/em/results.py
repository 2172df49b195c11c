"""What `find_map` and `find_path` return: plain data that hold no X and no PyMC model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epgig_pymc._posterior.prediction import Fit, PointFit, show_intercept, times
from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.em._tuning.selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epgig_pymc.priors import Prior

_SHOWN = 20  # coefficients in a repr


@dataclass(frozen=True, eq=False, repr=False)
class MAPResult(PointFit):
    """A posterior mode, in the user's units.

    Attributes
    ----------
    coef : pandas.Series
        Coefficients under the feature names, with exact zeros. For "multinomial", a DataFrame
        with a column per class.
    intercept : float
        0 if none was fitted. For "multinomial", a Series by class that sums to 0.
    sigma : float or None
        The noise sd: the known one, or ``sqrt(RSS / (n - df))`` with df the number of fitted
        terms. For "student", the scale. None for a family without noise.
    nu, dispersion : float or None
        The family's own parameter: as given, or the likeliest at these coefficients.
    cutpoints : ndarray or None
        Those of "ordinal", which has no intercept.
    concordance : float or None
        For "cox", Harrell's C in the training rows.
    cluster_sd : pandas.Series or None
        The sd of each grouping's effects, which `cluster_effects` lists.
    sparse_coef : pandas.Series or None
    background_share : float or None
        With a background: `coef` without it, and its share of the variance that the penalized
        columns explain. `support` and `kept_groups` then speak of `sparse_coef`.
    mode_variance : float or None
        The paper's noise variance at the joint mode. It divides by ``n + 2 p / q``, so it is far
        below ``sigma ** 2`` when there are many columns. For "student" it is ``sigma ** 2``.
    prior : Prior
        The prior with every hyperparameter set. A model with it repeats the fit under ``init=fit``.
    converged : bool
    n_iter : int
        EM steps on the final density.
    log_posterior : ndarray of shape (n_iter,)
        The log joint density in working units after each of those steps, up to a constant. It
        never falls. A pole at 0 is capped at ``sum(abs(b)**q) / variance = 1e-30``.
    kept_groups : tuple
        Labels of the penalized groups that have a nonzero coefficient.
    feature_groups : tuple
        Each feature's group label; None for an unpenalized one.
    selection : Selection or None
        How the hyperparameters were chosen; None if all were given.
    schema : Schema
        How to read new rows.
    classes : ndarray or None
        The labels of a model of classes.
    needs_offset : bool
        Whether the model had an offset, so that predictions need one.
    """

    mode_variance: float | None
    prior: Prior
    converged: bool
    n_iter: int
    log_posterior: Floats
    kept_groups: tuple[Hashable, ...]
    feature_groups: tuple[Hashable | None, ...]
    selection: Selection | None

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """The prior's parameters in the paper's notation, given or selected."""
        return self.prior.parameters

    def summary(self, *, zeros: bool = True, exponentiate: bool = False) -> pd.DataFrame:
        """Return a table of `coef` and `selected` by feature, with `group` if there are groups.

        ``zeros=False`` leaves out the features that were dropped. For "multinomial", there is a
        column ``coef[label]`` per class. With `exponentiate` the coefficients become ratios, under
        the name ``odds_ratio``, ``rate_ratio``, ``hazard_ratio`` or ``mean_ratio``.
        """
        table = self._table(exponentiate).assign(selected=self._selected)
        if self.feature_groups != tuple(self.coef.index):
            labels = pd.Series(self.feature_groups, index=table.index, dtype=object)
            penalized = np.array([label is not None for label in self.feature_groups])
            if not penalized.all():
                table["penalized"] = penalized
            if list(labels[penalized]) != list(table.index[penalized]):
                table["group"] = labels
        return table if zeros else table[table["selected"]]

    def plot_selection(self, ax: Axes | None = None) -> Axes:
        """Draw each candidate's score against its threshold, and mark the choice."""
        from epgig_pymc.em._plots import plot_selection

        if self.selection is None:
            raise ValueError(
                "Nothing was selected, since every hyperparameter was given. Leave one as None, "
                "or draw find_path(model).plot()."
            )
        return plot_selection(self.selection, ax)

    def _facts(self) -> list[str]:
        state = "converged" if self.converged else "NOT converged"
        chosen = "" if self.selection is None else f", chosen by select={self.selection.rule!r}"
        values = ", ".join(
            f"{name} per group" if np.ndim(value) else f"{name}={_short(value)}"
            for name, value in self.hyperparameters.items()
        )
        noise = "" if self.sigma is None else f", sigma {self.sigma:.4g}"
        if self.shape is not None:
            noise += f", {getattr(self._likelihood.own, 'name', 'cutpoints')} " + ", ".join(
                f"{x:.4g}" for x in np.atleast_1d(self.shape)
            )
        return [
            f"MAPResult: {len(self.support)} of {len(self.coef)} coefficients nonzero, "
            f"{state} after {self.n_iter} EM steps",
            f"prior {self.prior.name}({values}){chosen}",
            show_intercept(self) + noise,
            *self._describe_terms(),
            *self._describe_y(),
        ]

    def __repr__(self) -> str:
        table = self.summary(zeros=False).drop(columns="selected")
        body = [table.to_string(max_rows=_SHOWN)] if len(table) else []
        return "\n".join(self._facts() + body)

    def _repr_html_(self) -> str:
        table = self.summary(zeros=False).drop(columns="selected")
        body = table.to_html(max_rows=_SHOWN, escape=True) if len(table) else ""
        return f"<div><p>{'<br>'.join(map(escape, self._facts()))}</p>{body}</div>"


@dataclass(frozen=True, eq=False, repr=False)
class PathResult(Fit):
    """Posterior modes from the empty model onwards, one concavity after another.

    Attributes
    ----------
    thresholds, concavities : ndarray of shape (points,)
        See `find_path`. Thresholds fall within each concavity.
    coefs : ndarray of shape (points, features)
        In the user's units, with columns in the order of `feature_names`.
    intercepts : ndarray of shape (points,)
        For "multinomial", both have the classes as one more axis.
    nu, dispersion : float or None
        The one value at which all points were fitted.
    mode_variances : ndarray of shape (points,) or None
        As in `MAPResult`.
    priors : tuple of Prior
        The prior of which each point is a mode.
    converged : ndarray of bool, shape (points,)
    n_iter : ndarray of int, shape (points,)
    message : str
        Why the path ended early; empty if it did not.
    sparse_coefs : ndarray or None
        With a background, `coefs` without it.
    effects : ndarray of shape (points, levels) or None
        Those of the clusters, in the order of `MAPResult.cluster_effects`.
    schema, classes, needs_offset
        As in `MAPResult`.
    """

    thresholds: Floats
    concavities: Floats
    coefs: Floats
    intercepts: Floats
    mode_variances: Floats | None
    priors: tuple[Prior, ...]
    converged: Bools
    n_iter: Ints
    message: str
    sparse_coefs: Floats | None = None
    effects: Floats | None = None

    @property
    def feature_names(self) -> tuple[Hashable, ...]:
        """Names of the columns of `coefs`."""
        return self.schema.feature_names

    @property
    def _sparse(self) -> Floats:
        return self.coefs if self.sparse_coefs is None else self.sparse_coefs

    @property
    def n_nonzero(self) -> Ints:
        """The number of features with a nonzero coefficient at each point."""
        return np.atleast_3d(self._sparse).any(axis=2).sum(axis=1)

    def _linear(self, X: Any, offset: ArrayLike | None) -> Floats:
        rows = self._rows(X, offset)
        linear = (
            times(rows.X, np.moveaxis(self.coefs, 0, 1)) + self.intercepts + rows.offset[:, None]
        )
        if rows.members and self.effects is not None:
            linear += times(rows.members.matrix(self.schema.clusters), self.effects.swapaxes(0, 1))
        return linear

    def summary(self) -> pd.DataFrame:
        """Return one row per point."""
        return pd.DataFrame(
            {
                "concavity": self.concavities,
                "threshold": self.thresholds,
                "n_nonzero": self.n_nonzero,
                "converged": self.converged,
                "n_iter": self.n_iter,
            }
        )

    def plot(self, ax: Axes | None = None, *, concavity: float | None = None) -> Axes:
        """Draw the coefficients against the threshold, at one concavity (default: the first)."""
        from epgig_pymc.em._plots import plot_path

        names, coefs = self.feature_names, self._sparse.reshape(len(self.coefs), -1)
        if self.classes is not None and self.coefs.ndim == 3:
            names = tuple(f"{name}: {label}" for name in names for label in self.classes)
        lines = self.thresholds, self.concavities
        return plot_path(*lines, coefs, self.converged, names, ax, concavity)

    def __repr__(self) -> str:
        failed = np.count_nonzero(~self.converged)
        head = (
            f"PathResult: {len(self.thresholds)} points, up to {self.n_nonzero.max(initial=0)} of "
            f"{self.coefs.shape[1]} coefficients nonzero, "
            + (f"{failed} NOT converged" if failed else "all converged")
        )
        return "\n".join([head, *self._describe_y(), *filter(None, [self.message])])

    def _repr_html_(self) -> str:
        head = escape(repr(self)).replace("\n", "<br>")
        return f"<div><p>{head}</p>{self.summary().to_html(max_rows=10)}</div>"


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else repr(value)
