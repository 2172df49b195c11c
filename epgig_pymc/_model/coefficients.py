"""The prior alone, for a user's own PyMC model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from numbers import Real

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from epgig_pymc._model.hierarchy import Hints, add_hierarchy
from epgig_pymc._model.whitening import Quadratic
from epgig_pymc._utils.checks import check_count
from epgig_pymc._utils.types import Floats, Ints, Tensor
from epgig_pymc.priors import Prior
from epgig_pymc.priors.lookup import make_prior
from epgig_pymc.priors.mixing import hyperpriors

# In standard errors. Collinear columns mix slowly below this, and chains diverge at twice it.
_WIDTH = 2.0


def sparse_coefficients(
    name: str,
    shape: int | tuple[int] | None = None,
    *,
    dims: str | tuple[str] | None = None,
    prior: str | Prior = "epgig",
    gamma: float | Sequence[float] | None = None,
    q: float | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    tau: float | None = None,
    lam: float | None = None,
    groups: Sequence[Hashable] | None = None,
    sigma: Tensor = 1.0,
    standard_error: ArrayLike = 0.1,
) -> Tensor:
    r"""Add a vector of coefficients with an EP-GIG prior to the open PyMC model.

    .. math:: b_j \sim EP(0, \sigma^2 \eta_j, q), \quad \eta_j \sim GIG(\gamma, \beta, \alpha)

    It comes with the sampling geometry of `SparseRegression`. The model also gains
    ``{name}_eta`` and the learned hyperparameters, whose hyperpriors expect large effects to be
    of order 1: standardise the predictors. `inclusion_probability`, `select_features`,
    `credible_sets` and `sparse_summary` take the model and its draws.

    Parameters
    ----------
    name : str
    shape : int, optional
        The number of coefficients. It can also come from `dims` or `groups`.
    dims : str, optional
        A dimension of the model.
    prior, gamma, q, alpha, beta, tau, lam
        As in `SparseRegression`.
    groups : sequence, optional
        A label per coefficient. A group shares one :math:`\eta`.
    sigma : float or tensor, default 1
        A scalar noise sd to tie a given `alpha` or `beta` to, as in the paper's linear model.
    standard_error : float or array-like, default 0.1
        Roughly how precisely the data fix one coefficient when the others are known: for
        standardised columns, ``sigma / sqrt(n)`` in a linear model, ``2.5 / sqrt(n)`` in a
        logistic one and ``1 / sqrt(y.sum())`` in a Poisson one. It changes how well NUTS mixes,
        never the posterior.

    Returns
    -------
    TensorVariable
        The coefficients, a free random variable.

    Examples
    --------
    >>> import numpy as np, pymc as pm, epgig_pymc as eg
    >>> X, counts = np.ones((4, 3)), [0, 2, 1, 5]
    >>> with pm.Model() as model:
    ...     b = eg.sparse_coefficients("b", 3, standard_error=1 / np.sqrt(sum(counts)))
    ...     y = pm.Poisson("y", pm.math.exp(X @ b), observed=counts)
    >>> [variable.name for variable in model.free_RVs]
    ['b_alpha0', 'b_beta0', 'b_eta', 'b']
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError("sparse_coefficients must be called inside a `with pm.Model():` block.")
    prior = make_prior(prior, gamma=gamma, q=q, alpha=alpha, beta=beta, tau=tau, lam=lam)
    prior._require_proper()
    p = _length(model, shape, dims, groups)
    group_of = np.arange(p) if groups is None else _group_positions(groups)
    errors = _standard_errors(standard_error, p)
    if (isinstance(sigma, Real) and not 0 < float(sigma) < np.inf) or pt.as_tensor(sigma).ndim:
        raise ValueError(f"sigma must be one positive number or a scalar variable; got {sigma}.")

    mixing = prior._mixing(np.bincount(group_of))
    quadratic = Quadratic.independent(np.full(p, (_WIDTH * errors) ** -2.0))
    hints = Hints(np.zeros(p), quadratic, np.zeros(p, bool))
    b = add_hierarchy(
        name,
        mixing,
        hyperpriors(mixing, 1.0),
        group_of,
        pt.as_tensor(sigma).astype("float64") ** 2,
        lambda: hints,
        noise=1.0,
        prefix=f"{name}_",
        dims=dims,
        group_dims=dims if groups is None else None,
    )
    b.tag.sparse_groups = None if groups is None else list(groups)  # the reports look for this
    return b


def _length(model: pm.Model, shape: object, dims: object, groups: Sequence | None) -> int:
    lengths = {}
    if shape is not None:
        lengths["shape"] = check_count("shape", _only(shape, "shape"))
    if dims is not None:
        dim = _only(dims, "dims")
        if dim in model.dim_lengths:
            lengths["dims"] = int(model.dim_lengths[dim].eval(mode="FAST_COMPILE"))
        elif shape is None and groups is None:
            raise ValueError(f"dims={dim!r} is not in the model's coords. Add it, or give shape.")
    if groups is not None:
        lengths["groups"] = len(groups)
    if not lengths:
        raise ValueError("Give the number of coefficients through shape, dims or groups.")
    if len(set(lengths.values())) > 1:
        told = ", ".join(f"{source} says {length}" for source, length in lengths.items())
        raise ValueError(f"The number of coefficients is unclear: {told}.")
    return next(iter(lengths.values()))


def _only(value: object, argument: str) -> object:
    if not isinstance(value, tuple | list):
        return value
    if len(value) != 1:
        raise ValueError(f"{argument} must describe a vector; got {value!r}. Reshape afterwards.")
    return value[0]


def _group_positions(groups: Sequence[Hashable]) -> Ints:
    if isinstance(groups, dict):
        raise TypeError("groups must be a sequence with a label per coefficient, not a mapping.")
    positions, _ = pd.factorize(pd.Series(list(groups), dtype=object))
    if np.any(positions < 0):
        raise ValueError(f"groups has no label at position {np.argmin(positions)}; give it one.")
    return positions


def _standard_errors(values: ArrayLike, p: int) -> Floats:
    errors = np.array(values, float)
    if errors.shape not in ((), (p,)) or not np.all(np.isfinite(errors) & (errors > 0)):
        raise ValueError(f"standard_error must be one positive number, or {p} of them.")
    return errors
