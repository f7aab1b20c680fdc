"""Every workflow of a folder, and the table of results."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import offload
from experiments.studies.traces import replay, transfer
from experiments.studies.traces.peers import PEERS
from offload.forecast import ForecastWarning
from offload.forecast.holdout import covered, relative_errors

POOLED = "pooled"


@dataclass(frozen=True)
class Findings:
    workflows: list[dict[str, Any]]
    pooled: dict[str, Any]  # errors over all forecasts; ratios as means over the workflows
    forecasts: pd.DataFrame


def find_workflows(data_dir: Path) -> list[Path]:
    """The folders that hold the three files: `data_dir` itself, or up to two levels below it."""
    found = [
        path.parent
        for pattern in ("", "*/", "*/*/")
        for path in sorted(data_dir.glob(pattern + replay.FILES[0]))
        if all((path.parent / name).is_file() for name in replay.FILES)
    ]
    if not found:
        raise offload.InputError(
            f"{data_dir}: no folder there holds all of {', '.join(replay.FILES)}; "
            "give the folder of the traces"
        )
    return found


def study(
    folders: list[Path], risk: float, seed: int, draws: int, advance: Callable[[int], None]
) -> Findings:
    rows, forecasts, transfers = [], [], []
    for folder in folders:
        name = folder.resolve().name
        with warnings.catch_warnings():
            # Every workflow extrapolates, by design.
            warnings.simplefilter("ignore", ForecastWarning)
            commitment = replay.commit(folder, risk, seed, draws)
            scored, makespans = replay.replay(commitment, folder / "measured.csv")
            own = [transfer.transfer(folder, seed, draws)] if transfer.has_protocol(folder) else []
        promised_s = commitment.result.promised_s
        held = promised_s is not None and makespans["makespan_s"] <= promised_s
        rows.append(
            {
                "workflow": name,
                **_accuracy(scored, own),
                **{"promised_s": promised_s, "held": held, **makespans},
                **{
                    ratio: makespans[of] / makespans["true_heft_s"] for ratio, of in _RATIOS.items()
                },
            }
        )
        forecasts.append(scored.assign(workflow=name))
        transfers += own
        advance(1)
    table, everything = pd.DataFrame(rows), pd.concat(forecasts, ignore_index=True)
    pooled = {"workflow": POOLED, **_accuracy(everything, transfers), **table[list(_RATIOS)].mean()}
    return Findings(rows, pooled, everything)


_RATIOS = {
    "ratio": "makespan_s",
    "ridge_heft_ratio": "ridge_heft_s",
    "round_robin_ratio": "round_robin_s",
}


def _accuracy(scored: pd.DataFrame, transfers: list[pd.DataFrame]) -> dict[str, float | None]:
    """A runtime of 0 is too short to have been measured, and has no relative error."""
    scored = scored[scored["actual"] > 0]
    moved = pd.concat(transfers, ignore_index=True) if transfers else None
    return {
        "forecasts": len(scored),
        "median_error": relative_errors(scored).median(),
        "coverage": covered(scored).mean(),
        **{
            f"{peer}_error": relative_errors(scored.assign(median=scored[peer])).median()
            for peer in PEERS
        },
        "one_machine_error": None if moved is None else relative_errors(moved).median(),
        "one_machine_coverage": None if moved is None else covered(moved).mean(),
    }
