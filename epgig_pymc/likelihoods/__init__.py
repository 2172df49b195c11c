"""A class per family of responses: all that the rest of the package knows about it."""

from __future__ import annotations

from typing import Any

from epgig_pymc.likelihoods.base import Likelihood
from epgig_pymc.likelihoods.bernoulli import Bernoulli
from epgig_pymc.likelihoods.binomial import Binomial
from epgig_pymc.likelihoods.cox import Cox
from epgig_pymc.likelihoods.gamma import Gamma
from epgig_pymc.likelihoods.gaussian import Gaussian
from epgig_pymc.likelihoods.multinomial import Multinomial
from epgig_pymc.likelihoods.negbinomial import NegativeBinomial
from epgig_pymc.likelihoods.ordinal import Ordinal
from epgig_pymc.likelihoods.poisson import Poisson
from epgig_pymc.likelihoods.student import Student

FAMILIES: dict[str, type[Likelihood]] = {
    kind.name: kind
    for kind in (
        Gaussian,
        Student,
        Bernoulli,
        Binomial,
        Poisson,
        NegativeBinomial,
        Multinomial,
        Cox,
        Ordinal,
        Gamma,
    )
}


def make_likelihood(family: str | None, classes: Any) -> Likelihood:
    """Return the family's likelihood. Files that name none are told apart by their classes."""
    return FAMILIES[family or (Gaussian if classes is None else Bernoulli).name](classes)


def check_family(family: Any, **arguments: Any) -> type[Likelihood]:
    """Return the family of this name, if the `arguments` that are not None are its own."""
    if not isinstance(family, str) or family not in FAMILIES:
        raise ValueError(f"family must be one of {', '.join(map(repr, FAMILIES))}; got {family!r}.")
    for name, value in arguments.items():
        if value is not None and name not in FAMILIES[family].arguments:
            owners = " or ".join(repr(key) for key in FAMILIES if name in FAMILIES[key].arguments)
            raise ValueError(f"{family=} has no {name}. Leave it out, or use family={owners}.")
    return FAMILIES[family]
