"""From a file of z-scores and a file of LD to the variants that may be causal."""

import numpy as np
import pandas as pd

import epgig_pymc as eg


def write_files(n, n_reference, p=40):
    """Simulate a study in which rs10 and rs30 are causal, and a panel of other people."""
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(2, n + n_reference, p))
    for j in range(1, p):
        latent[..., j] = 0.98 * latent[..., j - 1] + 0.2 * latent[..., j]
    people = pd.DataFrame((latent > 0.5).sum(axis=0)).add_prefix("rs")
    study, panel = people[:n], people[n:]
    r = study.corrwith(0.2 * study["rs10"] - 0.15 * study["rs30"] + rng.normal(size=n))
    (r * np.sqrt((n - 2) / (1 - r**2))).rename("z").round(3).to_csv("z.csv", index_label="variant")
    panel.corr().round(4).to_csv("ld.csv")


if __name__ == "__main__":
    write_files(n=20_000, n_reference=500)

    z = pd.read_csv("z.csv", index_col="variant")["z"]
    R = pd.read_csv("ld.csv", index_col=0)
    with eg.SparseRegression.from_zscores(z, R, n=20_000, n_reference=500) as model:
        print(model)
        idata = eg.sample_gibbs(chains=2, random_seed=0)
        print(eg.credible_sets(idata))
        eg.plot_inclusion(idata).figure.savefig("fine_mapping.png")
