"""scikit-learn estimators over `find_map` and `sample_gibbs`."""

from epgig_pymc._estimators.classifier import EPGIGClassifier
from epgig_pymc._estimators.regressor import EPGIGRegressor

__all__ = ["EPGIGClassifier", "EPGIGRegressor"]
