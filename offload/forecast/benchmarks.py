"""What nodes' benchmark scores say about the speed of a node that the records lack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.forecast import settings
from offload.forecast.arrays import Floats
from offload.forecast.features.responses import numbers
from offload.forecast.features.schema import labels


@dataclass(frozen=True)
class Benchmarks:
    """For each node of the table, its log runtime against the known nodes', and its sd."""

    nodes: tuple[str, ...]
    shifts: Floats
    sds: Floats

    @classmethod
    def learn(cls, table: pd.DataFrame, known: Sequence[str], effects: Floats) -> Benchmarks:
        """`table` is indexed by node; `effects` are the log runtimes of the `known` nodes."""
        names = labels(table.index)
        if table.empty or len(set(names)) < len(names):
            raise InputError("the node table needs one row for each node, and a column of scores")
        scores = np.column_stack([numbers(table, name) for name in table.columns])
        if (scores <= 0).any():
            node = names[int(np.argmax((scores <= 0).any(axis=1)))]
            raise InputError(f"the node table has a score for {node!r} that is not above 0")
        scored = np.asarray(~np.isnan(scores).all(axis=1))
        names = [name for name, has in zip(names, scored.tolist(), strict=True) if has]
        anchors = [index for index, node in enumerate(known) if node in names]
        if not anchors:
            raise InputError(
                f"the node table has scores for none of the log's nodes ({', '.join(known[:5])}); "
                "add one, so that there is something to compare new nodes with"
            )
        logs = pd.DataFrame(np.log(scores[scored]), names)
        own = [known[index] for index in anchors]
        centred = (logs - logs.loc[own].mean()).fillna(0.0)
        x, y, count = centred.loc[own].to_numpy(), effects[anchors], centred.shape[1]
        prior = np.full(count, -1 / count)
        residual = settings.SCORE_RESIDUAL_SD**2
        precision = np.eye(count) * count / settings.SCORE_POWER_SD**2 + x.T @ x / residual
        covariance = np.linalg.inv(precision)
        powers = prior + covariance @ x.T @ (y - y.mean() - x @ prior) / residual
        # Scores that fail to explain the known nodes are trusted less for the new ones.
        missed = np.sum((y - y.mean() - x @ powers) ** 2)
        unexplained = (missed + 2 * residual) / (len(y) + 1) * (1 + 1 / len(y))
        every = centred.to_numpy()
        variance = unexplained + np.einsum("ij,jk,ik->i", every, covariance, every)
        return cls(tuple(names), y.mean() + every @ powers, np.sqrt(variance))
