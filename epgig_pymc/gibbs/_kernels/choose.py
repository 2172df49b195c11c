"""The list of kernels that a posterior gets."""

from __future__ import annotations

import numpy as np

from epgig_pymc.gibbs._kernels.active import ActiveScans
from epgig_pymc.gibbs._kernels.base import Kernel, StandardError, normal_error
from epgig_pymc.gibbs._kernels.conditional import ConjugateScales, SliceHyperparameters
from epgig_pymc.gibbs._kernels.corrected import CorrectedProposals
from epgig_pymc.gibbs._kernels.groups import RescaleGroups, ShiftClasses
from epgig_pymc.gibbs._kernels.hamiltonian import FullHamiltonian, LargeHamiltonian
from epgig_pymc.gibbs._kernels.hyperparameters import Noncentred, RescalePredictor, prior_directions
from epgig_pymc.gibbs._kernels.information import RowAverages
from epgig_pymc.gibbs._kernels.joint import JointDraw
from epgig_pymc.gibbs._kernels.jump import ModeJump
from epgig_pymc.gibbs._kernels.latents import GivenLatents
from epgig_pymc.gibbs._kernels.local import LocalScales
from epgig_pymc.gibbs._kernels.shape import FamilyParameters
from epgig_pymc.gibbs._kernels.tall import LaplaceProposals
from epgig_pymc.gibbs._kernels.terms import CollapsedTerm, ShiftLevels, WhitenedTerm, sheared_error
from epgig_pymc.gibbs._loops.hyper import BETA
from epgig_pymc.gibbs._loops.local import LARGEST_GROUP
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.likelihoods.augmentation import has_latents

_SEPARABLE = 0.25  # columns per observation; at 0.5, most labellings can be separated (Cover 1965)


def choose_kernels(target: TargetDensity) -> list[Kernel]:
    """Return new kernels for one chain, in the order of a sweep."""
    if target.terms:
        return _with_terms(target)
    if target.likelihood.is_quadratic:
        return _normal(target) if target.n_columns else [SliceHyperparameters()]
    learns = target.learns_shape or target.known_variance is None
    own: list[Kernel] = [FamilyParameters(target)] if learns else []
    if not target.n_columns:
        return own
    if target.likelihood.has_noise:
        # On wide data the hyperparameters take most of a sweep, and the latents hold the rest back.
        extra = range(2 * ActiveScans.suits(target))
        scans = [GivenLatents(target, [LocalScales(target)]) for _ in extra]
        return [*own, GivenLatents(target, _normal(target)), *scans]
    if LaplaceProposals.suits(target):
        tall = LaplaceProposals(target, _without_noise(target))
        return [tall, ConjugateScales(), SliceHyperparameters(), *own]
    return _without_noise(target) + own


def _with_terms(target: TargetDensity) -> list[Kernel]:
    shift, terms = ShiftLevels(target), range(len(target.terms))
    last: list[Kernel] = [shift] if shift.pairs else []
    if target.likelihood.is_quadratic:
        designs = [
            each.design(1.0, each.response(target.design.y)) for each in target.decompositions
        ]
        return [CollapsedTerm(k, target, _normal(target.normal(designs[k]))) for k in terms] + last
    last += [FamilyParameters(target)] if target.learns_shape or not target.known_variance else []
    if target.likelihood.has_noise:
        return [CollapsedTerm(k, target, _normal(target)) for k in terms] + last
    averages = RowAverages(target, whole=True)
    if target.likelihood.saturation and target.n_penalized > _SEPARABLE * target.n:
        # No normal model is close to nearly separated classes, so the plain kernels run too.
        each = [WhitenedTerm(k, averages, [CorrectedProposals(target, averages)], 4) for k in terms]
        return [averages, *each, *_without_noise(target), *last]

    def moves() -> list[Kernel]:
        return [
            CorrectedProposals(target, averages),
            LargeHamiltonian(averages),
            ConjugateScales(sheared_error),
            SliceHyperparameters(),
            *_noncentred(target, sheared_error),
            *_big_groups(target),
        ]

    each = [WhitenedTerm(k, averages, moves()) for k in terms]
    return [averages, *each, RescalePredictor(target), *last]


def _normal(target: TargetDensity) -> list[Kernel]:
    wide = ActiveScans.suits(target)
    return [
        *_jumps(target),
        LocalScales(target),
        JointDraw(target),
        ConjugateScales(normal_error),
        SliceHyperparameters(),
        *([ActiveScans(target)] if wide else _noncentred(target, normal_error)),
        *_big_groups(target),
    ]


def _without_noise(target: TargetDensity) -> list[Kernel]:
    averages = RowAverages(target)
    moves: list[Kernel]
    if target.has_many_classes:
        moves = [FullHamiltonian(averages), ShiftClasses()]
    elif has_latents(target.likelihood, target.weights):
        moves = [
            GivenLatents(target, [LocalScales(target), JointDraw(target)]),
            LargeHamiltonian(averages),
        ]
    else:
        moves = [CorrectedProposals(target, averages), LargeHamiltonian(averages)]
    return [
        averages,
        *_jumps(target),
        *moves,
        ConjugateScales(averages.error),
        SliceHyperparameters(),
        *_noncentred(target, averages.error),
        RescalePredictor(target),
        *_big_groups(target),
    ]


def _noncentred(target: TargetDensity, error: StandardError) -> list[Kernel]:
    directions = prior_directions(target)
    if BETA in target.learned and (target.gamma < 0).all():
        # Heavy tails: beta sets the size of the many small scales, and the few large pin alpha.
        directions[0] = np.eye(3)[BETA]
    return [Noncentred(direction, error) for direction in directions[:1]]


def _jumps(target: TargetDensity) -> list[Kernel]:
    jump = ModeJump(target)
    return [jump] if jump.blocks else []


def _big_groups(target: TargetDensity) -> list[Kernel]:
    """Return a kernel for the groups that no scan integrates out."""
    big = np.flatnonzero(np.diff(target.starts) > (0 if target.has_many_classes else LARGEST_GROUP))
    return [RescaleGroups(big)] if len(big) else []
