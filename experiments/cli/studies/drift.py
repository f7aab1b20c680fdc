"""`fogcast study drift`: promises on real logs that drift."""

import math
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options, output

_COLUMNS = {"promises": ",d", "missed": ".1%", "error": ".1%", "cost": ".3f", "cost_ratio": ".3f"}


def command(
    data_dir: Annotated[
        Path,
        typer.Argument(metavar="DATA_DIR", help="Holds logs with batch, node, kind and seconds."),
    ],
    whole: Annotated[
        bool, typer.Option("--whole", help="Replay every row, not the selection.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", file_okay=False, help="Write drift.csv.")
    ] = None,
    risk: options.Risk = 0.05,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Backtest each log of a folder on about 30 kinds and 220 batches, beside a simple rule.

    \b
    Example:
      fogcast study drift data/drift --risk 0.2
    """
    from experiments.report.planning.wording import shown
    from experiments.studies.drift import find_logs, study
    from offload.formats.tables import write_table

    logs = find_logs(data_dir)
    with output.progress(f"Replaying {len(logs)} log(s)", len(logs)) as advance:
        table = study(logs, risk, seed, advance, whole=whole)
    if out:
        write_table(table, out / "drift.csv")
    rows = table.to_dict("records")
    if as_json:
        output.print_json({"risk": risk, "logs": rows})
        return
    output.print_table(
        ["log", "method", "promises", "missed", "runtime error", "cost", "÷ the rule's"],
        [
            [
                shown(row["log"]),
                row["method"],
                *("-" if math.isnan(row[k]) else format(row[k], f) for k, f in _COLUMNS.items()),
            ]
            for row in rows
        ],
    )
