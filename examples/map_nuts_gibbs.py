"""One density, three algorithms, on the paper's simulation."""

import numpy as np
import pymc as pm

import epgig_pymc as eg

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    correlation = 0.5 ** np.abs(np.subtract.outer(range(8), range(8)))
    X = rng.multivariate_normal(np.zeros(8), correlation, 120)
    y = X @ [3, 1.5, 0, 0, 2, 0, 0, 0] + rng.normal(0, 3, 120)

    # With alpha and beta both given, nothing is tuned and all three share one posterior.
    with eg.SparseRegression(X, y, alpha=1, beta=0.2):
        fit = eg.find_map()
        nuts = pm.sample(chains=4, random_seed=0)
        gibbs = eg.sample_gibbs(random_seed=0)

    table = eg.compare_fits(map=fit, nuts=nuts, gibbs=gibbs)
    print(table.filter(regex="^map|^(nuts|gibbs)_(mean|ess_bulk)|^z_").round(2).to_string())
