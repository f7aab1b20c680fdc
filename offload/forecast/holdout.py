"""A trial of the forecaster on records that it is not shown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from offload.forecast import settings, tables
from offload.forecast.arrays import Flags, group_codes
from offload.forecast.features.design import Design
from offload.forecast.history import FEWEST_ROWS, History
from offload.forecast.learning import FEWEST_DRAWS, Learning
from offload.forecast.regression import Progress
from offload.formats.logs.rows import is_censored

_FEWEST_SIZES = 5
_FEWEST_TRIED = 5
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Backtest:
    """`median_error` is relative to the actual value; `coverage` is that of the intervals."""

    held_out: str  # "latest", "largest" or "last"
    response: str
    level: float
    rows: int
    median_error: float
    coverage: float
    kinds: pd.DataFrame  # kind, rows, median_error, coverage; the worst kind first

    @classmethod
    def of(cls, scored: pd.DataFrame, held_out: str, level: float) -> Backtest | None:
        """From `Forecaster.score`'s table. None if it has too few rows to tell anything."""
        response = str(scored["response"].iloc[0])
        scored = scored[(scored["response"] == response) & (scored["actual"] > 0)]
        if len(scored) < _FEWEST_TRIED:
            return None
        errors, inside = relative_errors(scored), covered(scored)
        kinds = pd.DataFrame(
            {
                "rows": errors.groupby(scored["kind"]).size(),
                "median_error": errors.groupby(scored["kind"]).median(),
                "coverage": inside.groupby(scored["kind"]).mean(),
            }
        ).sort_values("median_error", ascending=False, kind="stable")
        figures = (len(scored), float(errors.median()), float(inside.mean()))
        return cls(held_out, response, level, *figures, kinds.reset_index())


def relative_errors(scored: pd.DataFrame) -> pd.Series:
    return (scored["median"] / scored["actual"] - 1).abs()


def covered(scored: pd.DataFrame) -> pd.Series:
    slack = _ROUNDING * scored["actual"].abs()
    return scored["actual"].between(scored["lower"] - slack, scored["upper"] + slack)


def try_out(learning: Learning, level: float, progress: Progress | None) -> Backtest | None:
    """As `Forecaster.backtest`."""
    design, history = learning.model.design, learning.history
    held, which = hold_out(history, design)
    complete = ~is_censored(history.records).to_numpy()
    if not (held & complete).any() or (complete & ~held).sum() < FEWEST_ROWS:
        return None
    rest, tried = history.take(~held), history.take(held & complete)
    added = [name for name in learning.added if rest.records[name].notna().any()]
    trial = learning.trial(max(learning.draws // 2, FEWEST_DRAWS), added, learning.ignore)
    model, later = trial.fitted(rest, progress).model, tried if which == "latest" else None
    scored = tables.beside_actual(model, tried.records, later, None, level, learning.seed)
    return Backtest.of(scored, which, level)


def hold_out(history: History, design: Design) -> tuple[Flags, str]:
    """A fifth of the records, chosen as the future is likely to differ from the log.

    Those are the latest batches, else each kind's largest inputs, else each pair's last rows.
    """
    records, batch = history.records, history.batch
    if np.ptp(batch):
        first = np.quantile(batch, 1 - settings.HELD_OUT, method="higher")
        return batch >= max(first, batch.min() + 1), "latest"
    pair = pd.Series(group_codes(records["kind"], records["node"]))
    # A pair with few records still gives one, as long as two are left.
    age, count = pair.groupby(pair).cumcount(ascending=False), pair.groupby(pair).transform("size")
    held = np.asarray(age < np.round(settings.HELD_OUT * count))
    if design.size is None:
        return held, "last"
    sizes = pd.Series(design.schema.encode(records, "records").values[:, design.size].round(3))
    by_kind = sizes.groupby(records["kind"].to_numpy())
    distinct = by_kind.transform("nunique")
    largest = by_kind.rank(method="dense", ascending=False) <= np.round(
        settings.HELD_OUT * distinct
    )
    varied = distinct >= _FEWEST_SIZES
    if varied.mean() < 0.5:
        return held, "last"
    return np.where(varied, largest, held), "largest"
