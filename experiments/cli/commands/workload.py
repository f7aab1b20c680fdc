"""`fogcast workload`: time the real methods and write a preset for the simulator."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import destinations, options, output

_QUICK_PARTS = {"small": 280}
_QUICK_SHARE = 0.02


def command(
    out: Annotated[Path, typer.Option(metavar="FILE.json", dir_okay=False, help="The preset.")],
    pi_factor: Annotated[
        float, typer.Option(help="How many times slower a Pi 3's core is than this machine's.")
    ] = 25.0,
    quick: Annotated[bool, typer.Option("--quick", help="One small source, as a trial.")] = False,
    seed: options.Seed = 0,
    force: destinations.Force = False,
    as_json: options.Json = False,
) -> None:
    """Time the 17 methods here, and write a workload preset.

    It takes about five minutes. Name the file as `preset` under a testbed's [workload].

    \b
    Example:
      fogcast workload --pi-factor 25 --out preset.json
    """
    from math import isfinite
    from statistics import median

    from bsmrmr.files import write_whole
    from experiments.pipelines import measurement, process
    from offload import InputError

    if not (isfinite(pi_factor) and pi_factor > 0):
        raise InputError(f"--pi-factor must be above 0, not {pi_factor}")
    destinations.claim("--out", out, "workload preset", [], force)
    parts, share = (
        (_QUICK_PARTS, _QUICK_SHARE) if quick else (process.PARTS, measurement.TRIED_SHARE)
    )
    with write_whole(out) as stream, output.progress("Timing pipelines", len(parts)) as advance:
        preset = measurement.measure(pi_factor, seed, parts, share, advance)
        stream.write(preset.model_dump_json().encode() + b"\n")
    work_s = {
        kind: median(source.costs[kind].work_s for source in preset.sources.values())
        for step in preset.steps
        for kind in step
    }
    if as_json:
        output.print_json({"pi_factor": pi_factor, "median_work_s": work_s, "out": out})
    else:
        rows = [[kind, f"{seconds:.3g}"] for kind, seconds in work_s.items()]
        output.print_table(["method", "median seconds on a Pi 3"], rows)
