"""Forecasts as tables, with a row for each response."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from offload.forecast import order
from offload.forecast.arrays import Floats
from offload.forecast.benchmarks import Benchmarks
from offload.forecast.history import History
from offload.forecast.intervals import STATISTICS, summarise
from offload.forecast.model import Model


def by_response(model: Model, places: pd.DataFrame, statistics: Floats) -> pd.DataFrame:
    """`statistics` is what `summarise` gave for the rows of `places`."""
    responses = [response.name for response in model.schema.responses]
    table = places.loc[places.index.repeat(len(responses))].reset_index(drop=True)
    table["response"] = responses * len(places)
    table[list(STATISTICS)] = statistics.reshape(-1, len(STATISTICS))
    return table


def beside_actual(
    model: Model,
    records: pd.DataFrame,
    later: History | None,
    scores: Benchmarks | None,
    level: float,
    seed: int,
) -> pd.DataFrame:
    """With `later`, the same records in batches, a copy of the levels learns as they end."""
    statistics = np.empty((len(records), len(model.schema.responses), len(STATISTICS)))
    if later is None:
        statistics[:] = summarise(model, model.past(records), scores, level, seed)
    else:
        model = replace(model, levels=copy.deepcopy(model.levels))
        for ended, rows in order.walk_forward(records, later.batch):
            if len(ended):
                model.observe(later.take(ended), np.random.default_rng(seed))
            statistics[rows] = summarise(model, model.past(records.iloc[rows]), scores, level, seed)
    places = records[["node", "kind"]].reset_index(drop=True)
    places.insert(0, "row", records.index.to_numpy())
    table = by_response(model, places, statistics)
    table.insert(4, "actual", model.schema.outcomes(records).ravel())
    return table
