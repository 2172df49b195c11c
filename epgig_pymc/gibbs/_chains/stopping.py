"""Whether the draws so far are enough, and if not, how many to have at the next look."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from epgig_pymc._utils.types import Floats

GOOD_RHAT = 1.01
_BLOCK = 1 << 20
_GROWTH = 1.2, 1.4  # many looks would let chance stop a run early, and few would overshoot


class Verdict(NamedTuple):
    """The factor by which the draws fall short, 1 or less if they do not, and why."""

    factor: float
    reason: str = ""

    def next_length(self, length: int) -> int:
        """Return the draws per chain to have at the next look."""
        return math.ceil(length * float(np.clip(1.1 * self.factor, *_GROWTH)))


Rule = Callable[[Mapping[str, Floats]], Verdict]


def enough_for(target: float, names: list[str]) -> Rule:
    """Return the rule that these variables have a bulk ESS of `target`, and a good R-hat."""

    def rule(posterior: Mapping[str, Floats]) -> Verdict:
        if next(iter(posterior.values())).shape[1] < 8:
            return Verdict(2.0, "there are too few draws to judge")
        worst = Verdict(0.0)
        for name in sorted(filter(posterior.__contains__, names), key=lambda k: posterior[k].size):
            for block in _blocks(posterior[name]):
                size, rhat = (
                    f(x) for f, x in zip((np.min, np.max), ess_and_rhat(block), strict=True)
                )
                reason = f"{name} has an effective sample size of {size:.0f}, and rhat {rhat:.3f}"
                factor = max(target / size, (rhat - 1) / (GOOD_RHAT - 1))
                worst = max(worst, Verdict(float(factor), reason))
            if worst.factor > 1:  # the larger variables can wait
                break
        return worst

    return rule


def _blocks(values: Floats) -> Iterator[Floats]:
    """Yield the elements that vary, as (element, chain, draw)."""
    values = values.reshape(*values.shape[:2], -1)
    width = max(1, _BLOCK // values[..., 0].size)
    for first in range(0, values.shape[2], width):
        block = np.moveaxis(values[..., first : first + width], -1, 0)
        if len(block := block[np.ptp(block, axis=(1, 2)) > 0]):
            yield block


def ess_and_rhat(values: Floats) -> tuple[Floats, Floats]:
    """Return the bulk ESS and R-hat of Vehtari et al. (2021), for (element, chain, draw).

    ArviZ takes one element at a time, which for thousands would take longer than the sampling.
    """
    half = values.shape[2] // 2
    values = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    folded = np.abs(values - np.median(values, axis=(1, 2), keepdims=True))
    scores, rhats = [_normal_scores(each) for each in (values, folded)], []
    for each in scores:
        within = each.var(axis=2, ddof=1).mean(axis=1) + 1e-300
        rhats.append(np.sqrt(each.mean(axis=2).var(axis=1, ddof=1) / within + 1 - 1 / half))
    return effective_size(scores[0]), np.maximum(*rhats)


def _normal_scores(values: Floats) -> Floats:
    flat, count = values.reshape(len(values), -1), values[0].size
    scores = np.empty(flat.shape)
    grid = ndtri((np.arange(count) + 0.625) / (count + 0.25))
    np.put_along_axis(scores, np.argsort(flat, axis=1), grid, axis=1)
    return scores.reshape(values.shape)


def effective_size(values: Floats) -> Floats:
    """Return it for the mean, by Geyer's initial monotone sequence."""
    chains, n = values.shape[1:]
    means = values.mean(axis=2, keepdims=True)
    power = (np.abs(np.fft.rfft(values - means, 2 * n)) ** 2).mean(axis=1)
    covariance = np.fft.irfft(power)[:, : n // 2 * 2] / n
    total = covariance[:, :1] + (means.var(axis=1, ddof=1) if chains > 1 else 0.0) + 1e-300
    correlation = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / total
    correlation[:, 0] = 1.0
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    ended = np.minimum((pairs > 0).sum(axis=1), pairs.shape[1] - 1)
    last = correlation[np.arange(len(pairs)), 2 * ended].clip(0)
    time = 2 * pairs.clip(0).sum(axis=1) - 1 + last
    return chains * n / np.maximum(time, 1 / math.log10(chains * n))
