"""`fogcast bench sampler`."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from experiments.cli import options, output


class Part(StrEnum):
    SWEEPS = "sweeps"
    MIXING = "mixing"
    GROWTH = "growth"
    COMPILATION = "compilation"
    ACCURACY = "accuracy"
    EDGES = "edges"
    COUNTS = "counts"
    FEW_ROWS = "few-rows"


_TITLES = {
    Part.SWEEPS: "10,000 sweeps, beside NumPy drawing 10,000·(n + p)·q normals",
    Part.MIXING: "Effective samples per CPU second",
    Part.GROWTH: "400 sweeps on larger data",
    Part.COMPILATION: "The first fit in a new process",
    Part.ACCURACY: "Errors over 40 of the paper's data sets",
    Part.EDGES: "The shares of true edges and of other pairs taken for edges, at p = 20",
    Part.COUNTS: "The relative bias of counts' means, and the coverage of 90% intervals",
    Part.FEW_ROWS: "Errors at n = 50 under the paper's priors, with longer chains or one change",
}


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)


def command(
    parts: Annotated[
        list[Part] | None,
        typer.Option("--part", help="May be repeated. By default: sweeps, mixing and growth."),
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """The sampler's speed beside NumPy's and NumPyro's, and its accuracy.

    Times are CPU seconds. The default parts take about three minutes.

    \b
    Example:
      fogcast bench sampler --part sweeps
    """
    from experiments.benchmarks.sampler import accuracy, cases, mixing, speed

    measures = {
        Part.SWEEPS: speed.sweeps,
        Part.MIXING: mixing.effective_samples,
        Part.GROWTH: speed.growth,
        Part.COMPILATION: speed.compilation,
        Part.ACCURACY: accuracy.errors,
        Part.EDGES: accuracy.edges,
        Part.COUNTS: accuracy.counts,
        Part.FEW_ROWS: accuracy.few_rows,
    }
    chosen = dict.fromkeys(parts or (Part.SWEEPS, Part.MIXING, Part.GROWTH))
    if Part.MIXING in chosen and not mixing.has_peer():
        output.warn("NUTS is left out, since NumPyro is not installed: pip install numpyro")
    cases.warm_up()
    tables: dict[str, list[dict[str, Any]]] = {}
    for part in chosen:
        rows = tables[part.value] = []
        for row in measures[part](seed):
            output.say(f"{part.value}: measured {row['case']}")
            rows.append(row)
        if not as_json:
            print(f"\n{_TITLES[part]}")
            header = [key.replace("_", " ") for key in rows[0]]
            output.print_table(header, [[_cell(value) for value in row.values()] for row in rows])
    if as_json:
        output.print_json(tables)
