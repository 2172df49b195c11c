"""A sparse fit and a posterior for the diabetes data, from one model."""

import arviz as az
import pymc as pm
from sklearn.datasets import load_diabetes

import epgig_pymc as eg

if __name__ == "__main__":  # parallel chains may import this file again
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)

    # Light tails suit these few columns. Leave out all three keywords for the default prior.
    with eg.SparseRegression(X, y, prior="epgig", gamma=1.5, q=1) as model:
        idata = pm.sample(chains=4, random_seed=0)
        fit = eg.find_map()

    table = az.summary(idata, var_names=["coef", "intercept", "sigma"], round_to=3)
    table.insert(0, "MAP", [*fit.coef, fit.intercept, fit.sigma])
    print(table.round(3).filter(regex="^(?!mcse)").to_string())

    ax = eg.plot_coefficients(idata, fit, standardized=True, model=model)
    ax.figure.savefig("diabetes.png", dpi=130, bbox_inches="tight")
    print("Saved diabetes.png")
