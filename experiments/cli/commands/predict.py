"""`fogcast predict`: forecast tasks on every node."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import arguments, destinations, options, output

_SHOWN_ROWS = 40


def command(
    tasks: Annotated[
        Path,
        typer.Argument(metavar="TASKS.csv", help="A tasks table, or a WfFormat or DAX file."),
    ],
    model: Annotated[Path, typer.Option("--model", metavar="MODEL", help="From `fogcast fit`.")],
    level: Annotated[float, options.share("The share that an interval should hold.")] = 0.9,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", dir_okay=False, help="Write every forecast.")
    ] = None,
    nodes: Annotated[
        str | None, typer.Option(metavar="A,B", help="By default, the nodes of the log.")
    ] = None,
    node_table: arguments.NodeTable = None,
    decimal: arguments.Decimal = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="By default, the seed of the fit.")
    ] = None,
    force: destinations.Force = False,
    as_json: options.Json = False,
) -> None:
    """Forecast every response of every task on every node.

    The columns are task, node, response, mean, median, lower and upper. A task runs alone, or
    beside as many others as a column co_runners of the tasks says.

    \b
    Example:
      fogcast predict tasks.csv --model model.fogcast --level 0.9 --out forecasts.csv
    """
    from experiments.report.planning import wording
    from offload import Forecaster
    from offload.formats.cluster import parse_nodes
    from offload.formats.tables import write_table

    destinations.claim("--out", out, "table of forecasts", [tasks, model, node_table], force)
    forecaster = Forecaster.load(model)
    if node_table:
        forecaster.use_node_table(node_table, decimal)
    names = list(dict.fromkeys(parse_nodes(nodes, forecaster.nodes).values()))
    table = forecaster.predict(tasks, names, level, decimal=decimal, seed=seed)
    if out:
        write_table(table, out)
    if as_json:
        forecasts = {} if out else {"forecasts": table.to_dict("records")}
        counts = {"tasks": table["task"].nunique(), "nodes": names, "rows": len(table)}
        output.print_json({**counts, "level": level, "out": out, **forecasts})
        return
    first = next(iter(forecaster.responses))
    runtimes = table[table["response"] == first]
    output.print_table(
        ["task", "node", f"{first}: median", f"{wording.percent(level)} interval"],
        [
            [
                wording.shown(row.task),
                wording.shown(row.node),
                wording.number(row.median),
                f"{wording.number(row.lower)} to {wording.number(row.upper)}",
            ]
            for row in runtimes.head(_SHOWN_ROWS).itertuples()
        ],
    )
    if len(runtimes) > _SHOWN_ROWS:
        print(f"... and {len(runtimes) - _SHOWN_ROWS:,} more")
    where = f"are in {out}" if out else "can be written with --out FILE.csv"
    print(f"\nAll {len(table):,} forecasts ({', '.join(forecaster.responses)}) {where}")
