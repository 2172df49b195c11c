"""The prior in a model of your own: Poisson counts with a random intercept per clinic."""

import arviz as az
import numpy as np
import pymc as pm

import epgig_pymc as eg

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X, clinic = rng.normal(size=(400, 30)), rng.integers(20, size=400)
    counts = rng.poisson(np.exp(0.5 + X[:, :3] @ [0.5, -0.4, 0.3] + rng.normal(0, 0.4, 20)[clinic]))

    with pm.Model(coords={"feature": [f"x{j}" for j in range(30)], "clinic": range(20)}):
        coef = eg.sparse_coefficients("coef", dims="feature", standard_error=counts.sum() ** -0.5)
        mean, spread = pm.Normal("mean", 0, 2), pm.HalfNormal("spread", 1)
        level = pm.Normal("level", mean, spread, dims="clinic")
        pm.Poisson("counts", pm.math.exp(level[clinic] + X @ coef), observed=counts)
        idata = pm.sample(chains=4, target_accept=0.9, random_seed=0)

    print(az.summary(idata, var_names=["spread", "coef"]).head(8).to_string())
    print("Divergences:", int(idata.sample_stats["diverging"].sum()))
