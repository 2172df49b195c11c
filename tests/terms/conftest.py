import numpy as np
import pandas as pd
import pytest

from benchmarks.families.problems import respond


def clustered(family="gaussian", n=240, levels=30, sd=0.8, seed=0):
    """Return a table in which x0 and x1 matter and x4 is constant within g; y; and the keywords."""
    rng = np.random.default_rng(seed)
    X, g = rng.normal(size=(n, 5)), np.arange(n) % levels
    X[:, 4] = rng.normal(size=levels)[g]
    width = (3,) * (family == "multinomial")
    linear = rng.normal(0, sd, (levels, *width))[g]
    linear += np.multiply.outer(X[:, 0] - X[:, 1], [1.5, 0, -1.5] if width else 1.0)
    table = pd.DataFrame(X).add_prefix("x").assign(g=[f"site {k}" for k in g])
    if family == "gaussian":
        return table, linear + rng.normal(size=n), {}
    if family in ("bernoulli", "ordinal"):
        cuts = [0.0] if family == "bernoulli" else [-1.0, 0.0, 1.5]
        return table, np.searchsorted(cuts, linear + rng.logistic(size=n)), {"family": family}
    if family == "gamma":
        return table, rng.gamma(3, np.exp(linear) / 3), {"family": family}
    return table, *respond(family, linear, rng)


@pytest.fixture(name="clustered", scope="session")
def _clustered():
    return clustered
