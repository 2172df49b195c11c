import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def table():
    """Sorted by site, so that no partition has every level. One column has the mean 1e9."""
    rng = np.random.default_rng(0)
    n = 3000
    table = pd.DataFrame(rng.normal(size=(n, 6)), columns=list("abcdef"))
    table["b"] += 0.8 * table["a"]
    table["clock"] = 1e9 + rng.normal(size=n)
    table["flat"] = 0.1
    table["site"] = np.sort(rng.choice(["york", "bath", "hull"], n))[::-1]
    table["w"] = rng.integers(0, 3, n)
    table["shift"] = rng.normal(size=n)
    table["mean"] = (
        5 + 2 * table["a"] - table["d"] + (table["clock"] - 1e9) + (table["site"] == "hull")
    )
    table["noise"] = rng.normal(size=n)
    table["y"] = table["mean"] + table["noise"]
    return table
