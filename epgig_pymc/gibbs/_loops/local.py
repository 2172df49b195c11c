"""Updates of the local scales, each with its own coefficients and the large ones integrated out.

Coefficient j of group l is normal with variance ``v[j] = xi[l]**(2 / q) * m[j]``. It is *large* if
``band[j, 0] < v[j] < band[j, 1]``. The moves sample the scales and the other coefficients from
their marginal posterior, so a column that enters or leaves the band joins or leaves the stack in
the same step. The band's top keeps the stack well conditioned when there is almost no noise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._loops._jit import inlined, inner, kernel
from epgig_pymc.gibbs._loops.collapse import (
    Stack,
    assign,
    block_evidence,
    draw_block,
    examine,
    examine_block,
    log_evidence,
    pop,
    push,
    remove,
)
from epgig_pymc.gibbs._loops.hyper import log_gig_kernel
from epgig_pymc.gibbs._loops.mixture import draw_log_mixer, draw_log_mixer_given
from epgig_pymc.special._generator import exponential, normal, uniform
from epgig_pymc.special._variates import draw_log_gig

LARGEST_GROUP = 48  # integrating out a group costs its size squared
LOG_V_RANGE = -600.0, 300.0  # far beyond anything that a likelihood can tell apart
_NOTABLE = 4.0  # a squared z-score above which the prior alone is a poor proposal
_TRIES = 4


class Scales(NamedTuple):
    """The local scales and their prior, ``xi[l] ~ GIG(gamma[l], beta, alpha)``."""

    log_xi: Floats
    log_m: Floats
    v: Floats  # of the unpenalized columns too, which come last
    starts: Ints  # group l has the columns starts[l]:starts[l + 1]
    gamma: Floats
    log_integral: Floats
    beta: float
    alpha: float
    q: float


@inlined
def prior_variance(scales: Scales, log_xi: float, log_m: float) -> float:
    """Return v."""
    return math.exp(min(max(2 / scales.q * log_xi + log_m, LOG_V_RANGE[0]), LOG_V_RANGE[1]))


@inlined
def _is_large(band: Floats, j: int, v: float) -> bool:
    return band[j, 0] < v < band[j, 1]


@inlined
def _log_prior(scales: Scales, group: int, log_xi: float) -> float:
    density = log_gig_kernel(log_xi, scales.gamma[group], scales.beta, scales.alpha)
    return density - scales.log_integral[group]


@inlined
def _move_scale(
    rng: Generator,
    stack: Stack,
    scales: Scales,
    group: int,
    j: int,
    s: float,
    t: float,
    band: Floats,
    full: bool,
) -> bool:
    """Update m[j], and xi if the group has no other column, by independence proposals.

    They come from the prior; where the data are notable, half come instead from a logistic law for
    log v that is centred on the likelihood. Neither s nor t depends on what is updated.
    """
    alone = scales.starts[group + 1] - scales.starts[group] == 1
    informed = alone and t * t > _NOTABLE * s * stack.variance
    centre = 2 * math.log(abs(t) / s) if informed else 0.0
    log_xi, log_m, v = scales.log_xi[group], scales.log_m[j], scales.v[j]
    current, moved = 0.0, False
    for attempt in range(1 + (_TRIES if informed else 1)):
        if attempt:  # attempt 0 weighs the current state
            log_m = draw_log_mixer(rng, scales.q)
            if informed and uniform(rng) < 0.5:
                u = uniform(rng)
                log_xi = (centre + math.log(u / (1 - u)) - log_m) * scales.q / 2
            elif alone:
                log_xi = draw_log_gig(rng, scales.gamma[group], scales.beta, scales.alpha)
            v = prior_variance(scales, log_xi, log_m)
        weight = log_evidence(stack, s, t, v)
        if informed:
            distance = abs(2 / scales.q * log_xi + log_m - centre)
            density = 2 / scales.q / (1 + math.exp(-distance)) ** 2
            excess = math.log(density) - distance - _log_prior(scales, group, log_xi)
            weight -= max(excess, 0.0) + math.log(1 + math.exp(-abs(excess)))
        if not attempt:
            current = weight
        elif not (full and _is_large(band, j, v)) and current - weight < exponential(rng):
            scales.log_xi[group], scales.log_m[j], scales.v[j] = log_xi, log_m, v
            current, moved = weight, True
    return moved


@inlined
def draw_coefficient(
    rng: Generator, stack: Stack, k: int, j: int, s: float, t: float, v: float
) -> None:
    """Draw that of the column last examined."""
    spread = v / (v * s + stack.variance)
    assign(stack, k, j, spread * t + math.sqrt(spread * stack.variance) * normal(rng))


@inlined
def _settle(
    rng: Generator, stack: Stack, k: int, j: int, s: float, t: float, v: float, band: Floats
) -> int:
    """Integrate out the column last examined if it is large, or else draw its coefficient."""
    if _is_large(band, j, v):
        return push(stack, k, j, s, t, v)
    draw_coefficient(rng, stack, k, j, s, t, v)
    return k


@inner
def _block_evidence(stack: Stack, k: int, block: Ints, v: Floats, band: Floats, cap: int) -> float:
    """Return that of the block last examined; minus infinity if too many are large."""
    for j in block:
        k += _is_large(band, j, v[j])
    return block_evidence(stack, block, v) if k <= cap else -math.inf


@inner
def _attach(rng: Generator, stack: Stack, k: int, block: Ints, v: Floats, band: Floats) -> int:
    """Draw the block last examined, and integrate out its large columns."""
    draw_block(rng, stack, k, block, v)
    for j in block:
        if _is_large(band, j, v[j]):
            s, t = examine(stack, k, j)
            k = push(stack, k, j, s, t, v[j])
    return k


@inner
def _above_band(band: Floats, block: Ints, v: Floats) -> bool:
    above = False
    for j in block:
        above |= v[j] >= band[j, 1]
    return above


@inner
def _set_group(scales: Scales, group: int, log_xi: float) -> None:
    scales.log_xi[group] = log_xi
    for j in range(scales.starts[group], scales.starts[group + 1]):
        scales.v[j] = prior_variance(scales, log_xi, scales.log_m[j])


@inner
def _move_group(
    rng: Generator,
    stack: Stack,
    k: int,
    scales: Scales,
    group: int,
    block: Ints,
    band: Floats,
    cap: int,
) -> int:
    """Update a group's xi by a draw from the prior, between two steps of random length."""
    if _above_band(band, block, scales.v):
        return k
    k = examine_block(stack, k, block)
    current = _block_evidence(stack, k, block, scales.v, band, cap)
    for attempt in range(3):
        old, log_ratio = scales.log_xi[group], 0.0
        if attempt != 1:
            new = old + 0.5 * 16 ** uniform(rng) * normal(rng)
            log_ratio = _log_prior(scales, group, new) - _log_prior(scales, group, old)
        else:
            new = draw_log_gig(rng, scales.gamma[group], scales.beta, scales.alpha)
        _set_group(scales, group, new)
        proposed = -math.inf
        if not _above_band(band, block, scales.v):
            proposed = _block_evidence(stack, k, block, scales.v, band, cap)
        if current - proposed - log_ratio < exponential(rng):
            current = proposed
        else:
            _set_group(scales, group, old)
    return _attach(rng, stack, k, block, scales.v, band)


@inner
def _exchange(scales: Scales, first: int, second: int) -> None:
    i, j, log_xi = scales.starts[first], scales.starts[second], scales.log_xi[first]
    scales.log_m[i], scales.log_m[j] = scales.log_m[j], scales.log_m[i]
    _set_group(scales, first, scales.log_xi[second])
    _set_group(scales, second, log_xi)


@inner
def _swap(
    rng: Generator,
    stack: Stack,
    k: int,
    scales: Scales,
    first: int,
    second: int,
    pair: Ints,
    band: Floats,
    cap: int,
) -> int:
    """Offer to exchange the scales of two groups of one column."""
    log_ratio = (scales.gamma[first] - scales.gamma[second]) * (
        scales.log_xi[second] - scales.log_xi[first]
    )
    k = examine_block(stack, k, pair)
    log_ratio -= _block_evidence(stack, k, pair, scales.v, band, cap)
    _exchange(scales, first, second)
    log_ratio += _block_evidence(stack, k, pair, scales.v, band, cap)
    if not -log_ratio < exponential(rng):
        _exchange(scales, first, second)
    return _attach(rng, stack, k, pair, scales.v, band)


def list_steps(starts: Ints, gamma: Floats, q: float, n_columns: int) -> Ints:
    """Return a scan's steps, as rows of a group and a column. -1 stands for none.

    A group without a column comes after its own columns, and moves as a whole.
    """
    sizes = np.diff(starts)
    groups = np.append(np.repeat(np.arange(len(sizes)), sizes), np.full(n_columns - starts[-1], -1))
    # A prior about as narrow as xi's conditional leaves `redraw_scales` little to miss.
    whole = np.flatnonzero(
        (sizes > 1) & (sizes <= LARGEST_GROUP) & (3 * np.abs(gamma) * q < sizes + 1)
    )
    steps = np.column_stack([groups, np.arange(n_columns)])
    return np.insert(steps, starts[whole + 1], np.column_stack([whole, 0 * whole - 1]), axis=0)


@kernel
def scan(
    rng: Generator,
    stack: Stack,
    scales: Scales,
    band: Floats,
    cap: int,
    steps: Ints,
    pairs: Ints | None,
    notable: Floats,
    block: Ints | None,
) -> float:
    """Take the `steps`, each of which is reversible, and return the share of scales that moved.

    At most `cap` columns may be large, before and after. `pairs` are the groups to offer a swap,
    chosen without regard to the state, if one has a prior variance above `notable`. `block` is
    scratch space for a group's columns. Moves whose argument is None are not compiled.
    """
    v, starts, k, moved, offered = scales.v, scales.starts, np.intp(0), 0, 0
    for j in range(len(v) - 1, -1, -1):
        if _is_large(band, j, v[j]):
            s, t = examine(stack, k, j)
            k = push(stack, k, j, s, t, v[j])
    for step in range(len(steps)):
        group, j = steps[step, 0], steps[step, 1]
        offered += group >= 0
        if j >= 0 and not (group < 0 and _is_large(band, j, v[j])):
            if _is_large(band, j, v[j]):
                k = remove(stack, k, j)
            s, t = examine(stack, k, j)
            if group >= 0:
                moved += _move_scale(rng, stack, scales, group, j, s, t, band, k >= cap)
            k = _settle(rng, stack, k, j, s, t, v[j], band)
        if block is not None and j < 0:
            size = starts[group + 1] - starts[group]
            for i in range(size):
                block[i] = starts[group] + i
            old = scales.log_xi[group]
            k = _move_group(rng, stack, k, scales, group, block[:size], band, cap)
            moved += scales.log_xi[group] != old
    if pairs is not None:
        both = np.empty(2, np.intp)
        for pair in range(len(pairs)):
            first, second = pairs[pair, 0], pairs[pair, 1]
            i, j = both[0], both[1] = starts[first], starts[second]
            # Swapping two small scales is not worth its cost. A swap leaves this test unchanged.
            if max(v[i], v[j]) > min(notable[i], notable[j]):
                k = _swap(rng, stack, k, scales, first, second, both, band, cap)
    for _ in range(k):
        k = pop(rng, stack, k)
    return moved / max(offered, 1)


@kernel
def draw_log_mixers(rng: Generator, q: float, count: int) -> Floats:
    """Draw log m from its prior."""
    out = np.empty(count)
    for j in range(count):
        out[j] = draw_log_mixer(rng, q)
    return out


@kernel
def redraw_scales(rng: Generator, scales: Scales, b: Floats, floor: float) -> None:
    """Draw xi and m from their exact conditionals, but for lone coefficients below `floor`."""
    q = scales.q
    for group in range(len(scales.log_xi)):
        first, end = scales.starts[group], scales.starts[group + 1]
        if end - first == 1 and abs(b[first]) < floor:
            continue
        beta, largest = scales.beta, 0.0
        for j in range(first, end):
            beta += abs(b[j]) ** q
            largest = max(largest, abs(b[j]))
        # At a pole of the prior, b can be too small for a float to say anything about xi.
        if largest > 1e-120 or scales.beta > 0:
            gamma = scales.gamma[group] - (end - first) / q
            log_xi = draw_log_gig(rng, gamma, beta, scales.alpha)
            for j in range(first, end):
                tilt = math.exp(q * math.log(abs(b[j])) - log_xi) / 2
                scales.log_m[j] = draw_log_mixer_given(rng, q, tilt)
            scales.log_xi[group] = log_xi
