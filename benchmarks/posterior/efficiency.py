"""Effective draws per second of Gibbs, our NUTS and a regularised horseshoe; and Gibbs at scale.

    python -m benchmarks.posterior.efficiency ess --seeds 0 1
    python -m benchmarks.posterior.efficiency converge DATA_FOLDER
    python -m benchmarks.posterior.efficiency large DATA_FOLDER PROBLEM ... [--target-ess 400]
    python -m benchmarks.posterior.efficiency scale
    python -m benchmarks.posterior.efficiency cores [--draws 1000]
    python -m benchmarks.posterior.efficiency memory N P DRAWS [--var-names coef sigma]
    python -m benchmarks.posterior.efficiency bridge PYTHON_WITH_BAYESBRIDGE

Run with one BLAS thread. Times include warm-up and leave out compiling.
"""

import argparse
import resource
import subprocess
import tempfile
import threading
import time
import tracemalloc
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy import sparse

import epgig_pymc as eg
from benchmarks.map import glmnet as map_glmnet
from benchmarks.map.speed import timed
from benchmarks.posterior.common import diagnose, horseshoe, run_nutpie, simulate
from benchmarks.selection.sets import susie

RESPONSES = "fat", "sucrose", "flour", "water"  # of the cookie spectra


def gibbs(model, cores=1, **options):
    eg.sample_gibbs(1, tune=5, chains=1, progressbar=False, model=model)  # loads the kernels
    started = time.perf_counter()
    idata = eg.sample_gibbs(cores=cores, progressbar=False, model=model, **options)
    return idata, time.perf_counter() - started


def report(label, coef, sigma, seconds, note=""):
    ess, rhat = diagnose(coef, sigma)
    print(f"| {label} | {seconds:.1f} | {ess:.0f} | {ess / seconds:.1f} | {rhat:.3f} | {note} |")
    return ess / seconds


def efficiency(args):
    import nutpie

    print("| sampler | seconds | smallest ESS | per second | largest R-hat | |")
    for seed in args.seeds:
        X, y, _ = simulate(200, 1000, seed=seed)
        model, options = eg.SparseRegression(X, y), {"draws": 1000, "chains": args.chains}
        coef, sigma, divergences, seconds = horseshoe(X, y, seed=seed + 1, **options)
        peer = report(f"horseshoe, seed {seed}", coef, sigma, seconds, f"{divergences} divergences")

        idata, seconds = run_nutpie(nutpie.compile_pymc_model(model), seed=seed + 1, **options)
        note = f"{int(idata.sample_stats['diverging'].sum())} divergences"
        nuts = report("our NUTS", idata.posterior["coef"], idata.posterior["sigma"], seconds, note)

        idata, seconds = gibbs(model, random_seed=seed, **options)
        ours = report("Gibbs", idata.posterior["coef"], idata.posterior["sigma"], seconds)
        print(f"Times the horseshoe: NUTS {nuts / peer:.1f}, Gibbs {ours / peer:.1f}", flush=True)


def converge(args):
    cookie = pd.read_csv(args.data / "cookie.csv").query("split == 'train'")
    problems = {y: (cookie.filter(like="nm"), cookie[y]) for y in RESPONSES}
    problems["wide"] = simulate(100, 5000)[:2]
    print("| problem | seconds | smallest ESS | per second | largest R-hat | |")
    for name in args.problems:
        idata, seconds = gibbs(eg.SparseRegression(*problems[name]), args.cores, random_seed=0)
        note = f"{idata.sample_stats['n_sweeps'].values.mean():.1f} sweeps per draw"
        report(name, idata.posterior["coef"], idata.posterior["sigma"], seconds, note)


def scale(args):
    print("| n | p | stored entries | ms per sweep | ns per entry | peak bytes per entry |")
    shapes = (500, 5000), (5000, 5000), (500, 50_000)
    problems = [(n, p, None) for n, p in shapes] + [(10 * n, p, 0.01) for n, p in shapes]
    for n, p, density in problems:
        X, y, classes = map_glmnet.simulate(n, p, 10, bool(density), density)
        kind = eg.SparseLogisticRegression if classes else eg.SparseRegression
        options = {"tune": 100, "sweeps": 1, "chains": 1, "random_seed": 0, "var_names": ["beta"]}
        idata, _ = gibbs(kind(X, y), draws=100, **options)
        each = idata.posterior.attrs["sampling_time"] / 200
        tracemalloc.start()  # it slows sampling, so it has its own run
        gibbs(kind(X, y), draws=1, **options | {"tune": 5})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        cells = f"{1e3 * each:.1f} | {1e9 * each / X.size:.1f} | {peak / X.size:.0f}"
        print(f"| {n} | {p} | {X.size} | {cells} |", flush=True)


def registry(_):
    """Stack blocks of rows, since drawing all positions at once would take 13 GB."""
    n, p, rng = 72_489, 22_175, np.random.default_rng(0)
    options = {"density": 0.04, "rng": rng, "data_sampler": rng.standard_normal, "format": "csr"}
    heights = map(len, np.array_split(np.arange(n), 50))
    X = 5 * sparse.vstack([sparse.random_array((h, p), **options) for h in heights]).tocsc()
    return X, X[:, :20] @ rng.uniform(0.5, 1.5, 20) + rng.logistic(size=n) > 0, True


@contextmanager
def watched():
    """Yield a list of the bytes in use each second: workers included, shared pages counted once."""
    sizes, done, parent = [0.0], threading.Event(), psutil.Process()

    def watch():
        while not done.wait(1):
            with suppress(psutil.Error):  # a worker may just have ended
                sizes.append(sum(p.memory_full_info().pss for p in [parent, *parent.children()]))

    threading.Thread(target=watch, daemon=True).start()
    yield sizes
    done.set()


LARGE = {
    "linear": map_glmnet.CASES["linear_1000x10000"],
    "mice": map_glmnet.CASES["mice"],
    "logistic": lambda _: map_glmnet.simulate(100_000, 100, 10, True),
    "sparse": lambda _: map_glmnet.simulate(20_000, 5000, 20, True, 0.01),
    "registry": registry,
}


def large(args):
    print("| problem | seconds | smallest ESS | per second | largest R-hat | |")
    gibbs(eg.SparseRegression(*simulate(20, 5)[:2]), draws=10, tune=10)
    for name in args.problems:
        X, y, classes = LARGE[name](args.data)
        one_pass = timed(lambda X=X, y=y: X.T @ (y + 0.0), 21)[0]
        model = (eg.SparseLogisticRegression if classes else eg.SparseRegression)(X, y)
        names = ["coef", "intercept" if classes else "sigma"]
        options = {"draws": args.draws, "tune": args.draws // 2, "var_names": names}
        options |= {"cores": 2, "random_seed": 0, "progressbar": False}
        options |= {"target_ess": args.target_ess}
        with watched() as sizes:
            started = time.perf_counter()
            idata = eg.sample_gibbs(model=model, **options)
            seconds = time.perf_counter() - started
        note = (
            f"{idata.sample_stats['n_sweeps'].values.mean():.1f} sweeps, {max(sizes) / 1e9:.1f} GB"
        )
        rate = report(name, *(idata.posterior[each] for each in names), seconds, note)
        print(f"{2 / rate / one_pass:.0f} passes of {1e3 * one_pass:.1f} ms per effective draw")
        if name == "linear":
            print("susieR:", *(f"{answer.seconds:.1f} s" for answer in susie(X, [y], 40)))


def cores(args):
    model = eg.SparseRegression(*simulate(1000, 10_000, rho=0.5)[:2])
    options = {"draws": args.draws, "tune": args.draws // 2, "sweeps": 1, "random_seed": 0}
    # The two take turns, since a machine's speed drifts.
    seconds = [gibbs(model, count, **options)[1] for count in (2, 1, 2, 1, 2)]
    one, two = np.array(seconds[1::2]), np.array(seconds[::2])
    print(f"One core {one.round()} s, two {two.round()} s: {one.mean() / two.mean():.2f} times")


def memory(args):
    X, y, _ = simulate(args.n, args.p)
    model = eg.SparseRegression(X, y)
    chosen = {"var_names": args.var_names} if args.var_names else {}
    before = psutil.Process().memory_info().rss
    idata, seconds = gibbs(model, draws=args.draws, tune=10, sweeps=1, random_seed=0, **chosen)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    returned = sum(values.nbytes for values in idata.posterior.data_vars.values())
    sizes = {"X": X.nbytes, "draws": returned, "rise in peak resident size": peak}
    print(*(f"{name} {size / 1e6:.0f} MB" for name, size in sizes.items()), f"{seconds:.0f} s")


def bridge(args):
    X, y, _ = simulate(200, 1000)
    idata, seconds = gibbs(eg.SparseRegression(X, y, "bridge"), chains=1, random_seed=0)
    report("Gibbs", idata.posterior["coef"], idata.posterior["sigma"], seconds)
    script = Path(__file__).with_name("peer_bayesbridge.py")
    for method in "cholesky", "cg":
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := Path(folder, "run.npz"), X=X, y=y)
            subprocess.run([args.python, script, path, method], check=True)
            with np.load(path) as run:
                report(f"bayesbridge, {method}", run["coef"], run["sigma"], float(run["time"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    runs = {"ess": efficiency} | {
        f.__name__: f for f in (converge, large, scale, cores, memory, bridge)
    }
    parsers = {name: commands.add_parser(name) for name in runs}
    for name, run in runs.items():
        parsers[name].set_defaults(run=run)
    parsers["ess"].add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parsers["ess"].add_argument("--chains", type=int, default=2)
    parsers["converge"].add_argument("data", type=Path)
    parsers["converge"].add_argument(
        "--problems", nargs="+", default=["wide", "fat"], choices=["wide", *RESPONSES]
    )
    parsers["converge"].add_argument("--cores", type=int, default=1)
    parsers["large"].add_argument("data", type=Path)
    parsers["large"].add_argument("problems", nargs="+", choices=LARGE)
    parsers["large"].add_argument("--target-ess", type=int)
    for name in "large", "cores":
        parsers[name].add_argument("--draws", type=int, default=1000)
    for name in "n", "p", "draws":
        parsers["memory"].add_argument(name, type=int)
    parsers["memory"].add_argument("--var-names", nargs="+")
    parsers["bridge"].add_argument("python")
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
