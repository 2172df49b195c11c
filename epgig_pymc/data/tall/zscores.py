"""From z-scores and an LD matrix, as files hold them, to a data set."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.dataset import Dataset
from epgig_pymc.data.groups import assign_groups
from epgig_pymc.data.labels import Labels, count, listing, repeated
from epgig_pymc.data.schema import Schema
from epgig_pymc.data.tables import as_frame, library_of
from epgig_pymc.data.tall.mismatch import Mismatch, Spectrum, learn_mismatch, whitened
from epgig_pymc.data.tall.stand_ins import fewest_stand_ins
from epgig_pymc.data.tall.statistics import by_name, numbers

_WRITTEN = 0.011  # the error of a correlation that was written with two decimals
# What sound inputs reach, in a variance of z: from covariates and missing calls; and, over the
# size of a panel, from rare variants.
_ADJUSTED, _RARE, _FACTOR = 0.02, 60.0, 2.5
_SQUARED = (
    "R looks like r-squared, which has lost the signs: it has no negative entry, and {}. Give the "
    "signed correlations r, as from PLINK's --r and not --r2."
)


def dataset_from_zscores(
    z: Any,
    R: Any,
    n: Any,
    n_reference: Any,
    *,
    sigma: Any,
    groups: Any,
    unpenalized: Any,
    fit_intercept: bool,
) -> tuple[Dataset, dict[str, Any]]:
    """Return rows that have the likelihood of `z`, and the noise sd unless it is to be learned."""
    n = _people("n", n)
    panel = math.inf if n_reference is None else _people("n_reference", n_reference)
    z, R, schema = _read(z, R)
    grouping = assign_groups(schema, groups, unpenalized)
    z = z * np.sqrt((n - 1) / (z**2 + n - 2))  # a t statistic's correlation, times sqrt(n - 1)
    spectrum, found = _compare(z, R, n, panel)
    del R
    notes = _report(z, schema.columns, n, panel, spectrum, found)
    A, y = whitened(z, spectrum, found)
    del spectrum
    A, y = A[1 - int(n) :], y[1 - int(n) :] / math.sqrt(n - 1)  # n people span no more
    # Noisier z are those of fewer people. Their residual holds R's errors, so it cannot give sigma.
    if sigma is None and (n_reference is not None or _is_foreign(z, panel, found)):
        sigma = 1.0
    schema = replace(schema, notes=notes)
    sizes = int(n), n / found.scale
    return fewest_stand_ins(A, y, *sizes, schema, grouping), {"sigma": sigma}


def _people(name: str, value: Any) -> float:
    if np.ndim(value):
        raise TypeError(
            f"{name} must be one number. If it differs between variants, drop those with far "
            "fewer people than the rest, and give the median."
        )
    if (value := check_number(name, value, "positive")) < 3:
        raise ValueError(f"{name} must be the number of people, at least 3; got {value:g}.")
    return value


def _read(z: Any, R: Any) -> tuple[Floats, Floats, Schema]:
    """Return `z` in the order of `R`, a symmetric copy of that, and the variants' names."""
    frame = as_frame(R)
    shape = np.shape(R if frame is None else frame)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(
            f"R must be a square matrix; got shape {shape}. If a column holds the names, make it "
            "the index. For PLINK's --r square, read with sep=r'\\s+' and header=None."
        )
    p = shape[0]
    require_memory(32 * p**2, f"factorising R ({p:,} variants)", "Split the region")
    z = z.to_pandas() if library_of(z) == "xarray" else z
    z = z if (table := as_frame(z)) is None else table
    if np.shape(z) not in ((p,), (p, 1)):
        raise ValueError(
            f"z needs one value for each of R's {p} variants; got shape {np.shape(z)}. Give one "
            "column, and keep the variants that both have: R.loc[shared, shared] and z[shared]."
        )
    of_z = _names(z.index, "z") if isinstance(z, pd.Series | pd.DataFrame) else None
    of_R = None
    if frame is not None:
        if set(map(str, frame.index)) == set(map(str, frame.columns)):
            # A file's header is read as text, and its first column perhaps as numbers.
            same = dict(zip(map(str, frame.index), frame.index, strict=True))
            frame = frame.set_axis([same[str(name)] for name in frame.columns], axis=1)
        of_R = _names(frame.columns, "R")
        R = by_name(frame, of_R, "The rows of R", "R") if of_R else frame
        of_R = of_R or _names(frame.index, "R")
    if of_R and of_z:
        z = by_name(z, of_R, "The labels of z", "R")
    labels = of_R or of_z
    names = labels or tuple(f"x{j}" for j in range(p))
    z, R = numbers(z, "z").ravel(), numbers(R, "R")
    if (gaps := ~np.isfinite(z)).any():
        raise ValueError(
            f"z is missing or infinite for {listing([names[j] for j in np.flatnonzero(gaps)])}. "
            "Drop such variants from z and R, or compute z as the effect over its standard error."
        )
    if not z.any():
        raise ValueError("Every z is 0. Check that z is the right column.")
    return z, _correlations(R, names), Schema(names, labels is not None)


def _names(index: pd.Index, what: str) -> Labels | None:
    names = tuple(index.tolist())
    if twice := repeated(names):
        raise ValueError(f"{what} has {listing(twice)} more than once. Name each variant once.")
    return None if names == tuple(range(len(names))) else names


def _correlations(R: Floats, names: Labels) -> Floats:
    if (gaps := (~np.isfinite(R)).sum(axis=0) + (~np.isfinite(R)).sum(axis=1)).any():
        raise ValueError(
            f"R has missing or infinite values, most of them for "
            f"{listing([names[j] for j in np.flatnonzero(gaps == gaps.max())])}. A variant that "
            "does not vary in the panel has no LD: drop it from z and R."
        )
    if (off := np.abs(R.diagonal() - 1)).max() > _WRITTEN:
        j = off.argmax()
        raise ValueError(
            f"R must hold correlations, but its diagonal has {R[j, j]:g} for {names[j]!r}. Divide "
            "covariances by both standard deviations, and drop variants that do not vary."
        )
    for excess, fault in (
        (lambda: np.abs(R - R.T), "is not symmetric. If it is one triangle, fill in the other"),
        (lambda: np.abs(R) - 1, "must hold correlations, between -1 and 1"),
    ):
        i, j = np.unravel_index((sizes := excess()).argmax(), R.shape)
        if sizes[i, j] > _WRITTEN:
            raise ValueError(
                f"R {fault}: for {names[i]!r} and {names[j]!r} it has {R[i, j]:g} and {R[j, i]:g}."
            )
    R += R.T
    R /= 2
    return R


def _compare(z: Floats, R: Floats, n: float, panel: float) -> tuple[Spectrum, Mismatch]:
    """Return the spectrum of `R`, which is destroyed, and the mismatch; unless it is r-squared."""
    unsigned = R.min() >= 0 and np.count_nonzero(R) > len(R)
    tiny, rival, rough = 0.0, math.inf, False
    if unsigned:
        error = 1 / math.sqrt(n if panel == math.inf else panel)
        tiny = float(np.mean((R > 0) & (error / 4 > R)))
        roots = Spectrum.of(np.sqrt(R))
        rival, rough = learn_mismatch(z, roots, panel).deviance, roots.noise > 0.1
        del roots
    spectrum = Spectrum.of(R)
    # Sampling scatters correlations to both sides of 0. A formula's, such as rho**distance, can all
    # be positive, but then their roots are correlations too.
    rough = rough and spectrum.noise < 0.01
    if rough and tiny > 0.05:
        raise ValueError(_SQUARED.format("many that are almost 0"))
    found = learn_mismatch(z, spectrum, panel)
    if rival < found.deviance - 20:
        raise ValueError(_SQUARED.format("its square roots fit z far better"))
    wrong = len(found.outliers) if rough else np.count_nonzero(_flipped(z, found))
    if (rough and found.ridge > found.stated) or (unsigned and wrong > max(3, len(z) / 10)):
        raise ValueError(_SQUARED.format("many z contradict their neighbours'"))
    return spectrum, found


def _allowance(z: Floats, panel: float, found: Mismatch) -> float:
    """Return the largest ridge that is no sign of a mistake."""
    return _ADJUSTED * (1 + np.max(z**2) / 400) + _RARE * found.stated / panel


def _is_foreign(z: Floats, panel: float, found: Mismatch) -> bool:
    """Return whether `R` is farther from the study's LD than was said."""
    most = found.stated * (1.0 if panel == math.inf else _FACTOR)
    return found.scale > most or found.ridge - found.rounding > _allowance(z, panel, found)


def _flipped(z: Floats, found: Mismatch) -> Bools:
    """Return which outliers would be much nearer to their predictions with the other sign."""
    return np.abs(2 * z[found.outliers] - found.shifts) < np.abs(found.shifts) / 4


def _report(
    z: Floats, names: Labels, n: float, panel: float, spectrum: Spectrum, found: Mismatch
) -> tuple[str, ...]:
    """Warn of likely mistakes, and return what the model and its fits should print."""
    own = panel == math.inf
    source = "the study's own LD" if own else f"LD from a panel of {panel:g}"
    notes = [f"from z-scores and {source}; effects are standardized: sd of y per sd of a variant"]
    if (rank := np.count_nonzero(spectrum.values)) < len(z):
        notes.append(f"R has rank {rank}; eigenvalues within {spectrum.noise:.1g} of 0 count as 0")
    if found.scale > 1 or found.ridge > spectrum.noise:
        notes.append(f"allows z the covariance {found.scale:.3g} R + {found.ridge:.2g} I")
    if len(found.outliers):
        dropped = listing([names[j] for j in found.outliers], len(found.outliers))
        notes.append(f"left out the z of {dropped}, which the other variants contradict")

    flipped = _flipped(z, found) & (np.abs(found.shifts) > 4)
    gross = found.shifts**2 > 25 * (found.errors**2 + 2 * _allowance(z, panel, found))
    if len(wrong := np.flatnonzero(flipped | gross)):
        wrong = wrong[np.argsort(-np.abs(found.shifts[wrong]))]
        cases = [
            f"{names[j]!r} has {z[j]:.1f} where they predict {z[j] - shift:.1f}"
            + ", as if its alleles were flipped" * bool(flip)
            for j, shift, flip in zip(
                found.outliers[wrong][:10], found.shifts[wrong], flipped[wrong], strict=False
            )
        ]
        warn(
            f"The z of {count(len(wrong), 'variant')} contradicts the neighbours': "
            f"{'; '.join(cases)}. Such z are left out, and printing the model lists them all; the "
            "variants remain candidates. Check that z and R count the same allele."
        )
    if np.abs(z).max() <= 1:
        warn(
            "No z is beyond 1, so there is nothing to fine-map. Check that z holds effects over "
            "their standard errors, and not effects or p-values."
        )
    # Rounding scatters the zero eigenvalues about as far up as down.
    rank = np.count_nonzero(spectrum.values > 2 * spectrum.noise + _WRITTEN)
    if _is_foreign(z, panel, found) or (own and rank >= n):
        said, cure = (
            ("the study's own LD would", "If R is from a reference panel, give n_reference.")
            if own
            else (f"a panel of {panel:g} explains", "Check n_reference and the panel's ancestry.")
        )
        if own and rank >= n:
            warn(f"R has rank {rank}, which n={n:g} people cannot give. Check n. {cure}")
        else:
            warn(
                f"z and R disagree more than {said}. The model allows for that, but its sets may "
                f"be too few or false. {cure} Check too that R holds r and not r-squared, and "
                "that z has its order and its alleles."
            )
    if spectrum.noise > 0.5:
        warn(
            f"R has the eigenvalue {-spectrum.noise:.2g}, which is far beyond rounding, so its "
            "finer structure is ignored. Compute all of R from the same people, with no window "
            "or threshold."
        )
    return tuple(notes)
