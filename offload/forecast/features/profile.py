"""Where the records lie: each predictor's usual value and range, and the pairs that were seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints
from offload.forecast.features.schema import Rows, Schema


@dataclass(frozen=True)
class Profile:
    """Arrays by kind or by node end with a row for all records, which the code `NEW` picks."""

    by_kind: Floats  # (kinds + 1, predictors): means
    by_node: Floats  # (nodes + 1, predictors)
    lowest: Floats  # (kinds + 1, predictors)
    highest: Floats
    distinct: Ints  # (kinds + 1, predictors): how many values each kind was seen with
    counts: Ints  # (kinds, nodes)

    @classmethod
    def learn(cls, schema: Schema, rows: Rows) -> Profile:
        values = pd.DataFrame(rows.values)
        kinds, nodes = len(schema.kinds), len(schema.nodes)

        def summary(groups: Ints, size: int, how: str, table: pd.DataFrame = values) -> Floats:
            if table.empty:
                return np.zeros((size + 1, 0))
            overall = table.agg(how).fillna(0.0)
            each = table.groupby(groups).agg(how).reindex(range(size)).fillna(overall)
            return np.vstack([each.to_numpy(dtype=float), overall.to_numpy(dtype=float)])

        counts = np.bincount(rows.kind * nodes + rows.node, minlength=kinds * nodes)
        # Sizes within a few percent of each other say nothing about a slope.
        steps = [0.05 if predictor.scale == "log" else 1e-9 for predictor in schema.predictors]
        return cls(
            summary(rows.kind, kinds, "mean"),
            summary(rows.node, nodes, "mean"),
            summary(rows.kind, kinds, "min"),
            summary(rows.kind, kinds, "max"),
            summary(rows.kind, kinds, "nunique", (values / steps).round()).astype(np.intp),
            counts.reshape(kinds, nodes),
        )

    def filled(self, schema: Schema, rows: Rows) -> Floats:
        """The rows' values, with what is usual for the kind or the node where one is unknown."""
        of_node = np.array([predictor.of_node for predictor in schema.predictors], dtype=bool)
        usual = np.where(of_node, self.by_node[rows.node], self.by_kind[rows.kind])
        values = np.where(np.isnan(rows.values), usual, rows.values)
        return np.where(of_node, np.clip(values, *self.followed(schema)), values)

    def followed(self, schema: Schema) -> tuple[Floats, Floats]:
        """(predictors,) twice: the ends between which a forecast follows a node's state."""
        # A very short task has wild statistics, which must not swing the next one's forecast.
        readings = [not predictor.of_previous_task for predictor in schema.predictors]
        margin = settings.READING_MARGIN * (self.highest[-1] - self.lowest[-1]) * readings
        return self.lowest[-1] - margin, self.highest[-1] + margin

    def beyond(self, rows: Rows) -> Floats:
        """(rows, predictors): how far each value lies outside its kind's range."""
        below = self.lowest[rows.kind] - rows.values
        above = rows.values - self.highest[rows.kind]
        return np.asarray(np.fmax(np.fmax(below, above), 0.0))
