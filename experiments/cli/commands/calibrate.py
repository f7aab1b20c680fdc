"""`fogcast calibrate`: fit a node's heat model to a log."""

import json
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import arguments, destinations, options, output


def _column(what: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="COLUMN", help=what)
    return option


def command(
    log: Annotated[Path, typer.Argument(metavar="LOG.csv")],
    time: Annotated[str, _column("Seconds, or dates with times.")] = "time",
    load: Annotated[str, _column("Percent of the whole CPU since the row before.")] = "load",
    temperature: Annotated[str, _column("°C. Empty rows are not fitted.")] = "temperature",
    curve: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", dir_okay=False, help="Write the simulated temperatures."),
    ] = None,
    hold_out: Annotated[
        float,
        typer.Option(
            metavar="SHARE", min=0, max=0.9, help="Score on this last part; fit the rest."
        ),
    ] = 0.0,
    ambient: Annotated[float, typer.Option(help="The room's °C during the log.")] = 25.0,
    board: Annotated[str, typer.Option(help="pi3b or pi3b+: how the chip throttles.")] = "pi3b",
    name: Annotated[str | None, typer.Option(help="The node's; by default the log's.")] = None,
    decimal: arguments.Decimal = None,
    force: destinations.Force = False,
    as_json: options.Json = False,
) -> None:
    """Fit the heat model to a log, and print the node's TOML.

    \b
    Example:
      fogcast calibrate log.csv --time datetime --load usage --temperature temp --curve fit.csv
    """
    import numpy as np

    import sim
    from offload.errors import blaming
    from offload.formats.tables import write_table
    from sim.physics.heat_log import read_heat_log

    destinations.claim("--curve", curve, "table of temperatures", [log], force)
    rows = read_heat_log(log, time, load, temperature, decimal)
    times, loads, measured = rows.to_numpy().T
    held = np.arange(len(rows)) >= (1 - hold_out) * len(rows)
    seen = np.where(held, np.nan, measured)
    with blaming(log):
        fit = sim.calibrate(times, loads, seen, board=board, ambient_c=ambient)
    if curve is not None:
        write_table(rows.assign(simulated_c=fit.simulated_c), curve)
    heat = {key: float(f"{value:.4g}") for key, value in fit.heat.model_dump().items()}
    fitted = np.count_nonzero(~np.isnan(seen))
    misses = (fit.simulated_c - measured)[held & ~np.isnan(measured)]
    held_rmse_c = float(np.sqrt(np.mean(misses**2))) if len(misses) else None
    if as_json:
        counts: dict[str, object] = {"rows": len(rows), "rows_fitted": fitted, "rmse_c": fit.rmse_c}
        counts["held_out_rmse_c"] = held_rmse_c
        output.print_json({"board": board, "ambient_c": ambient, "heat": heat, **counts})
        return
    # JSON's escapes are TOML's too, but for the delete character.
    quoted = json.dumps(name or log.stem, ensure_ascii=False).replace("\x7f", r"\u007f")
    print(f"# RMSE {fit.rmse_c:.2f} C on {fitted:,} rows, in a room at {ambient:g} C")
    if held_rmse_c is not None:
        print(f"# RMSE {held_rmse_c:.2f} C on {len(misses):,} rows held out")
    print(f'[[nodes]]\nname = {quoted}\nboard = "{board}"')
    print(f"heat = {{ {', '.join(f'{key} = {value}' for key, value in heat.items())} }}")
