"""A fit to a folder of Parquet files, whose rows are never all in memory. Needs ".[dask]"."""

import tempfile

import dask.array as da
import dask.dataframe as dd

import epgig_pymc as eg

if __name__ == "__main__":
    rng = da.random.default_rng(0)
    names = [f"sensor{j}" for j in range(20)]
    table = dd.from_dask_array(
        rng.standard_normal((500_000, 21), chunks=(50_000, 21)), [*names, "y"]
    )
    table["y"] += 2 * table["sensor3"] - 0.02 * table["sensor11"]

    with tempfile.TemporaryDirectory() as folder:
        table.to_parquet(folder)
        table = dd.read_parquet(folder)
        fit = eg.SparseRegression(table, "y").find_map()
        print(fit)

        table = table.assign(predicted=fit.predict(table))  # lazy, like the table
        error = table["y"] - table["predicted"]
        print(f"Residual sd {error.std().compute():.3f}")
