"""From a table to the features that a paper could report."""

import numpy as np
import pandas as pd

import epgig_pymc as eg

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 50))).add_prefix("marker")
    X["marker11"] = X["marker10"] + 0.05 * rng.normal(size=300)  # the data cannot tell these apart
    X["age"] = rng.normal(50, 10, 300)
    y = 0.4 * X["marker2"] - 0.5 * X["marker10"] + 0.05 * X["age"] + rng.normal(size=300)

    with eg.SparseRegression(X, y, unpenalized=["age"]):
        idata = eg.sample_gibbs(random_seed=0)
        print(eg.select_features(idata, fdr=0.1))
        print(eg.credible_sets(idata))
        eg.plot_inclusion(idata).figure.savefig("discoveries.png")
