"""`fogcast bench planner`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import options, output


class Part(StrEnum):
    PIPELINES = "pipelines"
    GRAPHS = "graphs"
    SHOPS = "shops"
    NEW_SHOPS = "new-shops"
    PROJECTS = "projects"
    NEW_PROJECTS = "new-projects"
    CORES = "cores"
    HEFT = "heft"
    LARGE = "large"
    LIMITS = "limits"


def command(
    data_dir: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DATA_DIR]",
            exists=True,
            file_okay=False,
            help="Job shops NAME.txt or projects NAME.sm with their bounds.csv: here, or in "
            "folders fjsp and psplib.",
        ),
    ] = None,
    parts: Annotated[
        list[Part] | None, typer.Option("--part", help="Run only this part; may be repeated.")
    ] = None,
    pattern: Annotated[str, typer.Option("--shops", help="Which shops of DATA_DIR.")] = "mk*",
    instances: Annotated[int, typer.Option(min=1, help="Of each family, from --seed on.")] = 30,
    pace: Annotated[
        float, typer.Option(min=0, max=1000, help="Multiplies the limits of 1, 5 and 10 s.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Decides the generated problems.")] = 0,
    as_json: options.Json = False,
) -> None:
    """The planner beside HEFT, SHEFT, CP-SAT and SAGA.

    All parts take about twenty minutes. Compilation is left out of every time. CP-SAT and SAGA
    come with `pip install ortools anrg-saga`; without them their columns stay empty.

    \b
    Example:
      fogcast bench planner --part pipelines --instances 5
    """
    from experiments.benchmarks.planner import peers, quality, scale, shops, speed, tables

    chosen = [part for part in Part if part in (parts or Part)]
    cases = {
        Part.NEW_SHOPS: shops.generated(seed),
        Part.NEW_PROJECTS: shops.generated_projects(seed),
    }
    for part, name, files in ((Part.SHOPS, "fjsp", "*.txt"), (Part.PROJECTS, "psplib", "*.sm")):
        if part not in chosen:
            continue
        needs = f"the part {part} needs DATA_DIR, a folder with files {files} and their bounds.csv"
        if folder := shops.folder_of(data_dir, name, files):
            is_shop = part is Part.SHOPS
            cases[part] = (
                shops.published(folder, pattern) if is_shop else shops.published_projects(folder)
            )
        elif parts:
            raise typer.BadParameter(needs)
        else:
            output.warn(f"{needs}, so it is left out")
            chosen.remove(part)
    # Each with its families, and its limit in seconds.
    uncertain = {
        Part.PIPELINES: (quality.PIPELINES, 1),
        Part.GRAPHS: (quality.GRAPHS, 1),
        Part.CORES: (quality.WITH_CORES, 5),
    }
    for peer, users in {peers.CP_SAT: set(cases), peers.SAGA: {Part.HEFT}}.items():
        if users.intersection(chosen) and peers.version(peer) is None:
            output.warn(f"{peer} is not installed, so fogcast runs without that peer")

    def run(part: Part) -> tuple[Any, tables.Table]:
        figures: Any
        if part in uncertain:
            (families, limit_s), seeds = uncertain[part], range(seed, seed + instances)
            with output.progress(f"Planning {part}", instances * len(families)) as advance:
                figures = [quality.measure(f, seeds, limit_s * pace, advance) for f in families]
            return figures, tables.quality(figures)
        if part in cases:
            what = "job shop" if part in (Part.SHOPS, Part.NEW_SHOPS) else "project"
            with output.progress(f"Planning {what}s", len(cases[part])) as advance:
                figures = shops.measure(cases[part], 5 * pace, seed, advance)
            return figures, tables.shops(figures, what)
        if part is Part.HEFT:
            output.say("Timing HEFT")
            return (figures := speed.measure(seed)), tables.speed(figures)
        if part is Part.LARGE:
            output.say("Planning a large problem")
            return (figures := scale.measure_large(seed, 10 * pace)), tables.large(figures)
        output.say("Trying time limits")
        return (figures := scale.measure_limits(seed)), tables.limits(figures)

    results = {}
    for part in chosen:
        results[part.value], (header, *rows) = run(part)
        if not as_json:
            output.print_table(header, rows)
            print(flush=True)
    if as_json:
        output.print_json(results)
