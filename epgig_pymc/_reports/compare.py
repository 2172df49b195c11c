"""One table of several fits."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import arviz as az
import numpy as np
import pandas as pd

from epgig_pymc._posterior.prediction import PointFit, ratio_name
from epgig_pymc._reports.reading import as_dataset, coefficients, intervals, posterior_of
from epgig_pymc._utils.types import Floats
from epgig_pymc.data import as_index
from epgig_pymc.data.labels import listing, repeated
from epgig_pymc.likelihoods import FAMILIES

_MIN_DRAWS = 4  # ArviZ's diagnostics need this many


def compare_fits(
    *,
    prob: float | None = None,
    var_names: str | Sequence[str] = "coef",
    exponentiate: bool = False,
    **fits: Any,
) -> pd.DataFrame:
    r"""Return one row per coefficient, with MAP results and posterior summaries side by side.

    Two samplers of one posterior should differ by Monte Carlo error alone, so that

    .. math:: z = (\bar b_1 - \bar b_2) / \sqrt{\mathrm{MCSE}_1^2 + \mathrm{MCSE}_2^2}

    is about standard normal.

    Parameters
    ----------
    prob : float, optional
        The intervals' probability. The default, and the kind of interval, are those of
        ``az.summary``; the table's ``attrs["interval"]`` names them.
    var_names : str or sequence of str, default "coef"
        Add scalars such as "intercept" and "sigma" to give them rows too.
    exponentiate : bool, default False
        Report :math:`e^b`, headed ``name_odds_ratio``, ``name_rate_ratio``, ``name_hazard_ratio``
        or ``name_mean_ratio``. For draws that is the exponential of the mean and of the interval's
        ends, and the sd and MCSE, which are those of :math:`b`, are left out.
    **fits : MAPResult, SparseSummary, InferenceData or DataTree
        Each keyword names its columns. Features are matched by name.

    Returns
    -------
    pandas.DataFrame
        ``name`` for a point estimate; ``name_mean``, ``_sd``, ``_lower``, ``_upper``,
        ``_mcse_mean``, ``_ess_bulk`` and ``_r_hat`` for draws; ``z_first_second`` for each pair
        of samplers. ESS and R-hat are NaN for a coefficient that is fixed at 0, and R-hat is
        NaN for a single chain.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] + rng.normal(size=200)):
    ...     fit = eg.find_map(progressbar=False)
    ...     idata = eg.sample_gibbs(200, chains=1, random_seed=0, progressbar=False)
    >>> table = eg.compare_fits(map=fit, gibbs=idata)
    >>> table.loc["x0", ["map", "gibbs_mean"]].round().tolist()
    [3.0, 3.0]
    """
    if not fits:
        raise TypeError("compare_fits needs named fits, as in compare_fits(map=fit, nuts=idata).")
    ratios = {name: _ratio(fit, name, var_names) for name, fit in fits.items() if exponentiate}
    index, values = _rows(fits, [var_names] if isinstance(var_names, str) else list(var_names))
    columns: list[tuple[str, Floats]] = []
    summaries: dict[str, dict[str, Floats]] = {}
    attrs = {}
    for name, array in values.items():
        if array.ndim == 1:
            columns.append((f"{name}_{ratios[name]}", np.exp(array)) if ratios else (name, array))
            continue
        summaries[name], attrs["interval"] = _summarize(array, prob, name)
        shown = summary = summaries[name]
        if ratios:
            heads = {ratios[name]: "mean", "lower": "lower", "upper": "upper"}
            shown = {head: np.exp(summary[key]) for head, key in heads.items()}
            shown |= {key: summary[key] for key in ("ess_bulk", "r_hat")}
        columns += [(f"{name}_{key}", column) for key, column in shown.items()]
    for (first, a), (second, b) in combinations(summaries.items(), 2):
        gap, error = a["mean"] - b["mean"], np.hypot(a["mcse_mean"], b["mcse_mean"])
        with np.errstate(divide="ignore", invalid="ignore"):
            columns.append((f"z_{first}_{second}", np.where(gap == 0, 0.0, gap / error)))
    if twice := repeated([name for name, _ in columns]):
        raise ValueError(f"These names give two columns called {listing(twice)}. Rename a fit.")
    table = pd.DataFrame(dict(columns), index)
    table.attrs.update(attrs)
    return table


def _ratio(fit: Any, name: str, var_names: str | Sequence[str]) -> str:
    if {*([var_names] if isinstance(var_names, str) else var_names)} - {"coef", "intercept"}:
        raise ValueError("With exponentiate=True, var_names can hold only 'coef' and 'intercept'.")
    if isinstance(fit, PointFit):
        return ratio_name(fit._likelihood)
    if (family := posterior_of(fit, name).attrs.get("family")) not in FAMILIES:
        raise ValueError(
            f"{name} does not say its family, so exponentiate=True cannot name the ratio. Set its "
            "posterior.attrs['family'], or take np.exp of the table."
        )
    return ratio_name(FAMILIES[family])  # type: ignore[arg-type]


def _rows(fits: dict[str, Any], var_names: list[str]) -> tuple[pd.Index, dict[str, Floats]]:
    index, coefs = coefficients(fits)
    if var_names == ["coef"]:
        return index, coefs
    labels: list[Any] = []
    parts: dict[str, list[Floats]] = {name: [] for name in fits}
    for variable in var_names:
        labels += list(index) if variable == "coef" else [variable]
        found = coefs
        if variable != "coef":
            found = {k: _scalar(fit, variable, coefs[k].shape[:-1]) for k, fit in fits.items()}
            if all(np.isnan(array).all() for array in found.values()):
                raise ValueError(f"var_names has {variable!r}, which no fit holds as a scalar.")
        for name, array in found.items():
            parts[name].append(array)
    if not labels:
        raise ValueError("var_names is empty. Leave it out to compare the coefficients.")
    return as_index(labels, "feature"), {k: np.concatenate(v, axis=-1) for k, v in parts.items()}


def _scalar(fit: Any, variable: str, shape: tuple[int, ...]) -> Floats:
    """Return a scalar variable with a last axis of length 1; NaN if `fit` lacks it."""
    if isinstance(fit, PointFit):
        value = getattr(fit, "hyperparameters", {}).get(variable, getattr(fit, variable, None))
        return np.array([value if isinstance(value, float) else np.nan])
    posterior = posterior_of(fit, variable)
    if variable in posterior.data_vars and posterior[variable].ndim == 2:
        return posterior[variable].transpose("chain", "draw").to_numpy()[..., None]
    return np.full((*shape, 1), np.nan)


def _summarize(draws: Floats, prob: float | None, name: str) -> tuple[dict[str, Floats], str]:
    n_chains, n_draws, k = draws.shape
    if n_draws < _MIN_DRAWS:
        raise ValueError(f"{name} has {n_draws} draws per chain, too few to summarize.")
    lower, upper, interval = intervals(draws, prob)
    sd = draws.std(axis=(0, 1), ddof=1)
    summary = {"mean": draws.mean(axis=(0, 1)), "sd": sd, "lower": lower, "upper": upper}
    summary |= {"mcse_mean": 0 * sd, "ess_bulk": np.full(k, np.nan), "r_hat": np.full(k, np.nan)}
    if (varies := sd > 0).any():
        # At unit scale, since ArviZ takes draws of a tiny coefficient for a constant.
        scaled = as_dataset(draws[..., varies] / sd[varies])
        summary["mcse_mean"][varies] = az.mcse(scaled)["v"].to_numpy() * sd[varies]
        summary["ess_bulk"][varies] = az.ess(scaled)["v"].to_numpy()
        if n_chains > 1:
            summary["r_hat"][varies] = az.rhat(scaled)["v"].to_numpy()
    return summary, interval
