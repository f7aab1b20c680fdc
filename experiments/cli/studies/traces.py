"""`fogcast study traces`: forecasts and plans on real traces."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import options, output
from experiments.report.planning.wording import shown

# Each column's heading, its key in a row, and its format.
_ERRORS = (
    ("forecasts", "forecasts", ",d"),
    ("median error", "median_error", ".1%"),
    ("ridge", "ridge_error", ".1%"),
    ("boosting", "boosting_error", ".1%"),
    ("90% coverage", "coverage", ".1%"),
)
_MAKESPANS = (
    ("promise (s)", "promised_s", ",.0f"),
    ("replayed (s)", "makespan_s", ",.0f"),
    ("held", "held", ""),
    ("true HEFT (s)", "true_heft_s", ",.0f"),
    ("round robin (s)", "round_robin_s", ",.0f"),
)
_RATIOS = (
    ("fogcast", "ratio", ".3f"),
    ("ridge + HEFT", "ridge_heft_ratio", ".3f"),
    ("round robin", "round_robin_ratio", ".3f"),
)
_ONE_MACHINE = (
    ("median error", "one_machine_error", ".1%"),
    ("90% coverage", "one_machine_coverage", ".1%"),
)


def command(
    data_dir: Annotated[
        Path,
        typer.Argument(
            metavar="DATA_DIR",
            help="Holds a folder for each workflow: history.csv, tasks.csv and measured.csv.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, help="Write traces.csv and forecasts.csv."),
    ] = None,
    risk: options.Risk = 0.05,
    draws: Annotated[int, typer.Option(min=20, max=20_000, help="Posterior draws.")] = 1000,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Fit, predict and plan each workflow, then replay the plan on measured runtimes.

    \b
    Example:
      fogcast study traces data/lotaru --out out/traces
    """
    import pandas as pd

    from experiments.studies.traces.run import find_workflows, study
    from experiments.studies.traces.transfer import PUBLISHED_ERROR
    from offload.formats.tables import write_table

    folders = find_workflows(data_dir)
    with output.progress(f"Fitting and planning {len(folders)} workflow(s)", len(folders)) as step:
        found = study(folders, risk, seed, draws, step)
    rows = [*found.workflows, found.pooled]
    if out:
        write_table(pd.DataFrame(rows), out / "traces.csv")
        write_table(found.forecasts, out / "forecasts.csv")
    if as_json:
        published = {"lotaru_published_error": PUBLISHED_ERROR}
        output.print_json({"workflows": found.workflows, "pooled": found.pooled, **published})
        return
    _show("Runtime forecasts", _ERRORS, rows)
    _show(f"\nPlans at a risk of {risk:g}, replayed", _MAKESPANS, found.workflows)
    _show("\nMakespan as a multiple of HEFT's given the true runtimes", _RATIOS, rows)
    if found.pooled["one_machine_error"] is not None:
        _show("\nFrom six runs a kind on one machine, and benchmark scores", _ONE_MACHINE, rows)
        print(f"Lotaru's published median error, over five workflows: {PUBLISHED_ERROR:.1%}")


def _show(
    title: str, columns: Sequence[tuple[str, str, str]], rows: Sequence[Mapping[str, Any]]
) -> None:
    print(title)
    output.print_table(
        ["workflow", *(heading for heading, _, _ in columns)],
        [
            [shown(row["workflow"]), *(_cell(row[k], form) for _, k, form in columns)]
            for row in rows
        ],
    )


def _cell(value: Any, form: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else format(value, form)
