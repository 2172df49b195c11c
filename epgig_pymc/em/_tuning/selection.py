"""The record of a selection."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epgig_pymc._utils.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Selection:
    """The candidates that `find_map` compared, one array element for each.

    Attributes
    ----------
    rule : str
        What `select` was: "auto", "cv", "cv1se", "bic" or "ebic".
    criterion : str
        What `scores` measure. Smaller is better.
    thresholds, concavities : ndarray of shape (points,)
        Each candidate's place on the grid; see `find_path`.
    scores, standard_errors : ndarray of shape (points,)
        A score is NaN if the candidate could not be judged. Under "auto" the standard error is
        that of the difference from the best score. It is 0 for an information criterion.
    n_nonzero : ndarray of int, shape (points,)
        Nonzero coefficients of the fit to all rows.
    unconverged : ndarray of int, shape (points,)
        How many fits of the candidate, folds included, did not converge.
    chosen : int
        Position of the winner.
    n_folds : int
        0 if there was no cross-validation.
    """

    rule: str
    criterion: str
    thresholds: Floats
    concavities: Floats
    scores: Floats
    standard_errors: Floats
    n_nonzero: Ints
    unconverged: Ints
    chosen: int
    n_folds: int

    def to_frame(self) -> pd.DataFrame:
        """Return one row per candidate."""
        return pd.DataFrame(
            {
                "concavity": self.concavities,
                "threshold": self.thresholds,
                "n_nonzero": self.n_nonzero,
                "score": self.scores,
                "standard_error": self.standard_errors,
                "unconverged": self.unconverged,
                "chosen": np.arange(len(self.scores)) == self.chosen,
            }
        )
