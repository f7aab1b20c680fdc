"""The analysis of a full factorial in which every treatment has as many runs."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from sim.comparison.factorial import FACTORS, Levels

RESIDUAL = "residual"


def varied(levels: Levels) -> list[str]:
    return [name for name, own in levels.items() if len(own) > 1]


def _terms(levels: Levels) -> Iterator[tuple[str, ...]]:
    names = varied(levels)
    for order in range(1, len(names) + 1):
        yield from itertools.combinations(names, order)


def anova(runs: pd.DataFrame, response: str, levels: Levels = FACTORS) -> pd.DataFrame:
    """A row for each main effect and interaction, then one for the residual.

    The residual is the spread between replicates. With one replicate there is none, and the
    interactions of three or more factors stand in for it. `share` is of the total sum of squares.
    """
    left = runs[response].astype(float) - runs[response].mean()
    total, rows = float(left @ left), []
    replicated = len(runs) > math.prod(map(len, levels.values()))
    for names in _terms(levels):
        if replicated or len(names) <= 2:
            # In a balanced design the terms are orthogonal, so each can be swept out in turn.
            part = left.groupby([runs[name].astype(str) for name in names]).transform("mean")
            left -= part
            freedom = math.prod(len(levels[name]) - 1 for name in names)
            rows.append((" × ".join(names), freedom, float(part @ part)))
    rows.append((RESIDUAL, len(runs) - 1 - sum(row[1] for row in rows), float(left @ left)))
    table = pd.DataFrame(rows, columns=["term", "freedom", "sum_of_squares"])
    # What is left of an exact fit is rounding error, and would make any term look significant.
    squares = table["sum_of_squares"].where(table["sum_of_squares"] > 1e-20 * total, 0.0)
    mean_square = squares / table["freedom"]
    ratio = (mean_square / (mean_square.iloc[-1] or np.nan)).where(table["term"] != RESIDUAL)
    return table.assign(
        sum_of_squares=squares,
        mean_square=mean_square,
        f=ratio,
        p_value=stats.f.sf(ratio, table["freedom"], table["freedom"].iloc[-1]),
        share=squares / (total or np.nan),
    )


def effects(
    runs: pd.DataFrame, response: str, level: float = 0.95, levels: Levels = FACTORS
) -> pd.DataFrame:
    """For factors of two levels, each term's mean at its high sign less its mean at its low.

    The intervals and p-values rest on `anova`'s residual.
    """
    table = anova(runs, response, levels).set_index("term")
    freedom, variance = table.loc[RESIDUAL, ["freedom", "mean_square"]]
    error = 2 * np.sqrt(variance / len(runs))
    margin = stats.t.ppf((1 + level) / 2, freedom) * error
    values, rows = runs[response].to_numpy(float), []
    for names in _terms(levels):
        if (term := " × ".join(names)) in table.index:
            signs = [np.where(runs[name] == levels[name][1], 1, -1) for name in names]
            effect = 2 * np.mean(np.prod(signs, axis=0) * values)
            p_value = table.loc[term, "p_value"]
            rows.append((term, len(names), effect, effect - margin, effect + margin, p_value))
    return pd.DataFrame(rows, columns=["term", "order", "effect", "lower", "upper", "p_value"])
