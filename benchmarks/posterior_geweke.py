"""Geweke's joint distribution test of the Gibbs sampler.

    python benchmarks/posterior_geweke.py --replicates 10000

Parameters are drawn from the prior; then data and parameters are redrawn in turn, from the
likelihood and by one sweep. A correct sweep leaves their joint law unchanged, so every statistic
has the same mean before and after. Many short independent chains give exact standard errors.
"""

import argparse
from unittest import mock

import numpy as np
from scipy import sparse, special

import epgig_pymc as eg
from epgig_pymc._leastsquares.stepwise import Joint
from epgig_pymc.gibbs._chains.latent import LatentChain, make_chain
from epgig_pymc.gibbs._moves import hyper, jump, local, transport
from epgig_pymc.gibbs._moves import target as target_module
from epgig_pymc.gibbs._moves.design import DenseDesign
from epgig_pymc.special import _polya_gamma, draw_gig

CASES = {
    "wide": {"shape": (5, 9)},
    "tall, unpenalized": {"shape": (14, 4), "unpenalized": [1]},
    "given alpha, q=1/2": {"shape": (5, 7), "gamma": 1.5, "q": 0.5, "alpha": 6.0},
    "given both, q=1.4": {"shape": (8, 4), "gamma": -1.0, "q": 1.4, "alpha": 0.5, "beta": 1.0},
    "Student t, known sigma": {"shape": (5, 7), "prior": "gt", "tau": 3.0, "q": 2.0, "sigma": 0.7},
    "pole": {"shape": (8, 4), "prior": "epgamma", "gamma": 0.3, "fit_intercept": False},
    "gamma per group": {"shape": (8, 7), "groups": [0, 1, 2, 3, 2, 3, 3], "gamma": [-1, 1, 0, 2]},
    "big group": {"shape": (8, 52), "groups": [0, 1] + [2] * 50, "q": 2.0},
    "full stack": {"shape": (6, 8), "cap": 3},
    "narrow band": {"shape": (6, 7), "groups": [0, 1, 2, 2, 3, 3, 4], "gamma": [-0.5] * 5},
    "sparse": {"shape": (12, 8), "sparse": True, "unpenalized": [2]},
    "logistic": {"shape": (14, 4), "logistic": True, "unpenalized": [3]},
    "logistic, wide, grouped": {"shape": (5, 7), "logistic": True, "groups": [0, 0, 1, 2, 2, 3, 4]},
    "logistic, sparse": {"shape": (12, 8), "logistic": True, "sparse": True, "q": 1.4},
    "normal proposals": {"shape": (14, 4), "logistic": True, "normal": True, "unpenalized": [3]},
    "normal proposals, groups": {
        "shape": (14, 5),
        "logistic": True,
        "normal": True,
        "groups": [0, 1, 2, 2, 2],
    },
    "jumps": {"shape": (16, 23), "jumps": [[0, 1], [0, 1, 2]], "unpenalized": [4]},
    "jumps, light tails": {"shape": (8, 5), "jumps": [[0, 1]], "gamma": 1.5, "beta": 0.1},
    "jumps, groups": {"shape": (8, 5), "jumps": [[0, 1]], "groups": [0, 1, 1, 2, 3], "q": 0.7},
    "jumps, logistic": {"shape": (12, 8), "jumps": [[0, 1]], "logistic": True, "sparse": True},
}


def _altered(owner, name, change):
    right = getattr(owner, name)
    return mock.patch.object(owner, name, lambda *arguments: change(right, *arguments))


# A fault, the case that should reveal it, and how to plant it.
FAULTS = {
    "noise conditional counts 3 rows too many": (
        "wide",
        lambda: _altered(hyper, "slice_theta", lambda f, *a: f(*a[:5], a[5] + 3, a[6])),
    ),
    "GIG conditional's index lacks its -1/q": (
        "given both, q=1.4",
        lambda: _altered(
            local,
            "redraw_scales",
            lambda f, r, s, *a: f(r, s._replace(gamma=s.gamma + 1 / s.q), *a),
        ),
    ),
    "hyperparameter move leaves out its Jacobian": (
        "wide",
        lambda: _altered(transport, "transport", lambda f, *a: 0 * f(*a)),
    ),
    "jump leaves out the prior of the groups that are on": (
        "jumps",
        lambda: _altered(jump, "epgig_penalty", lambda f, *a: 0 * f(*a)),
    ),
    "normal proposals go uncorrected": (
        "normal proposals",
        lambda: mock.patch.object(LatentChain, "_accepts", lambda *_: True),
    ),
    "Polya-Gamma latents are half their size": (
        "logistic",
        lambda: _altered(_polya_gamma, "draw_polya_gamma", lambda f, *a: f(*a) / 2),
    ),
}


def _target(rng, shape, logistic=False, cap=None, jumps=(), normal=False, **options):
    X = rng.normal(size=shape) + 0.5
    X[:, 1] = X[:, 0] + 0.2 * X[:, 1]  # a pair for the swap move
    if options.pop("sparse", False):
        X = sparse.csc_array(np.abs(X) * (np.add.outer(*map(np.arange, shape)) % 4 == 0))
    if logistic:
        y, offset = np.arange(shape[0]) % 2, rng.normal(size=shape[0])
        model = eg.SparseLogisticRegression(X, y, offset=offset, **options)
    else:
        model = eg.SparseRegression(X, rng.normal(size=shape[0]), **options)
    with mock.patch.object(target_module, "SMALL_SPARSE", 0):
        target = target_module.Target(model._problem)
    # Priors that are too wide to matter could be wrong without showing it.
    target.free_v = np.full(len(target.free_v), 0.5)
    problem, target.joint = model._problem, None
    if jumps:  # at so small a variance, draws from the prior are on about as often as off
        b, blocks = np.ones(target.n_columns), list(map(np.array, jumps))
        target.joint = Joint(np.arange(4), b, 0.0, 0.002, blocks, 1)
    columns = problem.columns(np.append(problem.penalized[target.order], problem.free))
    return target, problem, np.column_stack([columns, *[np.ones(shape[0])] * problem.fit_intercept])


def _draw_prior(rng, target, problem):
    """Follow the hierarchy in Problem's docstring."""
    mixing, variance = problem.mixing, problem.known_variance
    variance = variance or float(draw_gig(rng, *problem.variance_prior))
    logs = {name: rng.normal(*law) for name, law in problem.hyperpriors.items()}
    alpha = np.exp(logs["alpha0"]) * variance if mixing.alpha is None else mixing.alpha
    beta = np.exp(logs["beta0"]) / variance if mixing.beta is None else mixing.beta
    xi = variance * draw_gig(rng, mixing.gamma, beta, alpha)
    size = (2 * xi[target.group_of] * rng.gamma(1 / mixing.q, size=target.n_penalized)) ** (
        1 / mixing.q
    )
    b = np.append(np.copysign(size, rng.random(len(size)) - 0.5), rng.normal(0, target.free_v**0.5))
    theta = np.array([np.log(variance), logs.get("alpha0", 0), logs.get("beta0", 0)], float)
    return theta, np.log(xi), b


def _draw_data(rng, target, linear, theta):
    if target.likelihood.is_quadratic:
        return rng.normal(linear, np.exp(theta[0] / 2))
    return (rng.random(len(linear)) < special.expit(linear + target.offset)).astype(float)


def _statistics(target, X, y, theta, log_xi, b):
    p, linear = target.n_penalized, X @ b + target.offset
    if target.likelihood.is_quadratic:
        misfit = np.log(np.sum((y - linear) ** 2)) - theta[0]
    else:
        misfit = np.mean((y - special.expit(linear)) ** 2)
    tilt = np.log(np.abs(b[:p]) ** target.q) - log_xi[target.group_of]
    learned = theta[target.learned] - target.hyper.mu[target.learned]
    return np.hstack(
        [
            *(learned, np.abs(learned), misfit, np.tanh(b[:2]), np.tanh(b[0] * b[1])),
            *(log_xi[[0, 1, -1]], log_xi.mean(), log_xi.std(), tilt.mean(), tilt.std()),
            *(np.tanh(np.abs(b[:p])).mean(), b[p:], b[p:] ** 2),
        ]
    )


def z_scores(case, replicates, rounds=4, seed=0):
    """Return each statistic's mean change in standard errors."""
    rng = np.random.default_rng(seed)
    target, problem, X = _target(rng, **CASES[case])
    chain = make_chain(target, rng)
    chain.tuning.threshold, chain.tuning.period, chain.tuning.collapse_period = 1.0, 3, 2
    chain.tuning.cap = CASES[case].get("cap", chain.tuning.cap)
    if case == "narrow band":  # put the limit meant for noiseless data within reach
        band = chain.tuning.band
        chain.tuning.band = lambda errors, at: np.minimum(band(errors, at), 8 * errors[:, None])
    design = DenseDesign(X.T.copy(), None) if target.design.has_evidence else target.design
    ones, changes = np.ones(len(X)), []
    for _ in range(replicates):
        theta, log_xi, b = _draw_prior(rng, target, problem)
        y = _draw_data(rng, target, X @ b, theta)
        before = _statistics(target, X, y, theta, log_xi, b)
        chain.start_from(theta, log_xi, b)
        for turn in range(rounds):
            if turn:
                y = _draw_data(rng, target, X @ chain.state.b, chain.state.theta)
            design.y = y
            target.design = design.weighted(ones, y) if target.likelihood.is_quadratic else design
            if target.joint:  # alone, so that the other moves cannot cover up for them
                chain._jump(tune=True)
                chain._jump(tune=True)
            elif CASES[case].get("normal"):  # a poor approximation, so that the correction matters
                chain.expand_at(np.linspace(-3, 3, len(y)))
                chain.normal.tuning.threshold = 1.0
                chain._follow(chain.normal, tune=False)
            else:
                chain.sweep(tune=False)
        state = chain.state
        changes.append(_statistics(target, X, y, state.theta, state.log_xi, state.b) - before)
    changes = np.array(changes)[:, np.any(changes, axis=0)]  # a jump leaves some things alone
    return np.mean(changes, axis=0) / np.std(changes, axis=0, ddof=1) * np.sqrt(replicates)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    print("| case | statistics | largest abs(z) |")
    everything = []
    for number, case in enumerate(CASES):
        z = z_scores(case, args.replicates, seed=[args.seed, number])
        everything.extend(z)
        print(f"| {case} | {len(z)} | {np.abs(z).max():.1f} |", flush=True)
    print(
        f"Root mean square of all {len(everything)}: {np.sqrt(np.mean(np.square(everything))):.2f}"
    )
    for fault, (case, plant) in FAULTS.items():
        with plant():
            z = z_scores(case, args.replicates // 10, seed=args.seed)
        print(f"| fault: {fault} | {len(z)} | {np.abs(z).max():.1f} |", flush=True)


if __name__ == "__main__":
    main()
