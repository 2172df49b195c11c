"""The paper's priors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from epgig_pymc.priors.base import DefaultGamma, Prior

_GIG = tuple[Any, float | None, float | None, float]
DEFAULT_GAMMA = DefaultGamma(-0.5)


@dataclass(frozen=True)
class EPGIGPrior(Prior):
    r"""The EP-GIG prior, ``prior="epgig"``.

    .. math:: p(b) \propto (\beta + |b|^q)^{\nu/2}
              K_\nu\big(\sqrt{\alpha(\beta + |b|^q)}\big), \quad \nu = \gamma - 1/q

    Parameters
    ----------
    gamma : float or sequence of float, default -0.5
        Smaller values give a sharper peak and heavier tails. A sequence has one per group.
        `GroupSparseRegression` says what a single one means for a group.
    q : float in (0, 2], default 1
        The exponent: 1 mixes Laplace distributions, 2 mixes normals.
    alpha, beta : float, optional
        `alpha` cuts off the tails and `beta` rounds the peak. Learned when left out.

    Examples
    --------
    >>> EPGIGPrior(gamma=0.5, q=1, alpha=1)  # the paper's Method 1
    EPGIGPrior(gamma=0.5, q=1.0, alpha=1.0, beta=None)
    """

    name: ClassVar[str] = "epgig"
    gamma: float | tuple[float, ...] = DEFAULT_GAMMA
    q: float = 1.0
    alpha: float | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        self._check("gamma", "finite")
        self._check("q", "in (0, 2]")
        self._check("alpha", "zero or positive", learnable=True)
        self._check("beta", "zero or positive", learnable=True)
        for scale, side, fits in ("alpha", "negative", np.less), ("beta", "positive", np.greater):
            if getattr(self, scale) == 0 and not np.all(fits(self.gamma, 0)):
                raise ValueError(
                    f"{scale}=0 is a proper prior only for {side} gamma; got gamma={self.gamma}. "
                    f"Give a positive {scale}, or use prior='jeffreys' for the improper limit."
                )

    def gig_parameters(self) -> _GIG:
        """Return ``gamma, beta, alpha, q``."""
        return self.gamma, self.beta, self.alpha, self.q

    def with_scales(self, beta: float, alpha: float) -> Prior:
        """Return this prior with `beta` and `alpha` set."""
        return replace(self, beta=beta, alpha=alpha)


@dataclass(frozen=True)
class GeneralizedTPrior(Prior):
    r"""The generalized t prior, ``prior="gt"``: an inverse gamma mixture.

    .. math:: p(b) \propto (1 + \lambda |b|^q / \tau)^{-(\tau/2 + 1/q)}

    Parameters
    ----------
    tau : float, default 1
        Degrees of freedom.
    lam : float, optional
        Inverse scale. Learned when left out.
    q : float in (0, 2], default 1
        2 gives Student's t.

    Examples
    --------
    >>> GeneralizedTPrior(tau=1, lam=1, q=2).weight(1.0).item()  # Cauchy
    1.0
    """

    name: ClassVar[str] = "gt"
    tau: float = 1.0
    lam: float | None = None
    q: float = 1.0

    def __post_init__(self) -> None:
        self._check("tau", "positive")
        self._check("lam", "positive", learnable=True)
        self._check("q", "in (0, 2]")

    def gig_parameters(self) -> _GIG:
        """Return ``-tau / 2, tau / lam, 0, q``."""
        return -self.tau / 2, None if self.lam is None else self.tau / self.lam, 0.0, self.q

    def with_scales(self, beta: float, alpha: float) -> Prior:
        """Return this prior with ``lam = tau / beta``."""
        # Dividing twice would round a given value.
        return self if beta == self.gig_parameters()[1] else replace(self, lam=self.tau / beta)


@dataclass(frozen=True)
class GDPPrior(GeneralizedTPrior):
    r"""The generalized double Pareto prior, ``prior="gdp"``: the generalized t at ``q=1``.

    .. math:: p(b) = \frac{\lambda}{4} (1 + \lambda |b| / \tau)^{-(\tau/2 + 1)}

    Examples
    --------
    >>> GDPPrior(tau=1, lam=2).weight(0.0).item()
    6.0
    """

    name: ClassVar[str] = "gdp"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.q != 1:
            raise ValueError(f"prior='gdp' fixes q=1; for q={self.q} use prior='gt'.")


@dataclass(frozen=True)
class EPGammaPrior(Prior):
    r"""The EP-gamma prior, ``prior="epgamma"``; the normal-gamma prior at ``q=2``.

    .. math:: p(b) \propto |b|^{q\nu/2} K_\nu\big(\sqrt{\alpha |b|^q}\big),
              \quad \nu = \gamma - 1/q

    Parameters
    ----------
    gamma : float or sequence of float, default 1.5
        Positive. At or below ``1/q`` the density has a pole at 0.
    q : float in (0, 2], default 1
    alpha : float, optional
        Inverse scale. Learned when left out.

    Examples
    --------
    >>> EPGammaPrior(gamma=1, q=2, alpha=4).weight(1.0).item()  # Laplace
    2.0
    """

    name: ClassVar[str] = "epgamma"
    gamma: float | tuple[float, ...] = 1.5
    q: float = 1.0
    alpha: float | None = None

    def __post_init__(self) -> None:
        self._check("gamma", "positive")
        self._check("q", "in (0, 2]")
        self._check("alpha", "positive", learnable=True)

    def gig_parameters(self) -> _GIG:
        """Return ``gamma, 0, alpha, q``."""
        return self.gamma, 0.0, self.alpha, self.q

    def with_scales(self, beta: float, alpha: float) -> Prior:
        """Return this prior with `alpha` set."""
        return replace(self, alpha=alpha)


@dataclass(frozen=True)
class BridgePrior(EPGammaPrior):
    r"""The :math:`\ell_{1/2}` prior, ``prior="bridge"``: EP-gamma at ``gamma=1.5, q=1``.

    .. math:: p(b) = \frac{\alpha}{4} \exp\big(-\sqrt{\alpha |b|}\big)

    Examples
    --------
    >>> BridgePrior(alpha=4).penalty(1.0).round(6).item()
    2.0
    """

    name: ClassVar[str] = "bridge"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.gamma, self.q) != (1.5, 1):
            raise ValueError(
                "prior='bridge' fixes gamma=1.5 and q=1, which mix to the l1/2 penalty; "
                f"for gamma={self.gamma}, q={self.q} use prior='epgamma'."
            )


@dataclass(frozen=True)
class JeffreysPrior(Prior):
    r"""The improper EP-Jeffreys prior, ``prior="jeffreys"``, for the MAP only.

    .. math:: p(b) \propto 1 / |b|, \qquad E(1/\eta \mid b) = 2 / (q |b|^q)

    Parameters
    ----------
    q : float in (0, 2], default 1
        At 1, each EM step is an adaptive lasso.

    Examples
    --------
    >>> JeffreysPrior(q=1).weight(4.0).item()
    0.5
    """

    name: ClassVar[str] = "jeffreys"
    q: float = 1.0

    def __post_init__(self) -> None:
        self._check("q", "in (0, 2]")

    def gig_parameters(self) -> _GIG:
        """Return ``0, 0, 0, q``."""
        return 0.0, 0.0, 0.0, self.q

    def with_scales(self, beta: float, alpha: float) -> Prior:
        """Return this prior, which has no scale."""
        return self
