"""When later records call for the regression to be fitted again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from offload.forecast.history import History
from offload.forecast.model import Model

_FEWEST_FOR_REFIT = 10  # new records of a kind


def records_have_doubled(model: Model, since_fit: Counter[str]) -> bool:
    """All of them, or those of one kind if tasks have predictors."""
    counts = model.design.profile.counts.sum(axis=1)
    fitted = dict(zip(model.schema.kinds, counts, strict=True))
    doubled = (n >= max(fitted.get(kind, 0), _FEWEST_FOR_REFIT) for kind, n in since_fit.items())
    return bool(since_fit.total() >= counts.sum() or (model.schema.of_task and any(doubled)))


def sharing_has_doubled(model: Model, log: Sequence[History], new: pd.DataFrame) -> bool:
    """Of the records with co-runners. Only a fit can tell their effect from drift."""

    def shared(records: pd.DataFrame) -> int:
        return int((model.schema.co_runners(records) > 0).sum())

    fitted, added = model.design.sharing.records if model.design.sharing else 0, shared(new)
    return added > 0 and added + sum(shared(part.records) for part in log) >= 2 * fitted
