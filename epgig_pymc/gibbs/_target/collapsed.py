"""The posterior of the coefficients once a Gaussian term follows them, or is integrated out."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse

from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._linalg.frames import Frame
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.types import Floats, Matrix
from epgig_pymc.gibbs._target.design import DenseWorkingDesign


class Decomposition(Frame):
    """The design `Xt` as a row for each direction of the term, and then rows for all the rest.

    Only the weights of the former depend on the term's sd. A background spans the first columns,
    `spanned`, so that few of the latter remain.
    """

    def __init__(
        self, Z: Matrix, metric: Metric, count: int, Xt: Floats, spanned: int, orthogonal: bool
    ) -> None:
        super().__init__(Z, metric, count, orthogonal)
        white = Xt.T if orthogonal else metric.whiten(Xt.T)
        between, first = self.basis_T @ white, 0 if sparse.issparse(Z) else spanned
        within = white[:, first:] - self.basis @ between[:, first:]
        self._within = None
        if len(within) > 1.5 * within.shape[1]:
            self._within, within = linalg.qr(within, mode="economic", check_finite=False)
        self.Xt = np.zeros((len(Xt), len(between) + len(within) + 1))
        self.Xt[:, : len(between)], self.Xt[first:, len(between) : -1] = between.T, within.T

    def response(self, white: Floats, extra: float = 0.0) -> Floats:
        """Return a whitened response in those rows. The last has what is left, and `extra`."""
        between = self.basis_T @ white
        within = white - self.basis @ between
        if self._within is not None:
            inside = within @ self._within
            left = within - self._within @ inside
            within, extra = inside, extra + float(left @ left)
        return np.concatenate([between, within, [np.sqrt(extra)]])

    def weights(self, ratio: float) -> Floats:
        """Return the roots of those rows' weights."""
        return np.append(self.roots(ratio), np.ones(self.Xt.shape[1] - len(self.sizes)))

    def design(self, ratio: float, response: Floats) -> DenseWorkingDesign:
        """Return the normal linear model with the term integrated out."""
        root = self.weights(ratio)
        return DenseWorkingDesign(self.Xt, root * response, root).reduced()


class Sheared:
    """The likelihood of ``X @ b`` and the prior of a term whose effects move against it.

    They keep their distance from their mean under the `frame`'s normal model. That change of
    variables is exact, and where the model is good, it frees b as if they were integrated out.
    """

    own, per_class = None, False

    def __init__(self, rows: Rows, frame: Frame, ratio: float, u: Floats, fitted: Floats) -> None:
        self._rows, self._frame, self._ratio = rows, frame, ratio
        self._gain, self._start, self._fitted = frame.posterior(ratio)[0], u, fitted

    def effects(self, fitted: Floats) -> Floats:
        """Return them, in the frame's rotation."""
        change = self._frame.basis_T @ self._frame.metric.whiten(fitted - self._fitted)
        return self._start - self._gain * change

    def loss(self, y: Any, weights: Floats, fitted: Floats) -> float:
        """Return minus twice the log density."""
        u = self.effects(fitted)
        return self._rows.loss(fitted + self._frame.Z @ u) + float(u @ u) / self._ratio**2

    def score(self, y: Any, weights: Floats, fitted: Floats) -> Floats:
        """Return minus half its slope."""
        frame, u = self._frame, self.effects(fitted)
        score = self._rows.score(fitted + frame.Z @ u)
        slope = frame.Z_T @ score - u / self._ratio**2
        return score - frame.metric.adjoint(frame.basis @ (self._gain * slope))

    def metric(self, *_: Any) -> Sheared:
        """Return what can `whiten` columns."""
        return self

    def whiten(self, Z: Floats) -> Floats:
        """Return them under the normal model, with the term integrated out."""
        frame, white = self._frame, self._frame.metric.whiten(Z)
        taken = (frame.basis_T @ white) * (1 - frame.roots(self._ratio))[:, None]
        return white - frame.basis @ taken

    def one_vs_each(self, *_: Any) -> None:
        """Offer no other surrogate."""
