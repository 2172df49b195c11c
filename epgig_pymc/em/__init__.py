"""Posterior modes by the paper's EM algorithm."""

from epgig_pymc.em._find_map import find_map, fit_problem
from epgig_pymc.em._find_path import find_path
from epgig_pymc.em._one_step import one_step
from epgig_pymc.em.results import MAPResult, PathResult, Selection

__all__ = [
    "MAPResult",
    "PathResult",
    "Selection",
    "find_map",
    "find_path",
    "fit_problem",
    "one_step",
]
