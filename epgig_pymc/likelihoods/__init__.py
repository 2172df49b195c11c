"""A class per family of responses: all that the rest of the package knows about it."""

from __future__ import annotations

from typing import Any

from epgig_pymc.likelihoods.base import Likelihood
from epgig_pymc.likelihoods.bernoulli import Bernoulli
from epgig_pymc.likelihoods.gaussian import Gaussian

FAMILIES: dict[str, type[Likelihood]] = {kind.name: kind for kind in (Gaussian, Bernoulli)}


def make_likelihood(family: str | None, classes: Any) -> Likelihood:
    """Return the family's likelihood. Files that name none are told apart by their classes."""
    return FAMILIES[family or (Gaussian if classes is None else Bernoulli).name](classes)
