"""Posterior modes by the paper's EM algorithm."""

from epgig_pymc.em.results import MAPResult, PathResult, Selection

__all__ = ["MAPResult", "PathResult", "Selection"]
