"""The compiled loop around the PyTensor graph.

A tuned fit takes thousands of EM steps of a few microseconds each, too short to call from Python.
So the graph's Numba function is linked into one loop, which Numba keeps on disk. The graph is
built only when that loop has to be compiled.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from epgig_pymc._leastsquares.newton import finite
from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.em._engine.descent import add, descend, kernel, rss_after
from epgig_pymc.em._engine.objective import log_posterior
from epgig_pymc.em._engine.starts import best_start, extrapolate, keep_signs, newton_problem
from epgig_pymc.em._engine.state import Density, Iterate, Rules, Schedule
from epgig_pymc.em._engine.wide import Factor, descend_wide, slope_after
from epgig_pymc.special import _jit

_PATIENCE = 50  # EM steps, after which Newton steps take most of the turns of extrapolation
_OPTIONS = {"error_model": "numpy"}
Data = tuple[Floats] | Factor  # a Gram matrix, or its factor


class Stop(NamedTuple):
    """One point of a `Schedule`."""

    beta: float
    alpha: float
    entry: float
    evidence: float
    tol: float


class Modes(NamedTuple):
    """The modes reached, one row or element for each; fewer than asked for at saturation."""

    b: Floats
    rss: Floats
    variance: Floats
    n_iter: Ints
    converged: Bools
    trace: Floats  # at the last point: the log posterior at its last start and after each step

    def checked(self) -> Modes:
        """Return the modes, or raise if one is not finite."""
        for values in self.b, self.rss, self.variance:
            finite(values, "EM")
        return self


def _step(*arguments: Any) -> Any:
    raise NotImplementedError("Only compiled code can call this.")


def _slope_after(data: Data, slope: Floats, step: Floats) -> Floats:
    raise NotImplementedError("Only compiled code can call this.")


def _descend(*arguments: Any) -> Any:
    raise NotImplementedError("Only compiled code can call this.")


@overload(_descend, strict=False, jit_options=_OPTIONS)
def _link_descend(*arguments: Any) -> Callable[..., Any]:
    solver = descend_wide if arguments[0].ndim == 1 else descend
    return lambda *arguments: solver(*arguments)


@overload(_step, strict=False, jit_options=_OPTIONS)
def _link_step(*arguments: Any) -> Callable[..., Any]:
    from epgig_pymc.em._engine.graphs import compiled_step

    return compiled_step(wide=arguments[0].ndim == 1).vm.jit_fn.py_func


@overload(_slope_after, strict=False, jit_options=_OPTIONS)
def _link_slope_after(data: Any, slope: Any, step: Any) -> Callable[..., Any]:
    def from_gram(data: Any, slope: Floats, step: Floats) -> Floats:
        slope = slope.copy()
        for j in range(len(step)):
            if step[j] != 0:
                add(slope, -step[j], data[0][j])
        return slope

    return from_gram if len(data) == 1 else slope_after.py_func


@kernel
def _moved_to(data: Data, state: Iterate, b: Floats, variance: float) -> Iterate:
    step = b.copy()
    add(step, -1.0, state.b)
    slope = _slope_after(data, state.slope, step)
    return Iterate(b, slope, rss_after(state.rss, state.b, state.slope, b, slope), variance)


@kernel
def _newton(
    data: Data, state: Iterate, beta: float, alpha: float, d: Density, limit: float, reach: float
) -> Iterate:
    """Return the state after a Newton step, and an EM step to mend what crossed zero."""
    slope, weight, ridge = newton_problem(state, beta, alpha, d, 1 / reach)
    b = _descend(*data[:], state.b, slope, weight, ridge, 2.0, limit)[0]
    keep_signs(b, state.b)
    new = _step(*data[:], *_moved_to(data, state, b, state.variance)[:], limit, beta, alpha, *d[:])
    return Iterate(*new)


@_jit.inner
def _has_settled(
    diagonal: Floats, old: Iterate, new: Iterate, d: Density, rules: Rules, limit: float, tol: float
) -> tuple[bool, float]:
    """Return whether an EM step was small enough to stop, and its squared move of the fit."""
    move, escaping = 0.0, False
    for j in range(len(new.b)):
        move = max(move, diagonal[j] * (new.b[j] - old.b[j]) ** 2)
        escaping |= abs(new.b[j]) > 1.05 * abs(old.b[j]) + 1e-3 * rules.slack / rules.n
    # Without exact zeros, a coefficient leaves an unstable zero by tiny steps.
    escaping &= d.q > 1
    drift = abs(new.variance / old.variance - 1)
    return move <= limit**2 and drift <= tol and not escaping, move


@_jit.kernel
def _converge(
    data: Data,
    diagonal: Floats,
    state: Iterate,
    d: Density,
    at: Stop,
    rules: Rules,
    trace: Floats,
    helped: bool | None,
) -> tuple[Iterate, int, bool]:
    """Run EM at one point; return the state, the steps and whether it settled. Fill any `trace`."""
    # Numba unpacks only plain tuples into a call, hence each [:].
    beta, alpha, tol = at.beta, at.alpha, at.tol
    if len(trace):
        trace[0] = log_posterior(state, beta, alpha, d)
    steps, settled, older, last, reach = 0, False, state, math.inf, 4.0
    while steps < rules.max_iter and not settled:
        limit = tol * (rules.unit or math.sqrt(max(state.rss, 0.0))) + rules.slack
        old, steps = state, steps + 1
        new = _step(*data[:], *old[:], limit, beta, alpha, *d[:])
        state = Iterate(*new)
        settled, move = _has_settled(diagonal, old, state, d, rules, limit, tol)
        # Extrapolate where EM is slow, and keep the result if the posterior rises.
        slow = not settled and move > 0.04 * last and steps < rules.max_iter
        value = log_posterior(state, beta, alpha, d) if slow or len(trace) else 0.0
        if len(trace):
            trace[steps] = value
        if slow:
            b, variance = extrapolate(older, old, state, reach)
            far = _moved_to(data, state, b, min(max(variance, d.least), d.most))
            if d.q > 1 and steps > _PATIENCE and steps % 8 < 6:
                far = _newton_if(helped, data, state, beta, alpha, d, limit, reach)
            if log_posterior(far, beta, alpha, d) >= value:
                state, reach = far, min(4 * reach, 1e4)
            else:
                reach = max(reach / 4, 2.0)
        older, last = old, math.inf if slow else move
    return state, steps, settled


@_jit.kernel
def _restart(
    data: Data,
    diagonal: Floats,
    state: Iterate,
    d: Density,
    at: Stop,
    rules: Rules,
    restarted: Bools,
    most: int,
) -> tuple[Iterate, int]:
    """Give new starts to at most `most` columns that have earned one, and count them."""
    skip, starts = restarted.copy(), 0
    for _ in range(most):
        j, start = best_start(
            diagonal, state, at.beta, at.alpha, at.entry, at.evidence, d, rules, skip
        )
        if j < 0:
            break
        b = state.b.copy()
        b[j], restarted[j], skip[j] = start, True, True
        state, starts = _moved_to(data, state, b, state.variance), starts + 1
    return state, starts


def _if_helped(function: Callable[..., Any], otherwise: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function` with a flag before its arguments. Under None it is not even compiled."""

    def stub(helped: bool | None, *arguments: Any) -> Any:
        raise NotImplementedError("Only compiled code can call this.")

    @overload(stub, strict=False, jit_options=_OPTIONS)
    def link(helped: Any, *arguments: Any) -> Callable[..., Any]:
        if isinstance(helped, types.NoneType):
            return otherwise
        return lambda helped, *arguments: function(*arguments)

    return stub


_newton_if = _if_helped(_newton, lambda helped, *arguments: arguments[1])
_restart_if = _if_helped(_restart, lambda helped, *arguments: (arguments[2], np.intp(0)))


@_jit.kernel
def _run_schedule(
    data: Data,
    diagonal: Floats,
    state: Iterate,
    d: Density,
    schedule: Schedule,
    rules: Rules,
    restarted: Bools,
    helped: bool | None,
    out: Modes,
) -> tuple[int, int]:
    """Run EM at each point of `schedule`, from the mode of the one before.

    Fill `out`, and return the number of points done and the steps at the last.
    A column gets one new start per point at most; `restarted` marks those of the last point.
    """
    points, count = len(schedule.beta), len(state.b)
    done, steps, first = 0, 0, state
    for i in range(points):
        if rules.afresh:
            state = first
        s = schedule
        at = Stop(s.beta[i], s.alpha[i], s.entry[i], s.evidence[i], s.tol[i])
        for j in range(count if i else 0):
            restarted[j] = False
        starts, traced = 0, out.trace[: len(out.trace) if i == points - 1 else 0]
        for _ in range(count + 1):  # each pass but the last restarts another column
            state, steps, settled = _converge(data, diagonal, state, d, at, rules, traced, helped)
            support = 0
            for j in range(count):
                support += state.b[j] != 0 and d.precision[j] == 0
            crowded = support > rules.max_support or (d.q <= 1 and support >= rules.n - 2)
            if not settled or crowded or min(at.entry, at.evidence) == math.inf:
                break
            # Few starts between two runs of EM, so that each is judged beside a fitted model.
            most = 1 + starts // 4
            state, more = _restart_if(helped, data, diagonal, state, d, at, rules, restarted, most)
            if not more:
                break
            starts += more
        if support > rules.max_support:
            break
        for j in range(count):
            out.b[i, j] = state.b[j]
        out.rss[i], out.variance[i] = state.rss, state.variance
        out.n_iter[i], out.converged[i], done = steps, settled, done + 1
    return done, steps


def run_em(
    data: Data,
    diagonal: Floats,
    state: Iterate,
    density: Density,
    schedule: Schedule,
    rules: Rules,
    restarted: Bools,
) -> Modes:
    """Run the compiled `_run_schedule`."""
    # The default prior needs neither Newton steps nor new starts, so it does not wait for them.
    restarts = min(schedule.entry.min(), schedule.evidence.min()) < math.inf
    helped = True if restarts or density.q > 1 else None
    points, length = len(schedule.beta), rules.max_iter + 1 if rules.trace else 0
    floats = np.empty((points, len(state.b))), np.empty(points), np.empty(points)
    out = Modes(*floats, np.empty(points, np.intp), np.empty(points, bool), np.empty(length))
    done, steps = _run_schedule(
        data, diagonal, state, density, schedule, rules, restarted, helped, out
    )
    return Modes._make([*(values[:done] for values in out[:-1]), out.trace[: steps + 1]])
