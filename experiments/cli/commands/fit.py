"""`fogcast fit`: learn from a log."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli import arguments, destinations, options, output
from offload.progress import PERCENT, in_percent
from offload.records import CO_RUNNERS

if TYPE_CHECKING:
    from offload import Forecaster
    from offload.formats.logs import Log


def command(
    logs: arguments.Logs,
    out: Annotated[
        Path, typer.Option(metavar="MODEL", dir_okay=False, help="Where the model goes.")
    ],
    node_table: arguments.NodeTable = None,
    draws: Annotated[int, typer.Option(min=20, max=20_000, help="Posterior draws.")] = 1000,
    max_rows: Annotated[
        int, typer.Option(min=10, help="Of a longer log, learn from about this many rows.")
    ] = 12_000,
    backtest: Annotated[bool, typer.Option(help="End with a trial on held-out rows.")] = True,
    seed: options.Seed = 0,
    *,
    reading: arguments.Reading,
    force: destinations.Force = False,
    as_json: options.Json = False,
) -> None:
    """Learn from a log of past tasks, and say how far the forecasts can be trusted.

    \b
    Example:
      fogcast fit history.csv --out model.fogcast
      fogcast fit log.csv --rename host=node --rename tool=kind --rename ms=seconds \\
        --unit ms=ms --out model.fogcast
    """
    from experiments.report.planning import wording
    from offload import Forecaster
    from offload.errors import blaming
    from offload.formats.logs.rows import is_censored
    from offload.formats.tasks import read_node_table

    destinations.claim("--out", out, "model", [*logs, *(reading.join or ()), node_table], force)
    log = reading.read(logs)
    scores = read_node_table(node_table, reading.decimal) if node_table else None
    forecaster = Forecaster(seed, draws=draws, max_rows=max_rows)
    with (
        blaming(logs[0]),
        output.progress(f"Learning from {len(log.records):,} rows", PERCENT) as advance,
    ):
        forecaster.fit(log, in_percent(advance))
    if scores is not None:
        with blaming(node_table):
            forecaster.use_node_table(scores)
    destinations.keep_outcomes(out)
    forecaster.save(out)
    trial = None
    if backtest:
        with output.progress("Backtesting", PERCENT) as advance:
            trial = forecaster.backtest(progress=in_percent(advance))

    used = forecaster.records
    left_out = dict(log.left_out)
    if older := len(log.records) - len(used):
        left_out["enough others of their kind and node (see --max-rows)"] = older
    censored, columns = int(is_censored(used).sum()), _columns(log, forecaster)
    if as_json:
        figures = trial and vars(trial) | {"kinds": trial.kinds.to_dict("records")}
        counts = {"rows_read": log.rows_read, "rows_used": len(used), "rows_censored": censored}
        names = {"nodes": forecaster.nodes, "kinds": forecaster.kinds, "columns": columns}
        checks = {"backtest": figures, "converged": forecaster.converged}
        checks["co_runners"] = forecaster.co_runners
        checks["track_record"] = vars(forecaster.evidence())
        output.print_json({**counts, "left_out": left_out, **names, **checks, "out": out})
        return
    print(wording.rows(log.rows_read, len(used), censored, left_out))
    print(wording.listed("node", forecaster.nodes))
    print(wording.listed("kind", forecaster.kinds))
    print(f"\n{wording.columns(columns)}\n")
    if forecaster.co_runners:
        stated = any(column.name == CO_RUNNERS for column in log.columns)
        print(f"{wording.co_runners(max(forecaster.co_runners.values()), stated)}\n")
    if backtest:
        print(f"{wording.backtest(trial)}\n")
    print(wording.track_record(forecaster.evidence()))
    print(f"Model: {out}")


def _columns(log: Log, forecaster: Forecaster) -> list[dict[str, str]]:
    """What each column was taken for. One that the forecaster found no use for is "unused"."""
    scales = forecaster.responses | forecaster.predictors | forecaster.node_predictors
    return [
        {
            "column": column.header,
            "name": column.name,
            "role": "unused"
            if column.role in ("response", "predictor") and column.name not in scales
            else column.role,
            "scale": "" if column.role == "ignored" else scales.get(column.name, ""),
        }
        for column in log.columns
    ]
