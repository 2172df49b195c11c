"""Select whole cubic curves and whole categorical columns."""

import numpy as np
import pandas as pd

import epgig_pymc as eg

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    raw = pd.DataFrame(rng.uniform(-2, 2, (300, 4)), columns=["dose", "age", "weight", "height"])
    X = pd.DataFrame({f"{name}^{k}": raw[name] ** k for name in raw for k in (1, 2, 3)})
    X["site"] = rng.choice(["north", "south", "west"], 300)
    y = 2 * np.sin(raw["dose"] + 0.7) + (X["site"] == "west") + rng.normal(0, 0.5, 300)

    groups = [name.split("^")[0] for name in X]
    with eg.GroupSparseRegression(X, y, groups) as model:
        fit = eg.find_map()
        idata = eg.sample_gibbs(random_seed=0)

    print("Kept:", fit.kept_groups)
    print(eg.effect_probability(idata, 0.2, by="group", standardized=True, model=model))
