"""The paper's one-step estimator."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from epgig_pymc._diagnostics.cautions import warn_of_arbitrary_effects
from epgig_pymc._posterior.lookup import problem_of
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.warn import warn
from epgig_pymc.em._engine.first_point import first_point
from epgig_pymc.em._engine.loop import run_em
from epgig_pymc.em._engine.solver import Segment, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._init import check_init
from epgig_pymc.em._to_result import report
from epgig_pymc.em._tuning.alternate import at_pilot_values
from epgig_pymc.em.results import MAPResult
from epgig_pymc.special import gig_inverse_mean


def one_step(model: Any = None, *, strength: float | None = None, init: Any = "ridge") -> MAPResult:
    r"""Return the one-step estimator: a single weighted lasso from a consistent start.

    .. math::
        \hat b = \arg\min \mathrm{RSS}(b) + \lambda \sum_j \frac{w(b_j^{(0)})}{w(1)} |b_j|

    where :math:`w` is the prior's E-step weight at noise variance 1. It has the oracle property
    if :math:`n^{1/4} \ll \lambda \ll n^{1/2}`, :math:`\alpha \propto n` and
    :math:`\alpha\beta` is constant. For classes, the RSS is the quadratic approximation of the
    deviance at :math:`b^{(0)}`. The result is not a posterior mode.

    Parameters
    ----------
    model : SparseRegression, GroupSparseRegression or SparseLogisticRegression, optional
        With ``q=1`` and every hyperparameter given. The default is the enclosing model.
    strength : float, optional
        :math:`\lambda`, in working units. The default, :math:`w(1)`, gives one plain EM step.
    init : "ridge" or array-like, default "ridge"
        :math:`b^{(0)}` in the user's units. The default is least squares; see `find_map`.

    Returns
    -------
    MAPResult
        Without `mode_variance`.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> n = 2000
    >>> X = rng.normal(size=(n, 5))
    >>> y = 3 * X[:, 0] - 2 * X[:, 4] + rng.normal(size=n)
    >>> model = eg.SparseRegression(X, y, gamma=0.5, alpha=n, beta=1 / n)
    >>> eg.one_step(model, strength=n**0.4).support
    ['x0', 'x4']
    """
    problem = problem_of(model, "one_step").flat
    if problem.has_terms:
        raise ValueError("one_step has no clusters and no background. Use find_map.")
    _, beta, alpha, q = problem.prior.gig_parameters()
    if beta is None or alpha is None or q != 1:
        raise ValueError(
            f"one_step needs q=1 and a value for every hyperparameter; got {problem.prior}."
        )
    init = check_init(problem, init, ("ridge",))
    factor = 1.0
    if strength is not None:
        unit = float(gig_inverse_mean(problem.sparse.mixing.index - 1, beta + 1, alpha))
        factor = check_number("strength", strength, "positive") / unit
    solver = Solver(problem := at_pilot_values(problem, Progress("", False)), 1)
    start, everything = first_point(solver, init), solver.everything
    b = everything.embed(start)
    linear = everything.linear(b)
    # Scaling eta by 1 / factor and the variance by factor scales every weight by factor.
    density = everything.density
    density = density._replace(precision=density.precision / factor, least=factor, most=factor)
    point = Schedule.single(beta / factor, alpha * factor, 1e-10)
    data, diagonal = everything.quadratic(linear)
    state = everything.state(b, 0.0, linear)._replace(variance=factor)
    rules = solver.rules._replace(trace=True)
    modes = run_em(data, diagonal, state, density, point, rules, np.zeros(len(b), bool))
    count = len(everything.members)
    slope = (state.slope - data[0] @ (modes.b[0] - b))[:count]
    excess = np.abs(slope) - factor * everything.weights(b, 1.0, beta, alpha) / 2
    excess = np.where(modes.b[0, :count] == 0, excess, np.abs(excess))
    if not (
        solved := bool((excess <= 1e-6 * np.sqrt(diagonal[:count] * solver.sample.total)).all())
    ):
        warn("The weighted lasso of one_step did not converge.", convergence=True)
    warn_of_arbitrary_effects(problem)
    fit = report(Segment(everything, modes), problem.prior, None)
    return replace(fit, converged=solved, mode_variance=None)
