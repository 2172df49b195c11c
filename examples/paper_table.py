"""From a table with gaps, factors and clusters to a paper's table of odds ratios, and a figure."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import epgig_pymc as eg


def trial(n=800):
    """Return made-up patients of 25 clinics. Age, arm and marker matter."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 4)), columns=["marker", "bmi", "pulse", "sodium"])
    table["age"], table["clinic"] = rng.normal(55, 12, n), rng.integers(25, size=n)
    table["arm"] = rng.choice(["control", "drug"], n)
    table["smoking"] = rng.choice(["never", "former", "current"], n)
    risk = ((table.age - 50) / 15) ** 2 + 0.8 * table.marker - (table.arm == "drug") - 1
    table["relapse"] = risk + rng.normal(0, 0.5, 25)[table.clinic] > rng.logistic(size=n)
    return table.mask((rng.random(table.shape) < 0.1) & table.columns.isin(["marker", "smoking"]))


if __name__ == "__main__":
    formula = "relapse ~ . - age + ns(age, df=4) + (1 | clinic)"
    with eg.SparseLogisticRegression.from_formula(
        formula, trial(), unpenalized="arm", missing="impute"
    ) as model:
        idata = eg.sample_gibbs(random_seed=0)
        print(model)
        print(eg.select_features(idata, fdr=0.1, by="group"))
        print(eg.compare_fits(adjusted=idata, exponentiate=True, prob=0.95).round(2).to_string())
        _, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
        eg.plot_effect(idata, "age", ax=axes[0])
        eg.plot_effect(idata, "arm", ax=axes[1])
    plt.savefig("effects.png", dpi=110)
