"""What all priors share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Floats, Ints, RandomSeed
from epgig_pymc.priors.mixing import Mixing
from epgig_pymc.special import draw_exponential_power, draw_gig, epgig_penalty, gig_inverse_mean


class DefaultGamma(float):
    """The value of a `gamma` that was left out. It means something else than one given."""


@dataclass(frozen=True)
class Prior(ABC):
    r"""A scale mixture :math:`b \sim EP(0, \eta, q)`, :math:`\eta \sim GIG(\gamma, \beta, \alpha)`.

    A subclass is a frozen dataclass of its own parameters that says how they map to the GIG's.
    EM, NUTS and Gibbs need nothing else. A scale parameter left as None is learned.

    Examples
    --------
    >>> from epgig_pymc.priors import EPGIGPrior
    >>> EPGIGPrior(gamma=1.5, q=1, alpha=4, beta=1).weight([0, 3])
    array([2., 1.])
    """

    name: ClassVar[str]

    @abstractmethod
    def gig_parameters(self) -> tuple[Any, float | None, float | None, float]:
        """Return ``gamma, beta, alpha, q``, with None for a `beta` or `alpha` to be learned."""

    @abstractmethod
    def with_scales(self, beta: float, alpha: float) -> Prior:
        """Return this prior with its open parameters set to match the GIG's `beta`, `alpha`."""

    @property
    def parameters(self) -> dict[str, Any]:
        """The keyword arguments that rebuild this prior."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def is_proper(self) -> bool:
        """Whether the density has a finite integral, which sampling needs."""
        _, beta, alpha, _ = self.gig_parameters()
        return not (beta == 0 and alpha == 0)

    def penalty(self, b: ArrayLike) -> Floats:
        r"""Return :math:`-\log p(b)` at noise variance 1; up to a constant if improper."""
        gamma, beta, alpha, q = self._fixed("penalty")
        return epgig_penalty(np.abs(np.asarray(b, float)) ** q, 1.0, gamma, beta, alpha, q)

    def weight(self, b: ArrayLike) -> Floats:
        r"""Return the E-step weight :math:`E(1/\eta \mid b)` at noise variance 1.

        It is twice the derivative of the penalty in :math:`|b|^q`.
        """
        gamma, beta, alpha, q = self._fixed("weight")
        return gig_inverse_mean(gamma - 1 / q, beta + np.abs(np.asarray(b, float)) ** q, alpha)

    def draw(self, size: int | tuple[int, ...], random_seed: RandomSeed = None) -> Floats:
        """Return independent coefficients at noise variance 1."""
        self._require_proper()
        gamma, beta, alpha, q = self._fixed("draw")
        rng = np.random.default_rng(random_seed)
        return draw_exponential_power(rng, draw_gig(rng, gamma, beta, alpha, size), q)

    def _mixing(self, sizes: Ints) -> Mixing:
        """Return the mixing law for groups of these sizes; empty groups are left out."""
        gamma, beta, alpha, q = self.gig_parameters()
        if np.ndim(gamma):
            if len(gamma) != len(sizes):
                raise ValueError(
                    f"gamma has {len(gamma)} values but there are {len(sizes)} penalized groups. "
                    "Give one number, or one per group in order of first appearance."
                )
            gammas = np.array(gamma, float)
        else:
            # The shift keeps the posterior index gamma_l - p_l / q the same for all sizes, which
            # suits a mode. Its light tails would mislead a posterior that learns its scales.
            # Without alpha it would make the prior improper.
            shifted = alpha != 0 and not self._is_open_default
            gammas = gamma + shifted * (sizes - 1) / q
        return Mixing(gammas[sizes > 0], beta, alpha, q, float(np.mean(gamma)))

    @property
    def _is_open_default(self) -> bool:
        """Whether `gamma` and a scale were left out, so that all groups have the same `gamma`."""
        gamma, beta, alpha, _ = self.gig_parameters()
        return isinstance(gamma, DefaultGamma) and None in (beta, alpha)

    def _require_proper(self) -> None:
        if not self.is_proper:
            raise ValueError(
                f"The {self.name!r} prior is improper, and so is its posterior: it cannot be "
                "sampled. Use find_map(), or a proper prior such as prior='gdp'."
            )

    def _fixed(self, method: str) -> tuple[float, float, float, float]:
        gamma, beta, alpha, q = self.gig_parameters()
        if beta is None or alpha is None:
            missing = " and ".join(k for k, v in self.parameters.items() if v is None)
            raise ValueError(f"{method} needs a value for {missing}; this prior leaves it open.")
        if np.ndim(gamma):
            raise ValueError(f"{method} is for one coefficient; give a single gamma.")
        return gamma, beta, alpha, q

    def _check(self, name: str, rule: str, *, learnable: bool = False) -> None:
        """Store the field `name` as a float, or raise if it breaks the rule."""
        value = getattr(self, name)
        if (value is None and learnable) or (name == "gamma" and self._is_open_default):
            return
        if name == "gamma" and hasattr(value, "keys"):
            raise TypeError(
                "gamma is not matched to groups by label. Give a list, in the order in which "
                "the groups first appear among the columns."
            )
        if name == "gamma" and np.ndim(value) == 1 and len(value):
            checked: Any = tuple(check_number(name, item, rule) for item in value)
        else:
            checked = check_number(name, value, rule)
        object.__setattr__(self, name, checked)
