"""From the ``prior=`` argument and its keywords to a prior object."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from epgig_pymc.priors import families
from epgig_pymc.priors.base import Prior

# Each name with the keywords that its class fixes, and that a user therefore cannot give.
NAMED: dict[str, tuple[type[Prior], tuple[str, ...]]] = {
    "epgig": (families.EPGIGPrior, ()),
    "gt": (families.GeneralizedTPrior, ()),
    "gdp": (families.GDPPrior, ("q",)),
    "epgamma": (families.EPGammaPrior, ()),
    "bridge": (families.BridgePrior, ("gamma", "q")),
    "jeffreys": (families.JeffreysPrior, ()),
}
HYPERPARAMETERS = "gamma", "q", "alpha", "beta", "tau", "lam"


def make_prior(prior: str | Prior, **keywords: Any) -> Prior:
    """Return the prior that the arguments describe; a keyword that is None was left out."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if isinstance(prior, Prior):
        if given:
            raise ValueError(
                f"{', '.join(given)} cannot be given beside a prior object. "
                f"Set it in {type(prior).__name__}(...) instead."
            )
        return prior
    if not isinstance(prior, str) or prior not in NAMED:
        raise ValueError(
            f"prior={prior!r} is unknown. Use one of {', '.join(map(repr, NAMED))}, "
            "or an object from epgig_pymc.priors."
        )
    family, fixed = NAMED[prior]
    known = [field.name for field in fields(family)]
    if lacking := [name for name in given if name not in known]:
        takes = ", ".join(name for name in known if name not in fixed)
        raise ValueError(f"prior={prior!r} has no {' or '.join(lacking)}; it takes {takes}.")
    return family(**given)
