"""Geweke's joint distribution test of the Gibbs sampler, and of each kernel alone.

    python -m benchmarks.posterior.geweke --replicates 10000

Parameters are drawn from the prior; then data and parameters are redrawn in turn, from the
likelihood and by one step. A correct step leaves their joint law unchanged, so every statistic
has the same mean before and after. Many short independent chains give exact standard errors.
"""

import argparse
from unittest import mock

import numpy as np
from scipy import sparse, special

import epgig_pymc as eg
from epgig_pymc._leastsquares.stepwise import Joint
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._kernels import corrected, groups, hamiltonian, jump, shape, tall, terms
from epgig_pymc.gibbs._kernels.active import ActiveScans
from epgig_pymc.gibbs._kernels.base import Cycle, StepSize, normal_error
from epgig_pymc.gibbs._kernels.conditional import ConjugateScales, SliceHyperparameters
from epgig_pymc.gibbs._kernels.hyperparameters import Noncentred, RescalePredictor
from epgig_pymc.gibbs._kernels.information import RowAverages
from epgig_pymc.gibbs._kernels.joint import JointDraw
from epgig_pymc.gibbs._kernels.latents import GivenLatents
from epgig_pymc.gibbs._kernels.local import LocalScales
from epgig_pymc.gibbs._loops import active, hyper, local, transport
from epgig_pymc.gibbs._target import density
from epgig_pymc.gibbs._target.design import DenseWorkingDesign
from epgig_pymc.special import _polya_gamma, draw_gig

LIGHT = {"gamma": 1.0, "beta": 0.01, "alpha": 20.0}  # so that no count overflows
LOGISTIC, POISSON, PAIR = {"logistic": True}, {"family": "poisson", **LIGHT}, {"blocks": [[0, 1]]}
MODELS = {
    "wide": {"shape": (5, 9)},
    "wider": {"shape": (6, 30), "unpenalized": [4]},
    "tall, unpenalized": {"shape": (14, 4), "unpenalized": [1]},
    "given alpha, q=1/2": {"shape": (5, 7), "gamma": 1.5, "q": 0.5, "alpha": 6.0},
    "given alpha, q=1.4": {"shape": (8, 12), "gamma": -1.0, "q": 1.4, "alpha": 0.5},
    "given both, q=1.4": {"shape": (8, 4), "gamma": -1.0, "q": 1.4, "alpha": 0.5, "beta": 1.0},
    "Student t, known sigma": {"shape": (5, 7), "prior": "gt", "tau": 3.0, "q": 2.0, "sigma": 0.7},
    "pole": {"shape": (8, 4), "prior": "epgamma", "gamma": 0.3, "fit_intercept": False},
    "gamma per group": {"shape": (8, 7), "groups": [0, 1, 2, 3, 2, 3, 3], "gamma": [-1, 1, 0, 2]},
    "groups": {"shape": (6, 7), "groups": [0, 1, 2, 2, 3, 3, 4], "gamma": [-0.5] * 5},
    "big group": {"shape": (8, 52), "groups": [0, 1] + [2] * 50, "q": 2.0},
    "sparse": {"shape": (12, 8), "sparse": True, "unpenalized": [2]},
    "logistic": {"shape": (14, 4), **LOGISTIC, "unpenalized": [3]},
    "logistic, wide, grouped": {"shape": (5, 7), **LOGISTIC, "groups": [0, 0, 1, 2, 2, 3, 4]},
    "logistic, grouped": {"shape": (14, 5), **LOGISTIC, "groups": [0, 1, 2, 2, 2]},
    "logistic, sparse": {"shape": (12, 8), **LOGISTIC, "sparse": True, "q": 1.4},
    "student": {"shape": (10, 5), "family": "student", "unpenalized": [3]},
    "student, sparse, blocks": {"shape": (12, 8), "family": "student", "sparse": True, **PAIR},
    "binomial": {"shape": (6, 4), "family": "binomial", "trials": 12},
    "poisson": {"shape": (12, 5), **POISSON, "unpenalized": [3]},
    "poisson, sparse": {"shape": (12, 8), **POISSON, "sparse": True},
    "poisson, grouped": {"shape": (8, 6), **POISSON, "groups": [0, 1, 2, 2, 3, 4]},
    "negbinomial": {"shape": (8, 5), "family": "negbinomial", "groups": [0, 1, 2, 2, 3], **LIGHT},
    "multinomial": {"shape": (9, 3), "family": "multinomial", "unpenalized": [2]},
    "multinomial, sparse": {"shape": (12, 4), "family": "multinomial", "sparse": True},
    "cox": {"shape": (10, 5), "family": "cox"},
    "blocks": {"shape": (16, 23), "blocks": [[0, 1], [0, 1, 2]], "unpenalized": [4]},
    "blocks, light tails": {"shape": (8, 5), **PAIR, "gamma": 1.5, "beta": 0.1},
    "blocks, groups": {"shape": (8, 5), **PAIR, "groups": [0, 1, 1, 2, 3], "q": 0.7},
    "blocks, logistic": {"shape": (12, 8), **PAIR, **LOGISTIC, "sparse": True},
    "blocks, poisson": {"shape": (10, 5), **PAIR, **POISSON},
    "ordinal": {"shape": (12, 4), "family": "ordinal", "unpenalized": [3]},
    "gamma": {"shape": (8, 4), "family": "gamma", "dispersion": 2.0, **LIGHT},
    "clusters": {"shape": (12, 4), "levels": [4, 2], "unpenalized": [3], "alpha": 2.0},
    "background": {"shape": (6, 9), "background": True, "unpenalized": [3]},
    "terms, student": {"shape": (9, 4), "family": "student", "levels": [3], "background": True},
    "terms, logistic": {"shape": (12, 4), **LOGISTIC, "levels": [4, 3], "background": True},
    "terms, multinomial": {"shape": (9, 3), "family": "multinomial", "levels": [3]},
    "terms, cox": {"shape": (10, 3), "family": "cox", "levels": [3]},
}


def _with(kernel, **settings):
    vars(kernel).update(settings)
    return kernel


def _narrow_band(target):
    """Put the limit that is meant for noiseless data within reach."""
    kernel = LocalScales(target)
    top = lambda state: 8 * state.variance / state.target.design.squares[:, None]  # noqa: E731
    band = kernel.band
    return _with(kernel, band=lambda state, collapse: np.minimum(band(state, collapse), top(state)))


def _active_scans(target):
    return _with(ActiveScans(target), count=3, error=0.1)


def _long_steps(kind):
    """Short steps would keep the energy, and so be right even without their test."""
    return lambda target: _with(kind(RowAverages(target)), _size=StepSize(size=1.5))


def _twice(kernel):
    return Cycle([kernel, kernel])


# Alone, other kernels cannot cover up for one. Each is a model, and the kernel for its target.
ALONE = {
    "local scales": ("gamma per group", LocalScales),
    "local scales, full stack": ("wide", lambda t: _with(LocalScales(t), cap=3)),
    "local scales, narrow band": ("groups", _narrow_band),
    "active scans": ("wider", _active_scans),
    "active scans, q=1.4": ("given alpha, q=1.4", _active_scans),
    "joint draw": ("wide", lambda t: JointDraw(t)),
    "conjugate scales": ("given both, q=1.4", lambda t: ConjugateScales(normal_error)),
    "slice": ("wide", lambda t: SliceHyperparameters()),
    "noncentred": ("wider", lambda t: _twice(Noncentred(np.array([0, -1, 1]), normal_error))),
    "rescale predictor": ("logistic", RescalePredictor),
    "rescale groups": ("groups", lambda t: groups.RescaleGroups(np.arange(5))),
    "shift classes": ("multinomial", lambda t: groups.ShiftClasses()),
    "family parameters": ("negbinomial", shape.FamilyParameters),
    "latents": ("logistic", lambda t: GivenLatents(t, [LocalScales(t)])),
    "latents, active scans": ("student", lambda t: GivenLatents(t, [_active_scans(t)])),
    "large Hamiltonian": ("logistic", _long_steps(hamiltonian.LargeHamiltonian)),
    "full Hamiltonian": (
        "multinomial, sparse",
        _long_steps(hamiltonian.FullHamiltonian),
    ),
    "corrected": ("poisson", lambda t: corrected.CorrectedProposals(t, RowAverages(t))),
    "corrected, trials": ("binomial", lambda t: corrected.CorrectedProposals(t, RowAverages(t))),
    "collapsed term": ("clusters", lambda t: terms.CollapsedTerm(1, t, [SliceHyperparameters()])),
    "whitened term": ("terms, logistic", lambda t: terms.WhitenedTerm(0, RowAverages(t), [])),
    "shift levels": ("clusters", terms.ShiftLevels),
    "Laplace": ("logistic", lambda t: tall.LaplaceProposals(t, [])),
    "Laplace, groups": ("logistic, grouped", lambda t: tall.LaplaceProposals(t, [])),
    "Laplace, cox": ("cox", lambda t: tall.LaplaceProposals(t, [])),
} | {
    name.replace("blocks", "jump"): (name, lambda t: _twice(jump.ModeJump(t)))
    for name in MODELS
    if name.startswith("blocks")
}
_ONLY_ALONE = (
    "blocks",
    "wider",
    "groups",
    "given alpha, q=1.4",
    "binomial",
    "logistic, grouped",
)
CASES = ALONE | {
    f"sweep: {name}": (name, None) for name in MODELS if not name.startswith(_ONLY_ALONE)
}


def parts(kernel):
    """Yield a kernel, and all that it is made of."""
    yield kernel
    inner = [getattr(kernel, name) for name in ("local", "joint") if hasattr(kernel, name)]
    for each in [*getattr(kernel, "kernels", ()), *inner]:
        yield from parts(each)


def _altered(owner, name, change):
    right = getattr(owner, name)
    return mock.patch.object(owner, name, lambda *arguments: change(right, *arguments))


# A fault, the case that should reveal it, and how to plant it.
FAULTS = {
    "noise conditional counts 3 rows too many": (
        "slice",
        lambda: _altered(hyper, "slice_theta", lambda f, *a: f(*a[:5], a[5] + 3, a[6])),
    ),
    "GIG conditional's index lacks its -1/q": (
        "conjugate scales",
        lambda: _altered(
            local,
            "redraw_scales",
            lambda f, r, s, *a: f(r, s._replace(gamma=s.gamma + 1 / s.q), *a),
        ),
    ),
    "hyperparameter move leaves out its Jacobian": (
        "sweep: wide",
        lambda: _altered(transport, "transport", lambda f, *a: 0 * f(*a)),
    ),
    "jump leaves out the prior of the groups that are on": (
        "jump",
        lambda: _altered(jump, "epgig_penalty", lambda f, *a: 0 * f(*a)),
    ),
    "Laplace proposals go uncorrected": (
        "Laplace",
        lambda: mock.patch.object(tall, "accepts", lambda *_: True),
    ),
    "a surrogate's proposals go uncorrected": (
        "corrected",
        lambda: mock.patch.object(corrected, "accepts", lambda *_: True),
    ),
    "the dispersion's move has a Jacobian too many": (
        "family parameters",
        lambda: _altered(shape, "_log_density", lambda f, *a: lambda v, s: f(*a)(v, s) + s.sum()),
    ),
    "active scans count 3 rows too many": (
        "active scans",
        lambda: _altered(active, "run", lambda f, *a: f(*a[:6], a[6] + 3, a[7])),
    ),
    "Hamiltonian paths go uncorrected": (
        "full Hamiltonian",
        lambda: mock.patch.object(hamiltonian, "accepts", lambda *_: True),
    ),
    "a term's sd and effects go uncorrected": (
        "whitened term",
        lambda: mock.patch.object(terms, "accepts", lambda *_: True),
    ),
    "Polya-Gamma latents are half their size": (
        "latents",
        lambda: _altered(_polya_gamma, "draw_polya_gamma", lambda f, *a: f(*a) / 2),
    ),
}


def _target(rng, shape, logistic=False, blocks=(), levels=(), **options):
    X = rng.normal(size=shape) + 0.5
    X[:, 1] = X[:, 0] + 0.2 * X[:, 1]  # a pair for the swap move
    if options.pop("sparse", False):
        X = sparse.csc_array(np.abs(X) * (np.add.outer(*map(np.arange, shape)) % 4 == 0))
    if levels:
        X = np.column_stack([X, *(np.arange(shape[0]) % count for count in levels)])
        options["clusters"] = list(range(shape[1], X.shape[1]))
    if logistic:
        y, offset = np.arange(shape[0]) % 2, rng.normal(size=shape[0])
        model = eg.SparseLogisticRegression(X, y, offset=offset, **options)
    else:
        y = rng.normal(size=shape[0])
        if options.get("family", "student") != "student":
            y = 1 + np.arange(shape[0]) % 3
            y = np.column_stack([y, y > 0]) if options["family"] == "cox" else y
        model = eg.SparseRegression(X, y, **options)
    problem = model._problem.flat
    with mock.patch.object(density, "SMALL_SPARSE", 0):
        target = density.TargetDensity(problem)
    # Priors that are too wide to matter could be wrong without showing it.
    target.free_v = np.full(len(target.free_v), 0.5)
    target.joint = target.start = None
    if target.terms:
        target.terms.freedom, target.terms.scale = 5, 1.0
    if not problem.family.has_intercept:  # the likelihood alone fixes it
        target.free_v[-1] = 1e12
    if blocks:  # at so small a variance, draws from the prior are on about as often as off
        b, blocks = np.ones(target.n_columns), list(map(np.array, blocks))
        target.joint = Joint(np.arange(4), b, 0.0, 0.002, blocks, 1)
    columns = problem.columns(np.append(problem.penalized[target.order], problem.free))
    return target, problem, np.c_[columns, np.ones((len(columns), int(problem.fit_intercept)))]


def _draw_prior(rng, target, problem):
    """Follow the hierarchy in Problem's docstring."""
    mixing, variance = problem.sparse.mixing, problem.known_variance
    variance = variance or float(draw_gig(rng, *problem.variance_prior))
    logs = {name: rng.normal(*law) for name, law in problem.sparse.hyperpriors.items()}
    alpha = np.exp(logs["alpha0"]) * variance if mixing.alpha is None else mixing.alpha
    beta = np.exp(logs["beta0"]) / variance if mixing.beta is None else mixing.beta
    xi = variance * draw_gig(rng, mixing.gamma, beta, alpha)
    size = (2 * xi[target.group_of] * rng.gamma(1 / mixing.q, size=target.n_penalized)) ** (
        1 / mixing.q
    )
    b = np.append(np.copysign(size, rng.random(len(size)) - 0.5), rng.normal(0, target.free_v**0.5))
    theta, own = np.array([np.log(variance), logs.get("alpha0", 0), logs.get("beta0", 0)]), []
    if target.learns_shape:
        student = problem.family.name == "student"
        own = [np.log(1 + rng.wald(20, 6)) if student else rng.normal(1, 3)]
    if problem.family.has_cutpoints:
        own = [rng.normal(0, 2)]
    ratios = np.abs(rng.standard_t(5, len(target.matrices)))
    sds = zip(ratios * variance**0.5, target.matrices, strict=True)
    effects = [rng.normal(0, sd, Z.shape[1]) for sd, Z in sds]
    return theta, np.append(own, np.log(ratios)), np.log(xi), b, effects


def _rest(target, effects):
    return target.offset + sum(Z @ u for Z, u in zip(target.matrices, effects, strict=True))


def _draw_data(rng, target, X, b, theta, logs, effects):
    """Draw y, and put it where the target keeps it, if that is not the design."""
    linear, sd, own = X @ b + _rest(target, effects), np.exp(theta[0] / 2), target.shape_at(logs)
    match target.likelihood.name:
        case "gaussian":
            return rng.normal(linear, sd)
        case "student":
            return linear + sd * rng.standard_t(own, len(linear))
        case "poisson":
            return rng.poisson(np.exp(np.minimum(linear, 40))) * 1.0  # a planted fault runs away
        case "negbinomial":
            return rng.negative_binomial(own, 1 / (1 + np.exp(linear) / own)) * 1.0
        case "gamma":
            return rng.gamma(2.0, np.exp(np.minimum(linear, 40)) / 2.0)
        case "ordinal":
            latent = linear + rng.logistic(size=len(linear))
            return np.searchsorted(own, latent) * 1.0
        case "multinomial":
            return rng.multinomial(1, special.softmax(linear.reshape(-1, 3), axis=1)).ravel() * 1.0
        case "binomial":  # the share of successes has the same likelihood as the two rows
            return rng.binomial(target.weights.astype(int), special.expit(linear)) / target.weights
        case "bernoulli":
            return (rng.random(len(linear)) < special.expit(linear)).astype(float)
    assert target.likelihood.name == "cox", "Add a way to draw from this family."
    # Without censoring, the partial likelihood is the law of the ranks.
    ranks = np.argsort(np.argsort(-linear - rng.gumbel(size=len(linear)))) * 1.0
    target._pooled = target.likelihood.prepare(np.column_stack([ranks, ranks >= 0]), target.weights)
    b[-1] += target.likelihood.level(target._pooled, None, linear)
    b[-1] += np.log(rng.gamma(len(ranks)) / len(ranks))
    return ranks


def _statistics(target, X, y, theta, logs, log_xi, b, effects):
    p, linear, likelihood = target.n_penalized, X @ b + _rest(target, effects), target.likelihood
    if likelihood.has_noise:
        misfit = np.log(np.sum((y - linear) ** 2)) - theta[0]
    elif likelihood.is_categorical:
        misfit = np.mean((y - likelihood.shares(linear)) ** 2)
    else:
        misfit = np.tanh(np.cov(np.log1p(y), linear)[0, 1])
    if not likelihood.has_intercept:
        b = np.append(b[:-1], likelihood.level(target._pooled, None, linear))
    tilt = np.log(np.abs(b[:p]) ** target.q) - log_xi[target.group_of]
    learned = theta[target.learned] - target.hyper.mu[target.learned]
    ratios = logs[target.ratio_place]
    return np.hstack(
        [
            *(learned, np.abs(learned), misfit, np.tanh(b[:2]), np.tanh(b[0] * b[1])),
            *(log_xi[[0, 1, -1]], log_xi.mean(), log_xi.std(), tilt.mean(), tilt.std()),
            *(np.tanh(np.abs(b[:p])).mean(), b[p:], b[p:] ** 2),
            *(logs, logs**2, [np.tanh(u[0] * b[0]) for u in effects]),
            [np.log(u @ u) - 2 * x - theta[0] for u, x in zip(effects, ratios, strict=True)],
        ]
    )


def _differs(first, second):
    a, b = (np.hstack([s.theta, s.logs, s.log_xi, s.b, *s.effects]) for s in (first, second))
    return bool((a != b).any())


def z_scores(case, replicates, turns=4, seed=0):
    """Return each statistic's mean change in standard errors."""
    rng = np.random.default_rng(seed)
    model, make = CASES[case]
    target, problem, X = _target(rng, **MODELS[model])
    chain = Chain(target, rng)
    state, kernel = chain.state, make(target) if make else chain.sweep
    for part in parts(kernel):  # so that every branch is taken
        if isinstance(part, LocalScales):
            part.threshold, part.period = 1.0, 1 if make else 2
        elif isinstance(part, JointDraw):
            part.period = 1 if make else 3
        elif isinstance(part, RowAverages):  # or it would learn from the first replicate
            part.count = 1
    design = DenseWorkingDesign(X.T.copy(), None) if target.design.is_dense else target.design
    reduces = target.likelihood.is_quadratic and not target.terms
    ones, poor, changes = np.ones(len(X)), np.linspace(-1, 1, len(X)), []
    moves = 0
    for _ in range(replicates):
        theta, state.logs, log_xi, b, effects = _draw_prior(rng, target, problem)
        y = _draw_data(rng, target, X, b, theta, state.logs, effects)
        before = _statistics(target, X, y, theta, state.logs, log_xi, b, effects)
        state.move_to(rng, theta, log_xi, b)
        for k, u in enumerate(effects):
            state.set_effects(k, u)
        for turn in range(turns):
            if turn:
                y = _draw_data(rng, target, X, state.b, state.theta, state.logs, state.effects)
            design.y = y
            target.design = design.weighted(ones, y) if reduces else design
            state.known_fit = None
            for part in parts(kernel):  # expanded at a poor fit, so that the correction matters
                if isinstance(part, corrected.CorrectedProposals):
                    rows = target.rows()
                    part.expand_at(poor, rows.curvature(poor), rows.score(poor))
                elif isinstance(part, tall.LaplaceProposals):
                    part.expand_at(state, 3 * poor)
                elif isinstance(part, terms.WhitenedTerm):
                    rows = target.rows()
                    part.expand_at(state, poor, rows.curvature(poor), rows.score(poor))
            unmoved = state.copy()
            kernel.step(state, rng)
            moves += _differs(state, unmoved)
        after = _statistics(
            target, X, y, state.theta, state.logs, state.log_xi, state.b, state.effects
        )
        changes.append(after - before)
    assert moves, "A kernel that never moves passes any such test."
    changes = np.array(changes)[:, np.any(changes, axis=0)]  # a kernel leaves some things alone
    return np.mean(changes, axis=0) / np.std(changes, axis=0, ddof=1) * np.sqrt(replicates)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="run the cases that have one")
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    print("| case | statistics | largest abs(z) |")
    everything, wanted = [], [case for case in CASES if any(word in case for word in args.words)]
    for case in wanted:
        number = list(CASES).index(case)
        z = z_scores(case, args.replicates, seed=[args.seed, number])
        everything.extend(z)
        print(f"| {case} | {len(z)} | {np.abs(z).max():.1f} |", flush=True)
    print(
        f"Root mean square of all {len(everything)}: {np.sqrt(np.mean(np.square(everything))):.2f}"
    )
    for fault, (case, plant) in FAULTS.items():
        if case not in wanted:
            continue
        with plant():
            z = z_scores(case, args.replicates // 10, seed=args.seed)
        print(f"| fault: {fault} | {len(z)} | {np.abs(z).max():.1f} |", flush=True)


if __name__ == "__main__":
    main()
