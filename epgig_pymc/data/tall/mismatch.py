"""How far z-scores stray from an LD matrix, learned from the z-scores.

With ``R = U diag(d) U'`` the model is ``z ~ N(R b, scale * R + ridge * I)``, but for a few variants
whose z can be anything. Along the columns of U the noise is independent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from epgig_pymc._linalg.spectrum import svd
from epgig_pymc._utils.types import Floats, Ints

# Beyond 2 log(p), the chi-square that a term must gain. A cause is the likelier explanation.
_CAUSE, _OUTLIER = 8.0, 14.0
_SIGNIFICANT = 10.0  # twice a log likelihood ratio
_MOST_TERMS, _MOST_MOVES, _ROUNDS = 100, 300, 8
_HIDDEN = 4  # further terms that the second fit may have
_EXACT = 1e-7  # an eigenvalue that single precision cannot tell from 0
# A panel of B people misses differences between variants that about this many in B carry.
_UNSEEN = 3.0


class Spectrum(NamedTuple):
    """Eigenvalues in rising order, with 0 for those that are lost in `noise`."""

    values: Floats
    vectors: Floats
    noise: float

    @classmethod
    def of(cls, R: Floats) -> Spectrum:
        """Decompose `R`, and destroy it. Negative eigenvalues show the size of its errors."""
        values, vectors = linalg.eigh(R.T, overwrite_a=True, check_finite=False, driver="evd")
        noise = max(-values[0], _EXACT)
        return cls(np.where(values > noise, values, 0.0), vectors, noise)


class Mismatch(NamedTuple):
    """The noise of z, and the variants that do not follow it."""

    scale: float
    ridge: float
    stated: float  # the scale that the size of the panel accounts for
    rounding: float  # the ridge that the errors of R's entries account for
    least: float  # and that which those and the panel do
    outliers: Ints
    shifts: Floats  # each outlier's z less its prediction from the others
    errors: Floats  # the standard errors of those
    deviance: float  # with the penalties of the terms, and the noise at its likeliest


def learn_mismatch(z: Floats, spectrum: Spectrum, panel: float) -> Mismatch:
    """Return the better of two sparse fits, with its noise. The study's own `panel` is infinite.

    A panel's error in ``R b`` has about the covariance ``R * b'Rb / panel``.
    """
    d, p, rotated = spectrum.values, len(z), z @ spectrum.vectors
    stated = 1 + float(np.max(z**2)) / panel
    least = spectrum.noise + stated * _UNSEEN / panel
    # Many outliers would hide each other in the noise that they cause.
    ridge = min(_noise(rotated, d, stated, least)[1], spectrum.noise + 0.1 * stated)
    first, terms = _alternate(rotated, spectrum, panel, (stated, ridge), [], _MOST_TERMS)
    if not len(first.outliers) and first.ridge <= first.least:
        return first
    # Causes that cancel show only together, and till then pass for outliers or for noise.
    most = min(len(terms) + _HIDDEN, _MOST_TERMS)
    terms = _stepwise(rotated, spectrum, first.stated * d + first.least, terms, most)[0]
    causes = sorted({term % p for term in terms})
    second = _alternate(rotated, spectrum, panel, (first.stated, first.least), causes, most)[0]
    # If the causes leave more noise or more outliers, they have only fitted some of the mismatch.
    explains = second.ridge <= second.least and len(second.outliers) <= len(first.outliers)
    return second if explains and second.deviance < first.deviance else first


def _alternate(
    rotated: Floats,
    spectrum: Spectrum,
    panel: float,
    start: tuple[float, float],
    terms: list[int],
    most: int,
) -> tuple[Mismatch, list[int]]:
    """Fit up to `most` terms and the noise around them in turn, from this scale and ridge."""
    d, U, p, (scale, ridge) = spectrum.values, spectrum.vectors, len(rotated), start
    for _ in range(_ROUNDS):
        before = set(terms), scale, ridge
        terms, sizes, errors = _stepwise(rotated, spectrum, scale * d + ridge, terms, most)
        chosen = np.array(terms, np.intp)
        wrong = chosen >= p
        effects = sizes[~wrong] @ U[chosen[~wrong]]
        residual = rotated - d * effects - sizes[wrong] @ U[chosen[wrong] - p]
        stated = 1 + float(d @ effects**2) / panel
        least = spectrum.noise + stated * _UNSEEN / panel
        scale, ridge, deviance = _noise(residual, d, stated, least)
        if before[0] == set(terms) and np.allclose(before[1:], (scale, ridge), rtol=0.1, atol=0):
            break
    deviance += _penalties(p)[chosen].sum()
    outliers = chosen[wrong] - p, sizes[wrong], errors[wrong]
    return Mismatch(scale, ridge, stated, spectrum.noise, least, *outliers, deviance), terms


def _noise(residual: Floats, d: Floats, scale: float, ridge: float) -> tuple[float, float, float]:
    """Return the given scale and ridge, raised where the residual demands it, and its deviance."""
    squares, parts = residual**2, np.array([d, np.ones_like(d), d**2])  # the last: small effects

    def deviance(logs: Floats) -> tuple[float, Floats]:
        variance = np.exp(logs) @ parts
        ratio = squares / variance
        return np.sum(np.log(variance) + ratio), np.exp(logs) * (parts @ ((1 - ratio) / variance))

    def fit(*ranges: tuple[float, float]) -> optimize.OptimizeResult:
        bounds = np.log([*ranges, (1e-8, top)])
        starts = [scale, squares[: len(d) // 4 + 1].mean() + ridge, 1e-2]
        start = np.log(starts).clip(*bounds.T)
        return optimize.minimize(deviance, start, jac=True, bounds=bounds, method="L-BFGS-B")

    top = squares.sum() + scale + ridge
    fits = [fit((1e-3, a), (ridge, b)) for a in (scale, top) for b in (ridge, top)]
    best = fits[np.argmin([each.fun for each in fits] + _SIGNIFICANT * np.array([0, 1, 1, 2]))]
    found = np.exp(best.x[:2])
    scale, ridge = np.where(found > 1.001 * np.array([scale, ridge]), found, [scale, ridge])
    return scale, ridge, fits[-1].fun


def _penalties(p: int) -> Floats:
    return 2 * math.log(p) + np.repeat([_CAUSE, _OUTLIER], p)


def _stepwise(
    rotated: Floats, spectrum: Spectrum, variance: Floats, terms: list[int], most: int
) -> tuple[list[int], Floats, Floats]:
    """Add, drop and swap terms while that pays. Return them, with estimates and their errors.

    Term j is variant j's effect, which moves its neighbours' z too. Term p + j moves z[j] alone.
    A cause that the others tag poorly is also far from its prediction, so the two must compete.
    """
    U, p = spectrum.vectors, len(rotated)
    shapes, penalty = np.array([spectrum.values, np.ones(p)]), _penalties(p)
    norms = np.sqrt([np.einsum("ij,ij,j->i", U, U, s**2 / variance) for s in shapes]).ravel()
    norms[norms == 0] = np.inf

    def products(vector: Floats) -> Floats:
        return ((shapes * (vector / variance)) @ U.T).ravel() / norms

    def column(term: int) -> Floats:
        return products(shapes[term // p] * U[term % p] / norms[term])

    scores, held = products(rotated), {term: column(term) for term in terms}
    for move in range(_MOST_MOVES + 1):
        terms, gram = list(held), np.reshape(list(held.values()), (-1, 2 * p))
        inverse = np.linalg.inv(gram[:, terms] + 1e-12 * np.eye(len(terms)))
        sizes, errors, shares = inverse @ scores[terms], np.sqrt(inverse.diagonal()), inverse @ gram
        left, room = scores - sizes @ gram, 1 - np.einsum("ij,ij->j", shares, gram)
        # Row i is for the fit without term i, and the last row for the fit as it is.
        t, shares = np.append(sizes / errors, 0)[:, None], shares / errors[:, None]
        shares = np.vstack([shares, np.zeros(2 * p)])
        gains = (left + shares * t) ** 2 / np.maximum(room + shares**2, 1e-9) - penalty
        gains[:, terms] = 0
        gains[-1] *= len(terms) < most
        best, gain = gains.argmax(axis=1), gains.max(axis=1).clip(0)
        total = gain + np.append(penalty[terms], 0) - t[:, 0] ** 2
        if total[i := total.argmax()] < 0.1 or move == _MOST_MOVES:
            break
        if i < len(terms):
            del held[terms[i]]
        if gain[i] > 0:
            held[int(best[i])] = column(best[i])
    return terms, sizes / norms[terms], errors / norms[terms]


def whitened(z: Floats, spectrum: Spectrum, found: Mismatch) -> tuple[Floats, Floats]:
    """Return A and y for which ``y ~ N(A b, scale * I)`` is the likelihood without the outliers."""
    d, U = spectrum.values, spectrum.vectors
    sd, kept = np.sqrt(d + found.ridge / found.scale), slice(np.count_nonzero(d == 0), None)
    A, y = U.T[kept] * (d / sd)[kept, None], z @ U / sd
    if not len(found.outliers):
        return A, y[kept]
    # Project their directions out, and return to as many rows as R has rank.
    basis = np.linalg.qr((U[found.outliers] / sd).T)[0]
    y = (y - basis @ (y @ basis))[kept]
    axes, cosines, _ = svd(basis[kept])
    sines = np.sqrt(np.maximum(1 - cosines**2, 1e-12))
    A -= (axes * (1 - sines)) @ (axes.T @ A)
    return A, y + axes @ ((1 / sines - 1) * (y @ axes))
