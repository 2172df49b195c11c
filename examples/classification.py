"""Diagnose breast cancer from a few of 30 measurements."""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

import epgig_pymc as eg

if __name__ == "__main__":
    data = load_breast_cancer(as_frame=True)
    labels = data.target_names[data.target]
    X, X_test, y, y_test = train_test_split(data.data, labels, random_state=0)

    with eg.SparseLogisticRegression(X, y) as model:
        fit = eg.find_map()
        idata = eg.sample_gibbs(random_seed=0)

    print(fit)
    print(f"Test accuracy of the MAP:       {np.mean(fit.predict(X_test) == y_test):.3f}")
    print(f"Test accuracy of the posterior: {np.mean(model.predict(X_test, idata) == y_test):.3f}")
    print(f"Probability of {model.classes[1]}, with 90% intervals:")
    print(model.predict_interval(X_test.head(), idata).round(3))
