"""What a forecaster's file holds, by name. `storage` has the file's format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from offload.forecast.failures import Failures
from offload.forecast.learning import Learning
from offload.forecast.steps import Steps
from offload.forecast.track_record import TrackRecord
from offload.records import CO_RUNNERS


class Saved(NamedTuple):
    learning: Learning
    track_record: TrackRecord
    failures: Failures
    hazard_shifts: dict[str, float]


def content_of(saved: Saved, log_options: object) -> dict[str, Any]:
    learning, table = saved.learning, saved.learning.node_table
    return {
        "settings": {
            "seed": learning.seed,
            "draws": learning.draws,
            "max_rows": learning.max_rows,
            "responses": learning.added,
            "ignore": learning.ignore,
        },
        "log_options": log_options,
        "model": learning.model,
        "log": learning.history,
        "records_since_fit": learning.since_fit,
        "track_record": saved.track_record,
        "failures": saved.failures,
        "hazard_shifts": saved.hazard_shifts,
        "steps": learning.steps,
        "outcomes_since_update": learning.outcomes,
        "scores": None if table is None else table.rename_axis("node").reset_index(),
    }


def restored(blank: Learning, content: Mapping[str, Any]) -> Saved:
    """`blank` has the file's settings. Parts that its version lacks start anew."""
    model, log = content["model"], content["log"]
    learning = replace(
        blank,
        kept=(CO_RUNNERS,) * (not model.schema.counts_co_runners),
        state=model,
        log=(log,),
        since_fit=Counter(content["records_since_fit"]),
        steps=content.get("steps", Steps()),
        outcomes=content.get("outcomes_since_update", 0),
    )
    failures = content.get("failures") or Failures().added(
        learning.history.records, learning.own_columns
    )
    return Saved(learning, content["track_record"], failures, content.get("hazard_shifts", {}))
