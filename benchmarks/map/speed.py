"""Time find_path and find_map beside skglm, celer and scikit-learn, on one thread.

python -m benchmarks.map.speed [paths] [tuned] [startup]
"""

import os
import statistics
import subprocess
import sys
import time
import warnings

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

import epgig_pymc as eg
from benchmarks.map.problems import correlated, toy

N, P, SIGNALS, POINTS = 1000, 10_000, 30, 50
TOL = 1e-6  # every solver's largest violation of its optimality conditions, in units of x'r / n


def timed(run, repeats=3):
    """Return the median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def violation(slopes, coefs, penalty_slopes):
    """Return the largest distance of x'r / n from the penalty's subdifferential."""
    gap = np.abs(slopes - np.sign(coefs) * penalty_slopes)
    return np.where(coefs == 0, np.abs(slopes) - penalty_slopes, gap).max()


def show(name, seconds, coefs, error):
    nonzero = np.count_nonzero(coefs[-1])
    print(f"  {name:34} {seconds:7.3f} s  {nonzero:4} nonzero at the end  violation {error:.0e}")


def ours(X, y, groups=None, classes=False, concavity=None):
    family = eg.SparseLogisticRegression if classes else eg.SparseRegression

    def run():  # building the model, with its checks and its copy of X, counts too
        model = family(X, y, groups=groups, standardize=False, fit_intercept=False)
        return model.find_path(
            n_points=POINTS, min_ratio=0.1, concavity=concavity, progressbar=False
        )

    run()
    seconds, path = timed(run)
    size = 1 if groups is None else P // len(set(groups))
    sums = np.abs(path.coefs).reshape(POINTS, -1, size).sum(axis=2).repeat(size, axis=1)
    sums /= 1 if classes else path.mode_variances[:, None]
    weights = np.array([prior.weight(t) for prior, t in zip(path.priors, sums, strict=True)])
    fitted = path.coefs @ X.T
    slopes = (y - (expit(fitted) if classes else fitted)) @ X / N
    error = violation(slopes, path.coefs, weights / (2 * N))
    show(f"find_path, concavity {path.concavities[0]:.2g}", seconds, path.coefs, error)


def skglm_path(X, y, datafit, penalty_at, solver, top):
    def run(points):
        b, coefs = np.zeros(P), []
        for threshold in np.geomspace(top, top / 10, POINTS)[:points]:
            b = solver.solve(X, y, datafit, penalty_at(threshold), b.copy(), X @ b)[0]
            coefs.append(b)
        return np.array(coefs)

    run(3)  # compiles
    return timed(lambda: run(POINTS), 1)


def paths():
    import celer
    from skglm import datafits, penalties, solvers
    from skglm.utils.data import grp_converter

    rng = np.random.default_rng(0)
    X, truth = np.asfortranarray(correlated(rng, N, P, 0.5)), np.zeros(P)
    X /= np.sqrt((X**2).mean(axis=0))
    truth[rng.choice(P, SIGNALS, replace=False)] = rng.choice([-1, 1], SIGNALS)
    noise = np.sqrt(SIGNALS) / 3 * rng.normal(size=N)
    steps = np.geomspace(1, 0.1, POINTS)[:, None]
    options = dict(tol=TOL, fit_intercept=False)

    def log_sum(threshold):
        return penalties.LogSumPenalty(threshold, 1.0)

    def mcp(coefs, top):
        return np.maximum(top * steps - np.abs(coefs) / 3, 0)

    print(f"Linear path: n={N}, p={P}, {POINTS} points")
    y = X @ truth + noise
    top = np.abs(y @ X).max() / N
    ours(X, y)
    ours(X, y, concavity=1e-9)
    solver = solvers.AndersonCD(**options)
    quadratic = datafits.Quadratic()
    seconds, b = skglm_path(X, y, quadratic, lambda t: penalties.MCPenalty(t, 3.0), solver, top)
    show("skglm MCP", seconds, b, violation((y - b @ X.T) @ X / N, b, mcp(b, top)))
    seconds, b = skglm_path(X, y, quadratic, log_sum, solver, top)
    slope = top * steps / (1 + np.abs(b))
    show("skglm log-sum", seconds, b, violation((y - b @ X.T) @ X / N, b, slope))
    alphas = top * steps.ravel()
    seconds, b = timed(lambda: celer.celer_path(X, y, "lasso", alphas=alphas, tol=TOL)[1].T)
    show("celer lasso", seconds, b, violation((y - b @ X.T) @ X / N, b, top * steps))
    print(f"  {POINTS} passes over X {timed(lambda: [y @ X for _ in steps])[0]:27.3f} s")

    print("Logistic path")
    y = (rng.random(N) < expit(X @ truth)).astype(float)
    top = np.abs((y - 0.5) @ X).max() / N
    ours(X, y, classes=True)
    ours(X, y, classes=True, concavity=1e-9)
    # MCP is left out: it stops penalizing, and the classes become separable along this path.
    method = solvers.ProxNewton(**options)
    for name, penalty, slope in [
        ("log-sum", log_sum, lambda b: top * steps / (1 + abs(b))),
        ("lasso", penalties.L1, lambda b: top * steps),
    ]:
        seconds, b = skglm_path(X, 2 * y - 1, datafits.Logistic(), penalty, method, top)
        show(f"skglm {name}", seconds, b, violation((y - expit(b @ X.T)) @ X / N, b, slope(b)))

    print("Grouped path: groups of 5")
    groups = np.arange(P) // 5
    truth = np.isin(groups, rng.choice(P // 5, 6, replace=False)) * rng.choice([-1, 1], P)
    y = X @ truth + noise
    ours(X, y, groups)
    indices, pointers = grp_converter(5, P)
    top = np.linalg.norm((y @ X).reshape(-1, 5), axis=1).max() / N
    seconds, b = skglm_path(
        X,
        y,
        datafits.QuadraticGroup(pointers, indices),
        lambda t: penalties.WeightedGroupL2(t, np.ones(P // 5), pointers, indices),
        solvers.GroupBCD(**options),
        top,
    )
    slopes, blocks = ((y - b @ X.T) @ X / N).reshape(POINTS, -1, 5), b.reshape(POINTS, -1, 5)
    norms = np.linalg.norm(blocks, axis=2, keepdims=True)
    gap = np.linalg.norm(slopes - top * steps[..., None] * blocks / (norms + 1e-300), axis=2)
    show("skglm group lasso", seconds, b, (gap - top * steps * (norms[..., 0] == 0)).max())


def tuned():
    from sklearn.linear_model import LassoCV

    print("A whole tuned fit with all defaults, model included")
    rng = np.random.default_rng(0)
    cases = {f"toy, n={n}": toy(rng, n, 3)[:2] for n in (60, 120)}
    for n, p in (500, 50), (200, 1000):
        X = correlated(rng, n, p, 0.5)
        cases[f"n={n}, p={p}"] = X, X[:, :20:4].sum(axis=1) + rng.normal(size=n)
    for name, (X, y) in cases.items():
        runs = ((lambda X=X, y=y: eg.SparseRegression(X, y).find_map(progressbar=False)),)
        runs += (lambda X=X, y=y: LassoCV().fit(X, y),)
        a, b = (timed(run, 21 if X.size < 1e5 else 3)[0] for run in runs)
        print(f"  {name:16} find_map {1e3 * a:7.1f} ms   LassoCV {1e3 * b:7.1f} ms")


def startup():
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True)
    data = np.column_stack([X, y]).tobytes()
    clock = "import sys, time; raw = sys.stdin.buffer.read(); t = time.perf_counter()\n{}\n"
    fit = (
        "import numpy as np, epgig_pymc as eg; a = np.frombuffer(raw).reshape(-1, 11)\n"
        "eg.SparseRegression(a[:, :-1], a[:, -1]).find_map()"
    )

    # An installed package has its bytecode on disk.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}

    def once(code):
        command = [
            sys.executable,
            "-Wignore",
            "-c",
            clock.format(code) + "print(time.perf_counter() - t)",
        ]
        return float(subprocess.check_output(command, input=data, env=environment))

    once(fit)
    bare, whole = np.median([(once("import pymc"), once(fit)) for _ in range(5)], axis=0)
    print(f"import pymc {bare:.2f} s; to a tuned fit {whole:.2f} s: {whole / bare:.2f}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers' convergence warnings; violations are printed
    with threadpool_limits(1):
        for part in sys.argv[1:] or ["paths", "tuned", "startup"]:
            {"paths": paths, "tuned": tuned, "startup": startup}[part]()
