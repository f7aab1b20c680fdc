"""Pictures of a fitted model. Each takes an optional matplotlib `ax`, and returns the axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.utils.validation import check_is_fitted

from bsmrmr.arrays import Floats
from bsmrmr.errors import InputError
from bsmrmr.estimator import BSMRMR
from bsmrmr.inputs.basis import Basis
from bsmrmr.inputs.settings import as_level, as_whole
from bsmrmr.inputs.tables import listed
from bsmrmr.posterior import pooled

__all__ = [
    "plot_autocorrelation",
    "plot_coefficient_function",
    "plot_coefficients",
    "plot_correlation",
    "plot_curve",
    "plot_precision",
    "plot_predictions",
    "plot_trace",
]

Name = str | int
_INK, _MUTED = "#1f5f9e", "#8a8f98"
_BANDS = {"simultaneous": True, "pointwise": False}
# What each parameter's second index counts, if it has one.
_TERMS = {
    "coef": "predictor_names_",
    "precision": "response_names_",
    "correlation": "response_names_",
    "intercept": None,
    "noise_sd": None,
    "noise_spread": None,
    "level_sd": None,
    "noise_scale": "noise_levels_",
    "level_intercept": "intercept_levels_",
}


def _axes(model: BSMRMR, ax: Axes | None, width: float = 6.4, height: float = 3.6) -> Axes:
    check_is_fitted(model, "posterior_")
    if ax is None:
        from matplotlib import pyplot

        figure: Figure = pyplot.figure(figsize=(width, height), layout="constrained")
        ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _plain(text: str) -> str:
    """A column's name, which matplotlib must not read as a formula."""
    return text.replace("$", r"\$")


def _place(name: Name, names: Sequence[str], what: str) -> int:
    if isinstance(name, str) and name in names:
        return names.index(name)
    if isinstance(name, int | np.integer) and 0 <= name < len(names):
        return int(name)
    raise InputError(f"there is no {what} {name!r}; there are {listed(names) or 'none'}")


def _chains(model: BSMRMR, parameter: str, response: Name, term: Name) -> tuple[Floats, str]:
    """(chains, draws) of one quantity, and its name."""
    check_is_fitted(model, "posterior_")
    if parameter not in _TERMS:
        raise InputError(f"parameter must be one of {', '.join(_TERMS)}, not {parameter!r}")
    r = _place(response, model.response_names_, "response")
    draws, names = getattr(model.posterior_, parameter), [model.response_names_[r]]
    if (attribute := _TERMS[parameter]) is None:
        draws = draws[:, :, r]
    else:
        terms = getattr(model, attribute)
        k = _place(term, terms, "term")
        draws = draws[:, :, k, r] if attribute.endswith("levels_") else draws[:, :, r, k]
        names.append(terms[k])
    return draws, _plain(f"{parameter}[{', '.join(names)}]")


def _lines(ax: Axes, chains: Floats, width: float) -> None:
    for number, chain in enumerate(chains, 1):
        ax.plot(chain, linewidth=width, alpha=0.8, label=f"chain {number}")
    ax.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def plot_trace(
    model: BSMRMR,
    parameter: str = "coef",
    response: Name = 0,
    term: Name = 0,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each chain's draws of one row of `summary()`, given by names or by positions."""
    chains, name = _chains(model, parameter, response, term)
    ax = _axes(model, ax)
    _lines(ax, chains, 0.6)
    ax.set(xlabel="draw", ylabel=name)
    return ax


def plot_autocorrelation(
    model: BSMRMR,
    parameter: str = "coef",
    response: Name = 0,
    term: Name = 0,
    *,
    lags: int = 50,
    ax: Axes | None = None,
) -> Axes:
    """Each chain's autocorrelation, for a quantity named as in `plot_trace`."""
    from arviz_stats.base import array_stats

    chains, name = _chains(model, parameter, response, term)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = array_stats.autocorr(chains)[:, : as_whole("lags", lags, 1) + 1]
    ax = _axes(model, ax)
    _lines(ax, values, 1.5)
    ax.axhline(0.0, color=_MUTED, linewidth=0.8)
    ax.set(xlabel="lag, in draws", ylabel=f"autocorrelation of\n{name}")
    return ax


def _interval(draws: Floats, level: float) -> Floats:
    """The lower end, the median and the upper end."""
    half = as_level(level) / 2
    return np.asarray(np.quantile(pooled(draws), [0.5 - half, 0.5, 0.5 + half], axis=0))


def plot_coefficients(
    model: BSMRMR,
    response: Name = 0,
    *,
    level: float = 0.95,
    most: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """Medians and intervals for the `most` predictors that are likeliest to be in the model."""
    check_is_fitted(model, "posterior_")
    r = _place(response, model.response_names_, "response")
    shown = np.sort(np.argsort(-model.inclusion_, kind="stable")[: as_whole("most", most, 1)])
    lower, median, upper = _interval(model.posterior_.coef[:, :, r, shown], level)
    ax = _axes(model, ax, height=max(1.2 + 0.22 * len(shown), 3.0))
    places, colours = np.arange(len(shown)), [_INK if value else _MUTED for value in median]
    ax.axvline(0.0, color=_MUTED, linewidth=0.8)
    ax.hlines(places, lower, upper, colors=colours)
    ax.scatter(median, places, s=18, c=colours, zorder=3)
    labels = [f"{_plain(model.predictor_names_[j])} ({model.inclusion_[j]:.0%})" for j in shown]
    ax.set_yticks(places, labels)
    ax.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    ax.set_ylabel("predictor (chance of inclusion)")
    name = _plain(model.response_names_[r])
    ax.set_xlabel(f"coefficient for {name}: median and {100 * level:g}% interval")
    return ax


def _matrix(model: BSMRMR, parameter: str, level: float, ax: Axes | None) -> Axes:
    check_is_fitted(model, "posterior_")
    lower, median, upper = _interval(getattr(model.posterior_, parameter), level)
    q, names = len(median), [_plain(name) for name in model.response_names_]
    ax = _axes(model, ax, 2.5 + 1.15 * q, 1.8 + 0.55 * q)
    # Colours are free of the responses' units.
    shade = median / np.sqrt(np.outer(np.diag(median), np.diag(median)))
    hidden = np.triu(np.ones((q, q), dtype=bool), 1)
    ax.imshow(np.where(hidden, np.nan, shade), colormaps["RdBu_r"], vmin=-1, vmax=1, aspect="auto")
    for r, s in np.argwhere(~hidden):
        text = f"{median[r, s]:.3g}\n{lower[r, s]:.2g} to {upper[r, s]:.2g}"
        if r == s and parameter == "correlation":
            text = "1"
        colour = "white" if abs(shade[r, s]) > 0.6 else "black"
        weight = "bold" if r != s and lower[r, s] * upper[r, s] > 0 else "normal"
        ax.text(s, r, text, ha="center", va="center", size=8, color=colour, weight=weight)
    ax.set_xticks(range(q), names, rotation=30, ha="right")
    ax.set_yticks(range(q), names)
    ax.set_title(
        f"Residual {parameter}: median and {100 * level:g}% interval\n(bold where it leaves out 0)",
        size="medium",
    )
    return ax


def plot_precision(model: BSMRMR, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Ω with intervals. An entry near 0 means that two responses are independent given the rest."""
    return _matrix(model, "precision", level, ax)


def plot_correlation(model: BSMRMR, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The latent residuals' correlations, with intervals."""
    return _matrix(model, "correlation", level, ax)


def plot_predictions(
    model: BSMRMR,
    X: Any,
    observed: Any = None,
    response: Name = 0,
    *,
    level: float = 0.9,
    along: Any = None,
    ax: Axes | None = None,
    **keywords: Any,
) -> Axes:
    """One response's predictive mean and band, with its `observed` values (rows,) if given.

    Rows are ordered by their mean, or by `along` (rows,). The other keywords are `predict`'s.
    """
    check_is_fitted(model, "posterior_")
    r, q = _place(response, model.output_names_, "response"), len(model.output_names_)
    forecasts = model.predict(X, **keywords), *model.predict_interval(X, level, **keywords)
    mean, lower, upper = (forecast.reshape(-1, q)[:, r] for forecast in forecasts)
    for name, values in (("observed", observed), ("along", along)):
        if values is not None and np.shape(values) != mean.shape:
            raise InputError(f"{name} needs one value for each of the {len(mean)} rows of X")
    order = np.argsort(mean if along is None else np.asarray(along), kind="stable")
    x = np.arange(len(mean)) if along is None else np.asarray(along)[order]
    ax, band = _axes(model, ax), f"{100 * level:g}% interval"
    ax.fill_between(x, lower[order], upper[order], color=_INK, alpha=0.2, linewidth=0, label=band)
    ax.plot(x, mean[order], color=_INK, label="mean")
    if observed is not None:
        seen = pd.Series(observed).to_numpy(dtype=float, na_value=np.nan)[order]
        ax.scatter(x, seen, s=8, color="black", label="observed")
    label = "rows, in order of their mean" if along is None else getattr(along, "name", None) or ""
    ax.set(xlabel=_plain(str(label)), ylabel=_plain(model.output_names_[r]))
    ax.legend(frameon=False)
    return ax


def _basis(model: BSMRMR, curve: Name) -> Basis:
    check_is_fitted(model, "posterior_")
    return list(model.curves_.values())[_place(curve, list(model.curves_), "curve")]


def _bands(ax: Axes, grid: Floats, ends: Any, level: float) -> None:
    """`ends` holds those of the simultaneous band, and then those of the pointwise one."""
    for kind, (lower, upper), alpha in zip(_BANDS, ends, (0.15, 0.3), strict=True):
        label = f"{100 * level:g}% {kind} band"
        ax.fill_between(grid, lower, upper, color=_INK, alpha=alpha, linewidth=0, label=label)


def plot_curve(
    model: BSMRMR,
    X: Any,
    observed: Any = None,
    curve: Name = 0,
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    **keywords: Any,
) -> Axes:
    """The forecast of a curve for the one row of X, with its `observed` points if given.

    The other keywords are `predict`'s.
    """
    basis, means = _basis(model, curve), model.predict(X, **keywords)
    if len(means) != 1:
        raise InputError(f"X must have one row, such as X[:1], but has {len(means)}")
    if observed is not None and np.size(observed) != len(basis.grid):
        raise InputError(f"observed needs a value, or NaN, for each of {len(basis.grid)} points")
    ends = [model.predict_interval(X, level, simultaneous=s, **keywords) for s in _BANDS.values()]
    ax = _axes(model, ax)
    _bands(ax, basis.grid, np.array(ends)[:, :, 0, basis.columns], level)
    ax.plot(basis.grid, means[0, basis.columns], color=_INK, label="mean")
    if observed is not None:
        seen = pd.Series(np.ravel(observed)).to_numpy(dtype=float, na_value=np.nan)
        ax.scatter(basis.grid, seen, s=8, color="black", label="observed")
    ax.set_ylabel(_plain(basis.name))
    ax.legend(frameon=False)
    return ax


def plot_coefficient_function(
    model: BSMRMR,
    predictor: Name = 0,
    curve: Name = 0,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A predictor's effect along a curve."""
    basis, j = _basis(model, curve), _place(predictor, model.predictor_names_, "predictor")
    name, ends = model.predictor_names_[j], []
    for simultaneous in _BANDS.values():
        table = model.coefficient_functions(level, simultaneous=simultaneous)
        own = table[(table["curve"] == basis.name) & (table["predictor"] == name)]
        ends.append((own["lower"], own["upper"]))
    ax = _axes(model, ax)
    ax.axhline(0.0, color=_MUTED, linewidth=0.8)
    _bands(ax, basis.grid, ends, level)
    ax.plot(basis.grid, own["median"], color=_INK, label="median")
    ax.set_ylabel(_plain(f"effect of {name} on {basis.name}"))
    ax.set_title(f"chance of inclusion: {model.inclusion_[j]:.0%}", size="medium")
    ax.legend(frameon=False)
    return ax
