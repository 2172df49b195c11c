"""Latent variables that make a likelihood normal. Gibbs needs them only for a family with noise."""

from __future__ import annotations

from abc import ABC, abstractmethod

from numpy.random import Generator

from epgig_pymc._utils.types import Floats

_MOST_LATENTS, _FEW_LATENTS = 8, 5000  # per row, and in all


class Augmentation(ABC):
    """A second base class, for a family that has such latents."""

    @abstractmethod
    def working(
        self, rng: Generator, y: Floats, w: Floats, linear: Floats
    ) -> tuple[Floats, Floats]:
        """Draw latents, and return the weights and response of the normal model given them."""

    def serves(self, weights: Floats) -> bool:
        """Tell whether `working` can serve these weights at a fair cost."""
        return True


class PolyaGamma(Augmentation):
    """Latents of logistic trials (Polson, Scott and Windle 2013), one for each unit of weight."""

    def serves(self, weights: Floats) -> bool:
        return bool(weights.sum() <= _MOST_LATENTS * len(weights) + _FEW_LATENTS)


def has_latents(family: object, weights: Floats) -> bool:
    """Tell whether the family has an augmentation that serves these weights."""
    return isinstance(family, Augmentation) and family.serves(weights)
