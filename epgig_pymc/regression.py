"""The three model classes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from epgig_pymc import em
from epgig_pymc._model.predictive import PredictiveModel
from epgig_pymc._posterior.prediction import name_filled
from epgig_pymc._posterior.problem import Problem
from epgig_pymc.data import build_dataset, check_family
from epgig_pymc.data.labels import name_classes, name_events
from epgig_pymc.data.tall.statistics import dataset_from_statistics
from epgig_pymc.data.tall.zscores import dataset_from_zscores
from epgig_pymc.priors import Prior
from epgig_pymc.priors.lookup import HYPERPARAMETERS, make_prior

_SHOWN = 8  # feature names in a repr
_NEED_ROWS = {"weights", "offset", "clusters", "strata", "missing", "unseen"}
_NO_GROUPS = "groups is None. Give a label per column, or use SparseRegression."


def own_settings(
    family: str, sigma: Any, noise_prior: Any, nu: Any, dispersion: Any, trials: Any
) -> dict[str, Any]:
    """Return the problem's settings that belong to the family, if it has all that were given."""
    given = {"sigma": sigma, "nu": nu, "dispersion": dispersion, "trials": trials}
    check_family(family, noise_prior=None if noise_prior == "weak" else noise_prior, **given)
    return {"sigma": sigma, "noise_prior": noise_prior, "shape": dispersion if nu is None else nu}


class _SparseModel(PredictiveModel):
    def find_map(self, **options: Any) -> em.MAPResult:
        """Return the sparse posterior mode; see `epgig_pymc.find_map` for the options."""
        return em.find_map(self, **options)

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Construct the model from a formula and a table of raw rows.

        A term's columns are one group, so a spline or a factor is selected whole. New rows are raw
        rows too, and use the stored knots and levels.

        Parameters
        ----------
        formula : str
            With ``.``, ``+``, ``-``, ``:``, ``*``, ``/``, ``**``, names in backticks, functions
            such as ``np.log(x)``, ``bs(x, df=5)`` and ``C(x)``, ``offset(x)`` and ``strata(x)``.
            Clusters are ``(1 | g)``, ``(1 | a/b)`` and ``(0 + x | g)``. The responses
            ``Surv(time, event)``, ``Surv(start, stop, event)``, ``cbind(successes, failures)`` and
            ``y | trials(n)`` imply their family. The dot leaves out columns with such a role.
        data : pandas or Polars DataFrame
        **options
            The keywords of the class. `unpenalized` and `groups` take terms.

        Examples
        --------
        >>> import numpy as np, pandas as pd, epgig_pymc as eg
        >>> rng = np.random.default_rng(0)
        >>> table = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "c"])
        >>> table["y"] = table.a * table.b + 0.3 * rng.normal(size=300)
        >>> model = eg.SparseRegression.from_formula("y ~ (a + b + c)**2", table)
        >>> model.find_map(progressbar=False).kept_groups
        ('a:b',)
        """
        from formulaic.utils.context import capture_context

        from epgig_pymc.data.formula.reading import read_formula

        arguments = read_formula(formula, data, options, capture_context(1) or {})
        if arguments["strata"] is None:
            del arguments["strata"]
        if issubclass(cls, GroupSparseRegression):
            arguments.setdefault("groups", {})
        return cls(**arguments)

    def find_path(self, **options: Any) -> em.PathResult:
        """Return the modes along a path; see `epgig_pymc.find_path` for the options."""
        return em.find_path(self, **options)

    def _facts(self) -> list[str]:
        problem, data = self._problem, self._problem.data
        names = data.schema.feature_names
        size = f"{data.reduced.n_rows if data.reduced else len(data.y)} rows, {len(names)} features"
        if np.any(problem.sparse.group_sizes > 1):
            size += f" in {len(problem.sparse.group_sizes)} groups"
        if len(problem.free):
            size += f", {len(problem.free)} unpenalized"
        values = ", ".join(
            f"{name} learned" if value is None else f"{name}={value}"
            for name, value in problem.prior.parameters.items()
        )
        shown = ", ".join(map(str, names[:_SHOWN])) + (", ..." if len(names) > _SHOWN else "")
        if data.family != "gaussian" and isinstance(self, SparseRegression):
            size += f", family {data.family}"
        facts = [f"{type(self).__name__}: {size}", f"prior {problem.prior.name}({values})"]
        if data.reduced:
            tuning = "" if data.reduced.fold_of.any() else "; tuned by the extended BIC"
            facts.append(f"holds cross-products, and no rows{tuning}")
        facts += [f"formula {data.schema.formula.text}"] if data.schema.formula else []
        facts += [
            f"clusters {each.name}, {len(each.levels)} levels" for each in data.schema.clusters
        ]
        facts += [
            f"strata {each.name}, {len(each.levels)} levels"
            for each in [data.schema.strata]
            if each
        ]
        facts += ["with a background"] * problem.background + name_filled(data.schema)
        facts += data.schema.notes
        return [*facts, *name_classes(data.classes), *name_events(data.events), f"features {shown}"]

    def __repr__(self) -> str:
        return "\n".join(self._facts())

    def _repr_html_(self) -> str:
        return f"<p>{'<br>'.join(map(escape, self._facts()))}</p>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # PyMC registers a printer of its own for every Model


class SparseRegression(_SparseModel):
    r"""Regression with an EP-GIG prior, as a ``pm.Model``.

    In the default `family`,

    .. math::

        y \sim N(a + Xb, \sigma^2), \quad b_j \sim EP(0, \sigma^2 \eta_j, q), \quad
        \eta_j \sim GIG(\gamma, \beta, \alpha)

    Inside its ``with`` block, ``pm.sample()`` and `sample_gibbs` draw from the posterior and
    `find_map` gives a mode with exact zeros. Draws hold ``coef`` (dim ``feature``),
    ``intercept`` and ``sigma`` in the units of `X` and `y`.

    Parameters
    ----------
    X : table, array or sparse matrix of shape (n, p)
        Predictors. A categorical column becomes dummies that are selected together. A Dask
        DataFrame or array is reduced to its cross-products at once, and its rows are not kept.
    y : str or array-like of shape (n,)
        Numbers, counts or labels. For "cox", two columns: the time, and 1 if it ended in the event;
        or three: start, stop and event. For "ordinal", numbers or an ordered categorical.
        Like `weights`, `offset` and `trials`, it can be the name of a column of `X`, which then is
        no predictor. That is the way to give them with a Dask table.
    prior : str or Prior, default "epgig"
        "epgig", "gt", "gdp", "epgamma", "bridge", "jeffreys" (MAP only), or an object from
        `epgig_pymc.priors`.
    family : str, default "gaussian"
        Or "student", "bernoulli", "binomial", "poisson", "negbinomial", "gamma", "multinomial",
        "ordinal" or "cox". The links are the identity, the logit and the log.
    gamma : float or sequence, optional
        The GIG's index, or one per group. The default is -0.5, or 1.5 for "epgamma".
    q : float in (0, 2], optional
        The exponent. The default is 1.
    alpha, beta : float, optional
        The GIG's scales. One that is left out is learned: the samplers give it a hyperprior,
        and `find_map` selects it.
    tau, lam : float, optional
        Degrees of freedom (default 1) and inverse scale (learned) of "gt" and "gdp".
    groups : sequence or mapping, optional
        A label per column, or a mapping of names. A group shares one :math:`\eta`.
    unpenalized : sequence, optional
        Names or positions of columns that are always kept and never shrunk.
    weights : str or array-like of shape (n,), optional
        Frequency weights: 2 repeats a row and 0 deletes it. Scale sampling weights to a mean of 1.
    offset : str or array-like of shape (n,), optional
        A known term of the linear predictor, such as the log of an exposure. For "multinomial"
        it has a column per class.
    standardize : bool, default True
        Put the prior on unit-variance columns and `y`, so that units do not matter.
    fit_intercept : bool, default True
        "cox" never has one, and the cutpoints of "ordinal" always hold one.
    sigma : float, optional
        A known noise sd, in the units of `y`. For "student" it is the scale.
    noise_prior : {"weak", "flat"}, default "weak"
        The prior on :math:`\sigma^2`: exponential with mean twice the variance of `y`, or the
        paper's improper flat one. A known `sigma` needs neither.
    nu : float, optional
        The degrees of freedom of "student". Left out, they are learned.
    dispersion : float, optional
        Of "negbinomial", whose variance is ``mu + mu**2 / dispersion``, or of "gamma", whose
        variance is ``mu**2 / dispersion``. Left out, it is learned.
    trials : int, str or array-like of shape (n,), default 1
        Of "binomial", whose `y` counts the successes.
    clusters : name, position or a list of them, optional
        Columns of `X` that say which rows belong together, nested or crossed. Each gives a normal
        random intercept with a learned ``cluster_sd``, and is no feature.
    strata : name, position or a list of them, optional
        For "cox": columns of `X` with a baseline hazard for each combination of their levels.
    background : bool, default False
        Give every penalized column a small normal effect too, with one learned variance. That
        usually predicts better. ``coef`` is then the whole effect, and ``sparse_coef`` the part
        that lists and supports speak of.
    missing : {"raise", "impute"}, default "raise"
        Fill each gap in `X`, in new rows too, with its regression on the other columns. Each
        column that has gaps gains a feature ``name[missing]``.
    unseen : {"raise", "average"}, default "raise"
        Give a new level of a categorical column the average effect of the training rows.
    progressbar : bool, default True
        Show a bar while a Dask collection is read.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 6))
    >>> y = 3 * X[:, 0] - 2 * X[:, 4] + rng.normal(size=200)
    >>> with eg.SparseRegression(X, y):
    ...     fit = eg.find_map(progressbar=False)
    >>> fit.coef[["x0", "x4"]].round().tolist()
    [3.0, -2.0]
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        prior: str | Prior = "epgig",
        *,
        family: str = "gaussian",
        gamma: float | Sequence[float] | None = None,
        q: float | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        tau: float | None = None,
        lam: float | None = None,
        groups: Any = None,
        unpenalized: Any = (),
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        sigma: float | None = None,
        noise_prior: str = "weak",
        nu: float | None = None,
        dispersion: float | None = None,
        trials: ArrayLike | None = None,
        clusters: Any = None,
        strata: Any = None,
        background: bool = False,
        missing: str = "raise",
        unseen: str = "raise",
        progressbar: bool = True,
    ) -> None:
        prior = make_prior(prior, gamma=gamma, q=q, alpha=alpha, beta=beta, tau=tau, lam=lam)
        own = own_settings(family, sigma, noise_prior, nu, dispersion, trials)
        check_family(family, strata=strata)
        data = build_dataset(
            X,
            y,
            groups=groups,
            unpenalized=unpenalized,
            weights=weights,
            offset=offset,
            trials=trials,
            family=family,
            fit_intercept=fit_intercept,
            clusters=clusters,
            strata=strata,
            missing=missing,
            unseen=unseen,
            progressbar=progressbar,
        )
        super().__init__(
            Problem(data, prior, standardize, fit_intercept, background=background, **own)
        )

    @classmethod
    def from_statistics(
        cls,
        XtX: Any,
        Xty: ArrayLike,
        yty: float,
        n: int,
        *,
        x_mean: ArrayLike | None = None,
        y_mean: float | None = None,
        **options: Any,
    ) -> Self:
        r"""Construct the model from the cross-products of centred data, without any rows.

        The likelihood sees the data only through
        :math:`\|y - Xb\|^2 = y^\top y - 2 b^\top X^\top y + b^\top X^\top X b`, so the
        posterior is that of the rows. There are no folds: `find_map` tunes by the extended BIC.

        Parameters
        ----------
        XtX : table or array of shape (p, p)
            A table's columns name the features.
        Xty : array-like of shape (p,)
            A Series is matched to those by name.
        yty : float
        n : int
            The number of observations.
        x_mean : array-like of shape (p,), optional
        y_mean : float, optional
            The means that were taken off. Without them, the intercept and predictions are for
            centred data.
        **options
            `prior` and the keywords of `SparseRegression`, but for `weights` and `offset`.

        Raises
        ------
        ValueError
            If no data could have produced the statistics.

        Examples
        --------
        >>> import numpy as np, epgig_pymc as eg
        >>> XtX = 1000 * np.array([[1.0, 0.5], [0.5, 1.0]])
        >>> model = eg.SparseRegression.from_statistics(XtX, [2000, 1000], 5000, n=1000)
        >>> model.find_map(progressbar=False).coef.round(1).tolist()
        [2.0, 0.0]
        """
        read = partial(dataset_from_statistics, XtX, Xty, yty, n, x_mean, y_mean)
        return cls._without_rows(lambda **layout: (read(**layout), {}), options)

    @classmethod
    def from_zscores(
        cls, z: Any, R: Any, n: int, *, n_reference: int | None = None, **options: Any
    ) -> Self:
        r"""Construct the model from a study's z-scores and an LD matrix, for fine-mapping.

        With each z shrunk by :math:`\sqrt{(n - 1) / (z^2 + n - 2)}`,

        .. math:: z \sim N\left(\sqrt{n}\, R b,\ \sigma^2 (s R + \lambda I)\right).

        The effects :math:`b` are standardized. For the study's own LD :math:`s = 1` and
        :math:`\lambda` is the rounding of `R`. For a panel of :math:`B` people :math:`\sigma = 1`,
        :math:`s = 1 + n b^\top R b / B` at a stepwise fit, and :math:`\lambda = 3 s / B`. Both are
        raised if `z` demands it. Printing the model shows them, and what was repaired.

        Parameters
        ----------
        z : array-like of shape (p,)
            Each variant's marginal effect over its standard error. A Series is matched to a
            labelled `R` by name, and names the variants of an unlabelled one.
        R : table or array of shape (p, p)
            Signed correlations, of the same alleles. It may be rounded, singular or slightly
            indefinite.
        n : int
            The number of people in the study.
        n_reference : int, optional
            The number of people behind `R`. None says that they are the study's own.
        **options
            As in `from_statistics`.

        Warns
        -----
        UserWarning
            If a variant's z contradicts its neighbours'. That z is left out, and the variant
            remains a candidate. Also if `z` and `R` disagree more than `n_reference` explains.

        Examples
        --------
        >>> import epgig_pymc as eg
        >>> R = [[1, 0.8, 0.1], [0.8, 1, 0.2], [0.1, 0.2, 1]]
        >>> model = eg.SparseRegression.from_zscores([10, 8.1, 0.7], R, 10_000, n_reference=500)
        >>> model.find_map(progressbar=False).coef.round(2).tolist()
        [0.1, 0.0, 0.0]
        """
        read = partial(dataset_from_zscores, z, R, n, n_reference, sigma=options.get("sigma"))
        return cls._without_rows(read, options)

    @classmethod
    def _without_rows(cls, read: Callable[..., tuple[Any, dict]], options: dict[str, Any]) -> Self:
        """Construct it from the data set that `read` returns, and the settings that go with it."""
        if per_row := sorted(options.keys() & _NEED_ROWS):
            cure = "Apply it when computing the statistics"
            cure = "Give them to SparseRegression" if per_row[0] in ("clusters", "strata") else cure
            raise TypeError(f"{per_row[0]} needs rows. {cure}.")
        if issubclass(cls, GroupSparseRegression) and options.get("groups") is None:
            raise ValueError(_NO_GROUPS)
        given = inspect.signature(SparseRegression.__init__).bind(None, None, None, **options)
        given.apply_defaults()
        settings = given.arguments
        if settings["family"] != "gaussian":
            raise ValueError("Only family='gaussian' is fixed by cross-products; others need rows.")
        check_family(
            "gaussian", **{name: settings[name] for name in ("nu", "dispersion", "trials")}
        )
        prior = make_prior(settings["prior"], **{name: settings[name] for name in HYPERPARAMETERS})
        layout = {name: settings[name] for name in ("groups", "unpenalized", "fit_intercept")}
        data, own = read(**layout)
        names = "standardize", "fit_intercept", "sigma", "noise_prior", "background"
        return cls._from_problem(Problem(data, prior, **{k: settings[k] for k in names} | own))


class GroupSparseRegression(SparseRegression):
    r"""Linear regression whose columns are kept or dropped in groups.

    .. math::

        b_j \sim EP(0, \sigma^2 \eta_l, q) \text{ for } j \text{ in group } l, \quad
        \eta_l \sim GIG(\gamma_l, \beta, \alpha)

    One given `gamma` stands for :math:`\gamma_l = \gamma + (p_l - 1)/q` in a group of :math:`p_l`
    columns, which gives every group the same E-step; where that would be improper
    (:math:`\alpha = 0`) it is not shifted. The default `gamma` is shifted too, but not where the
    samplers learn a scale: they need heavy tails, and use -0.5 in every group. At ``q=1`` a kept
    group can still hold zeros.

    Parameters
    ----------
    X, y, prior
        As in `SparseRegression`.
    groups : sequence or mapping
        A label per column, a mapping from column names to labels, or one from labels to lists
        of column names.
    **options
        The keywords of `SparseRegression`.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 6))
    >>> y = X[:, :3] @ [1, 2, 3] + rng.normal(size=200)
    >>> model = eg.GroupSparseRegression(X, y, groups=list("aaabbb"))
    >>> model.find_map(progressbar=False).kept_groups
    ('a',)
    """

    def __init__(
        self, X: Any, y: Any, groups: Any, prior: str | Prior = "epgig", **options: Any
    ) -> None:
        if groups is None:
            raise ValueError(_NO_GROUPS)
        super().__init__(X, y, prior, groups=groups, **options)


class SparseLogisticRegression(_SparseModel):
    r"""Binary logistic regression with an EP-GIG prior, as a ``pm.Model``.

    .. math::

        P(y = 1) = \operatorname{expit}(a + Xb), \quad b_j \sim EP(0, \eta_j, q), \quad
        \eta_j \sim GIG(\gamma, \beta, \alpha)

    Parameters
    ----------
    X : table, array or sparse matrix of shape (n, p)
        A Dask collection is loaded if it fits in memory, and refused otherwise.
    y : str or array-like of shape (n,)
        Any two labels, or the name of their column in `X`. Class 1 is the later one of an ordered
        categorical, and otherwise the one that sorts last.
    prior, gamma, q, alpha, beta, tau, lam
        As in `SparseRegression`.
    groups, unpenalized, weights, offset, standardize, fit_intercept
        As in `SparseRegression`; the offset is on the log-odds scale.
    clusters, background, missing, unseen
        As in `SparseRegression`.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 6))
    >>> y = np.where(3 * X[:, 0] + rng.logistic(size=300) > 0, "ill", "healthy")
    >>> fit = eg.SparseLogisticRegression(X, y).find_map(progressbar=False)
    >>> fit.predict([[2, 0, 0, 0, 0, 0]]).tolist()
    ['ill']
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        prior: str | Prior = "epgig",
        *,
        gamma: float | Sequence[float] | None = None,
        q: float | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        tau: float | None = None,
        lam: float | None = None,
        groups: Any = None,
        unpenalized: Any = (),
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        clusters: Any = None,
        background: bool = False,
        missing: str = "raise",
        unseen: str = "raise",
    ) -> None:
        prior = make_prior(prior, gamma=gamma, q=q, alpha=alpha, beta=beta, tau=tau, lam=lam)
        data = build_dataset(
            X,
            y,
            groups=groups,
            unpenalized=unpenalized,
            weights=weights,
            offset=offset,
            fit_intercept=fit_intercept,
            family="bernoulli",
            clusters=clusters,
            missing=missing,
            unseen=unseen,
        )
        super().__init__(Problem(data, prior, standardize, fit_intercept, background=background))
