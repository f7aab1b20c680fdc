"""Two ordinary regressions of log runtime, to compare the forecaster with."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from threadpoolctl import threadpool_limits

from offload.forecast.arrays import Floats


def ridge(history: pd.DataFrame, wanted: pd.DataFrame, seed: int) -> Floats:
    """Kind, node, kind × node, and each kind's slope and curvature in log size."""
    kind, node, size = _encoded(history, wanted)
    pairs = (kind[:, :, None] * node[:, None]).reshape(len(size), -1)
    X = np.hstack([kind, node, size, size**2, kind * size, kind * size**2, pairs])
    return _forecast(RidgeCV(alphas=np.logspace(-3, 2, 11)), X, history)


def boosting(history: pd.DataFrame, wanted: pd.DataFrame, seed: int) -> Floats:
    model = HistGradientBoostingRegressor(max_iter=300, min_samples_leaf=5, random_state=seed)
    return _forecast(model, np.hstack(_encoded(history, wanted)), history)


PEERS: dict[str, Callable[[pd.DataFrame, pd.DataFrame, int], Floats]] = {
    "ridge": ridge,
    "boosting": boosting,
}


def _encoded(history: pd.DataFrame, wanted: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """Dummies of the kind and the node, and the standardised log size: the history's rows first."""
    both = pd.concat([history, wanted], ignore_index=True)
    size = np.log1p(both["input_bytes"]) if "input_bytes" in both else pd.Series(0.0, both.index)
    known = size[: len(history)]
    size = ((size - known.mean()) / (known.std() or 1.0)).fillna(0.0)
    kind, node = (pd.get_dummies(both[name]).to_numpy(float) for name in ("kind", "node"))
    return kind, node, size.to_numpy()[:, None]


def _forecast(
    model: RidgeCV | HistGradientBoostingRegressor, X: Floats, history: pd.DataFrame
) -> Floats:
    timed = (history["seconds"] > 0).to_numpy()
    with threadpool_limits(1):  # OpenMP's threads spin for minutes when the cores are shared
        model.fit(X[: len(history)][timed], np.log(history["seconds"][timed]))
        return np.asarray(np.exp(model.predict(X[len(history) :])))
