"""New starts for coefficients that EM cannot move away from zero."""

from __future__ import annotations

import math

import numpy as np

from epgig_pymc._typing import Bools, Floats
from epgig_pymc.em._descent import kernel, shrink
from epgig_pymc.em._state import Density, Rules, State
from epgig_pymc.special.kernels import epgig_penalty, gig_inverse_mean


@kernel
def _far_mode(
    j: int, curvature: float, state: State, beta: float, alpha: float, d: Density, gain: bool
) -> float:
    """Return the mode in coefficient `j` alone that EM reaches from its least-squares value.

    It is 0 if that is the mode the coefficient is at already, or, with `gain`, a lower one.
    """
    old, q, variance, group = state.b[j], d.q[0], state.variance[0], d.group[j]
    gamma, size, rest = d.gamma[group], d.size[group], 0.0
    for k in range(len(d.group) if size > 1 else 0):
        if d.group[k] == group and k != j and d.precision[k] == 0:
            rest += abs(state.b[k]) ** q
    pull = state.slope[j] + curvature * old
    new = pull / curvature
    for _ in range(200):
        if abs(new) <= 2 * abs(old):
            return 0.0
        weight = gig_inverse_mean(gamma - size / q, beta + (rest + abs(new) ** q) / variance, alpha)
        before, new = new, shrink(pull, curvature, weight, q)
        if abs(new - before) < 1e-3 * abs(new):
            break
    else:
        return 0.0
    if gain:
        rise = (new - old) * (2 * pull - curvature * (new + old)) / (2 * variance)
        rise -= epgig_penalty((rest + abs(new) ** q) / variance, size, gamma, beta, alpha, q)
        rise += epgig_penalty((rest + abs(old) ** q) / variance, size, gamma, beta, alpha, q)
        if not rise > 0:
            return 0.0
    return new


@kernel
def best_start(
    diagonal: Floats,
    state: State,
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
    noise = d.least[0] if d.least[0] == d.most[0] else state.rss[0] / rules.n
    noise = max(noise, (1e6 * rules.slack) ** 2 / rules.n)
    best, value, strongest = -1, 0.0, 0.0
    for j in range(len(diagonal)):
        pull = abs(state.slope[j] + diagonal[j] * state.b[j])
        strength = pull**2 / diagonal[j]
        earned = pull > entry or strength > evidence * noise
        if earned and strength > strongest and not skip[j] and d.precision[j] == 0:
            new = _far_mode(j, diagonal[j], state, beta, alpha, d, rules.must_gain)
            if new == 0:
                skip[j] = True
            else:
                best, value, strongest = j, new, strength
    return best, value


@kernel
def extrapolate(first: State, second: State, third: State, reach: float) -> tuple[Floats, float]:
    """Return `b` and the variance far along two EM steps (SQUAREM, Varadhan and Roland 2008)."""
    b, speed, bend = np.empty(len(third.b)), 0.0, 0.0
    for j in range(len(b)):
        speed += (second.b[j] - first.b[j]) ** 2
        bend += (third.b[j] - 2 * second.b[j] + first.b[j]) ** 2
    length = min(max(math.sqrt(speed / bend), 1.0), reach) if bend > 0 else 1.0
    u, v, w = (1 - length) ** 2, 2 * length * (1 - length), length**2
    for j in range(len(b)):
        b[j] = u * first.b[j] + v * second.b[j] + w * third.b[j]
        if b[j] * third.b[j] <= 0:  # zero can be absorbing, so only an M-step may reach it
            b[j] = third.b[j] / 4
    change = v * math.log(second.variance[0] / first.variance[0])
    change += w * math.log(third.variance[0] / first.variance[0])
    return b, first.variance[0] * math.exp(change)
