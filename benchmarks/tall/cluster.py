"""Data taller than memory, on a local Dask cluster of two workers with 3 GB each.

    python -m benchmarks.tall.cluster lazy [--rows 40000000]
    python -m benchmarks.tall.cluster parquet EMPTY_FOLDER [--rows 8000000]
    python -m benchmarks.tall.cluster restart [--rows 4000000]
    python -m benchmarks.tall.cluster columns
    python -m benchmarks.tall.cluster draws

The first two time a tuned fit beside Dask's own X.T @ X, on a tenth of the rows and on all.
"restart" kills a worker halfway. "columns" times the reduction of one partition as p grows.
"draws" times both samplers on rows in memory.
"""

import argparse
import logging
import os
import signal
import threading
import time
from contextlib import contextmanager

import dask.array as da
import dask.dataframe as dd
import numpy as np
import psutil
from distributed import Client

import epgig_pymc as eg

P, PARTITION = 100, 100_000
TRUTH = {3: 1.0, 17: -0.5, 42: 0.1, 64: -0.02, 99: 0.01}
SUPPORT = [f"x{j}" for j in TRUTH]


def simulate(n, p=P):
    rng = da.random.default_rng(0)
    X = rng.standard_normal((n, p), chunks=(PARTITION, p))
    return X, sum(b * X[:, j] for j, b in TRUTH.items()) + rng.standard_normal(n, chunks=PARTITION)


def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "3GB"}
    return Client(**options, dashboard_address=None, silence_logs=logging.CRITICAL)


@contextmanager
def measured(client):
    """Yield a dict that gains the seconds, and the peak GB of a worker and of this process."""
    workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    found, done = {"worker": 0.0, "client": 0.0}, threading.Event()

    def watch():
        while not done.wait(0.05):
            for name, processes in ("worker", workers), ("client", [psutil.Process()]):
                found[name] = max(found[name], *(p.memory_info().rss / 1e9 for p in processes))

    (thread := threading.Thread(target=watch)).start()
    started = time.perf_counter()
    try:
        yield found
    finally:
        found["seconds"] = time.perf_counter() - started
        done.set()
        thread.join()


def fit(X, y):
    return eg.SparseRegression(X, y, progressbar=False).find_map(progressbar=False)


def compare(cases):
    print("Rows | GB | Seconds | X.T @ X | Ratio | Worker GB | Its | Client GB | True support")
    with cluster() as client:
        fit(*simulate(2 * PARTITION))  # compiles, and imports the package on the workers
        for n, X, y, array in cases:
            with measured(client) as ours:
                found = fit(X, y)
            with measured(client) as peer:
                (array.T @ array).compute()
            print(
                f"{n:,} | {8e-9 * n * P:.1f} | {ours['seconds']:.1f} | {peer['seconds']:.1f} | "
                f"{ours['seconds'] / peer['seconds']:.2f} | {ours['worker']:.2f} | "
                f"{peer['worker']:.2f} | {ours['client']:.2f} | "
                f"{found.support == SUPPORT or found.support}",
                flush=True,
            )


def lazy(options):
    rows = options.rows or 40_000_000
    compare((n, X, y, X) for n in (rows // 10, rows) for X, y in [simulate(n)])


def parquet(options):
    rows, names = options.rows or 8_000_000, [f"x{j}" for j in range(P)]
    X, y = simulate(rows)
    with cluster():
        table = dd.from_dask_array(da.hstack([X, y[:, None]]).rechunk({1: -1}), [*names, "y"])
        table.to_parquet(options.folder, write_index=False)
    table = dd.read_parquet(options.folder)

    def case(share):
        part = table.partitions[: table.npartitions // share]
        array = part[names].to_dask_array(lengths=[PARTITION] * part.npartitions)
        return part.npartitions * PARTITION, part, "y", array

    compare(map(case, (10, 1)))


def restart(options):
    X, y = simulate(options.rows or 4_000_000)
    with cluster() as client:
        fit(*simulate(2 * PARTITION))
        with measured(client) as calm:
            first = fit(X, y)
        before = set(client.run(os.getpid).values())
        threading.Timer(calm["seconds"] / 2, os.kill, (min(before), signal.SIGKILL)).start()
        started, second = time.perf_counter(), fit(X, y)
        seconds = time.perf_counter() - started
        lost = len(before - set(client.run(os.getpid).values()))
    gap = np.abs(first.coef - second.coef).max()
    print(f"{calm['seconds']:.1f} s; with {lost} worker killed {seconds:.1f} s; coef differ {gap}")


def columns(_):
    print("Columns | Rows | Seconds to reduce | X.T @ X | Seconds to tune | Peak GB")
    fit(*simulate(1000))
    for p in 100, 1000, 3000:
        X, y = (part.persist(scheduler="synchronous") for part in simulate(50_000, p))
        times = [time.perf_counter()]
        model = eg.SparseRegression(X, y, progressbar=False)
        times.append(time.perf_counter())
        (X.T @ X).compute()
        times.append(time.perf_counter())
        model.find_map(progressbar=False)
        seconds = " | ".join(f"{each:.2f}" for each in np.diff([*times, time.perf_counter()]))
        print(f"{p} | {len(X):,} | {seconds} | {psutil.Process().memory_info().rss / 1e9:.1f}")


def draws(_):
    import nutpie

    from benchmarks.posterior.common import run_nutpie

    print("Rows | Seconds to construct and start | Gibbs, ms per sweep | NUTS, us per gradient")
    quiet = {"chains": 1, "sweeps": 1, "tune": 200, "random_seed": 0, "progressbar": False}
    for n in 1000, 1000, 1_000_000:  # the first compiles
        X, y = (part.compute() for part in simulate(n))
        times = [time.perf_counter()]
        model = eg.SparseRegression(X, y)
        for count in 1000, 1000, 11_000:
            eg.sample_gibbs(count, model=model, **quiet)
            times.append(time.perf_counter())
        first, short, long = np.diff(times)
        idata, seconds = run_nutpie(nutpie.compile_pymc_model(model), chains=1, tune=5, seed=0)
        steps = float(idata.sample_stats["n_steps"].sum())
        print(f"{n:,} | {first:.1f} | {(long - short) / 10:.2f} | {1e6 * seconds / steps:.0f}")


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (lazy, parquet, restart, columns, draws)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--rows", type=int)
    arguments = parser.parse_args()
    tasks[arguments.task](arguments)
