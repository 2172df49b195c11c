"""Five signals among 2000 columns, with 200 rows. Age is always kept."""

import numpy as np
import pandas as pd

import epgig_pymc as eg

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 2000))).add_prefix("gene")
    X["age"] = rng.uniform(20, 80, 200)
    y = X.iloc[:, :5] @ [3, -2, 2, 1.5, -1] + 0.05 * X["age"] + rng.normal(size=200)

    with eg.SparseRegression(X, y, unpenalized=["age"]) as model:
        fit = eg.find_map()
        idata = eg.sample_gibbs(random_seed=0)

    print(fit)
    print(eg.effect_probability(idata, 0.25).nlargest(7))
    ax = eg.plot_coefficients(idata, fit, standardized=True, model=model)
    ax.figure.savefig("wide.png", bbox_inches="tight")
    print("Saved wide.png")
