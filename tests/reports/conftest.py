import matplotlib
import numpy as np
import pytest
import xarray as xr

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    import matplotlib.pyplot as plt

    yield
    plt.close("all")


@pytest.fixture(scope="session")
def normal_draws():
    """Independent normal draws, whose every summary is known."""

    def make(names, mean, sd, seed=0, shape=(4, 1000), **scalars):
        rng = np.random.default_rng(seed)
        variables = {
            "coef": (("chain", "draw", "feature"), rng.normal(mean, sd, (*shape, len(names))))
        }
        for name, value in scalars.items():
            variables[name] = ("chain", "draw"), np.full(shape, float(value))
        coords = {"chain": range(shape[0]), "draw": range(shape[1]), "feature": list(names)}
        return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)})

    return make
