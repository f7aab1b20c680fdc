"""How well a forecaster foresaw records that it did not learn from."""

import numpy as np
import pandas as pd

from offload.records import COMPLETED, HAZARDS

LEVEL = 0.9


def accuracy(scored: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """A row for each response of `Forecaster.score`'s table.

    The baseline is the mean in `history` of the same kind on the same node, which is all that
    `time-balanced` knows.
    """
    completed = history[history["status"] == COMPLETED]
    rows = []
    for response, part in scored.dropna(subset="actual").groupby("response", sort=False):
        means = completed.groupby(["kind", "node"])[response].mean()
        baseline = means.reindex(pd.MultiIndex.from_frame(part[["kind", "node"]]))
        baseline = baseline.fillna(completed[response].mean()).to_numpy()
        actual, flag = part["actual"].to_numpy(float), response in HAZARDS
        inside = (part["lower"] <= actual) & (actual <= part["upper"])
        rows.append(
            {
                "response": response,
                "rows": len(part),
                "rmse": np.sqrt(np.mean((part["mean"] - actual) ** 2)),
                "baseline_rmse": np.sqrt(np.mean((baseline - actual) ** 2)),
                "median_error": np.nan if flag else _median_error(part["median"], actual),
                "coverage": np.nan if flag else inside.mean(),
                "misclassified": np.mean((part["mean"] > 0.5) != actual) if flag else np.nan,
                "baseline_misclassified": np.mean((baseline > 0.5) != actual) if flag else np.nan,
            }
        )
    return pd.DataFrame(rows)


def _median_error(forecast: pd.Series, actual: np.ndarray) -> float:
    """Relative to the actual value, where that is not 0."""
    return float((abs(forecast - actual) / np.where(actual, abs(actual), np.nan)).median())
