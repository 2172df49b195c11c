"""Help for EM: new starts where it cannot leave zero, and long steps where it is slow."""

from __future__ import annotations

import math

import numpy as np

from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.em._engine.descent import kernel, leaf, shrink
from epgig_pymc.em._engine.state import Density, Iterate, Rules
from epgig_pymc.special._integrals import epgig_penalty, gig_inverse_mean


@leaf
def _far_mode(
    j: int, curvature: float, state: Iterate, beta: float, alpha: float, d: Density, gain: bool
) -> float:
    """Return the mode in coefficient `j` alone that EM reaches from its least-squares value.

    It is 0 if that is the mode the coefficient is at already, or, with `gain`, a lower one.
    """
    old, q, variance, group = state.b[j], d.q, state.variance, d.group[j]
    gamma, size, rest = d.gamma[group], d.size[group], 0.0
    for k in range(len(d.group) if size > 1 else 0):
        if d.group[k] == group and k != j and d.precision[k] == 0:
            rest += abs(state.b[k]) ** q
    z = state.slope[j] + curvature * old
    new = z / curvature
    for _ in range(200):
        if abs(new) <= 2 * abs(old):
            return 0.0
        weight = gig_inverse_mean(gamma - size / q, beta + (rest + abs(new) ** q) / variance, alpha)
        before, new = new, shrink(z, curvature, weight, q)
        if abs(new - before) < 1e-3 * abs(new):
            break
    else:
        return 0.0
    if gain:
        rise = (new - old) * (2 * z - curvature * (new + old)) / (2 * variance)
        rise -= epgig_penalty((rest + abs(new) ** q) / variance, size, gamma, beta, alpha, q)
        rise += epgig_penalty((rest + abs(old) ** q) / variance, size, gamma, beta, alpha, q)
        if not rise > 0:
            return 0.0
    return new


@leaf
def best_start(
    diagonal: Floats,
    state: Iterate,
    beta: float,
    alpha: float,
    entry: float,
    evidence: float,
    d: Density,
    rules: Rules,
    skip: Bools,
) -> tuple[int, float]:
    """Return the strongest column that has earned a new start, and its value; -1 if none has.

    Columns that turn out to have no other mode are marked in `skip`.
    """
    noise = d.least if d.least == d.most else state.rss / rules.n
    noise = max(noise, (1e6 * rules.slack) ** 2 / rules.n)
    best, value, strongest = -1, 0.0, 0.0
    for j in range(len(diagonal)):
        z = abs(state.slope[j] + diagonal[j] * state.b[j])
        strength = z**2 / diagonal[j]
        earned = z > entry or strength > evidence * noise
        if earned and strength > strongest and not skip[j] and d.precision[j] == 0:
            new = _far_mode(j, diagonal[j], state, beta, alpha, d, rules.must_gain)
            if new == 0:
                skip[j] = True
            else:
                best, value, strongest = j, new, strength
    return best, value


@leaf
def keep_signs(b: Floats, last: Floats) -> None:
    """Stop a long step short of zero, which can be absorbing: only an M-step may reach it."""
    for j in range(len(b)):
        if b[j] * last[j] <= 0:
            b[j] = last[j] / 4


@kernel
def extrapolate(
    first: Iterate, second: Iterate, third: Iterate, reach: float
) -> tuple[Floats, float]:
    """Return `b` and the variance far along two EM steps (SQUAREM, Varadhan and Roland 2008)."""
    b, speed, bend = np.empty(len(third.b)), 0.0, 0.0
    for j in range(len(b)):
        speed += (second.b[j] - first.b[j]) ** 2
        bend += (third.b[j] - 2 * second.b[j] + first.b[j]) ** 2
    length = min(max(math.sqrt(speed / bend), 1.0), reach) if bend > 0 else 1.0
    u, v, w = (1 - length) ** 2, 2 * length * (1 - length), length**2
    for j in range(len(b)):
        b[j] = u * first.b[j] + v * second.b[j] + w * third.b[j]
    keep_signs(b, third.b)
    change = v * math.log(second.variance / first.variance)
    change += w * math.log(third.variance / first.variance)
    return b, first.variance * math.exp(change)


@kernel
def newton_problem(
    state: Iterate, beta: float, alpha: float, d: Density, damping: float
) -> tuple[Floats, Floats, Floats]:
    """Return the slope, weight and ridge of a ridge regression that takes a Newton step.

    EM bounds the penalty by a quadratic through zero. Where the penalty is nearly straight, that
    crawls along collinear columns. This has its true curvature, but at least `damping` of EM's.
    """
    q, variance, count = d.q, state.variance, len(state.b)
    slope, weight, ridge, sums = state.slope.copy(), np.zeros(count), np.empty(count), d.size.copy()
    for group in range(len(sums)):
        sums[group] = beta
    for j in range(count):
        ridge[j] = d.precision[j] * variance
        sums[d.group[j]] += abs(state.b[j]) ** q / variance * (ridge[j] == 0)
    for j in range(count):
        b, group = state.b[j], d.group[j]
        if ridge[j] == 0 and abs(b) < 1e-100:
            weight[j] = math.inf
        elif ridge[j] == 0:
            order = d.gamma[group] - d.size[group] / q
            w = gig_inverse_mean(order, sums[group], alpha)
            fall = (gig_inverse_mean(order - 1, sums[group], alpha) - w) / 2  # of log w, in t
            bend = q / 2 * w * abs(b) ** (q - 2)
            weight[j] = bend * max(q - 1 - q * fall * abs(b) ** q / variance, damping)
            slope[j] -= (bend - weight[j]) * b
    return slope, weight, ridge
