"""`fogcast plan`: who runs what, and the promise."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import arguments, destinations, options, output
from offload.errors import InputError


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A tasks table, a job shop, a PSPLIB project, or one or more runs of a workflow.",
        ),
    ],
    model: options.TrainedModel = None,
    nodes: Annotated[
        str | None,
        typer.Option(metavar="N|A,B=2", help="A number of equal nodes, or names with counts."),
    ] = None,
    speeds: Annotated[
        str | None,
        typer.Option(metavar="1,0.5", help="Without a model: what each node divides runtimes by."),
    ] = None,
    cores: Annotated[
        str | None,
        typer.Option(metavar="4|A=4,B=16", help="Run as many tasks at once as fit in these."),
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(metavar="8GB|A=1GB,B=64GB", help="What the tasks on a node must fit in."),
    ] = None,
    cluster: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Nodes' cores and memory, from a table or a WfFormat run."
        ),
    ] = None,
    bandwidth_mbit: Annotated[
        float, typer.Option(help="Between nodes, for a workflow's files; inf makes them free.")
    ] = 1000.0,
    risk: options.Risk = 0.05,
    confidence: Annotated[float, options.share("That the certificate is right.")] = 0.95,
    deadline: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Check this deadline too.")
    ] = None,
    method: Annotated[
        str, typer.Option(help="auto, search, milp, heft, sheft, cpop, peft or min-min.")
    ] = "auto",
    effort: Annotated[
        int | None,
        typer.Option(min=0, help="Moves to try; by default, up to a few seconds' worth."),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop by the clock, not by effort.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(min=1, help="Scenarios to draw from the model.")
    ] = None,
    node_table: arguments.NodeTable = None,
    decimal: arguments.Decimal = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", dir_okay=False, help="Write the plan, a row a task."),
    ] = None,
    gantt: Annotated[
        Path | None, typer.Option(metavar="FILE.html", dir_okay=False, help="Write a Gantt page.")
    ] = None,
    seed: options.Seed = 0,
    force: destinations.Force = False,
    as_json: options.Json = False,
) -> None:
    """Decide which node runs each task, and promise when the last one ends.

    \b
    Example:
      fogcast plan tasks.csv --model model.fogcast --risk 0.05 --gantt plan.html
      fogcast plan workflow.json --nodes 4 --cores 8 --memory 16GB
    """
    import offload
    from bsmrmr.compiling import announce_compilation
    from experiments.report.planning import holdings, wording
    from offload.formats.tables import write_table

    inputs = [*files, model, node_table, cluster]
    destinations.claim("--out", out, "plan", inputs, force)
    destinations.claim("--gantt", gantt, "page of ours", [*inputs, out], force)
    if node_table and not model:
        raise InputError("--node-table is of use only with --model; add that, or drop it")
    if not bandwidth_mbit > 0:
        raise InputError(f"--bandwidth-mbit must be above 0, not {bandwidth_mbit:g}")
    forecaster = offload.Forecaster.load(model) if model else None
    if forecaster and node_table:
        forecaster.use_node_table(node_table, decimal)
    capacities = {"cores": cores, "memory_bytes": memory}
    problem = offload.read_problem(
        files,
        forecaster,
        nodes,
        risk,
        seed,
        draws=draws,
        speeds=arguments.numbers("--speeds", speeds),
        links=offload.Links(bandwidth_mbit),
        decimal=decimal,
        capacities={name: text for name, text in capacities.items() if text is not None},
        cluster=cluster,
    )
    with announce_compilation("the planner") if sys.stderr.isatty() else nullcontext():
        result = offload.plan(
            problem,
            forecaster,
            method=method,
            risk=risk,
            confidence=confidence,
            deadline_s=deadline,
            effort=effort,
            time_limit=time_limit,
            seed=seed,
        )
    schedule = offload.schedule(problem, result.plan)
    if out:
        write_table(schedule, out)
    if gantt:
        from experiments.report.planning.page import write_plan_page

        write_plan_page(gantt, files[0].name, problem, result, schedule)
    if result.promised_s is None and not model:
        output.warn(wording.too_few_runs(len(files)))
    if as_json:
        sizes = {"tasks": len(problem.tasks), "edges": problem.graph.number_of_edges()}
        sizes["scenarios"] = len(problem.durations)
        output.print_json({**result.to_dict(), **sizes, **holdings.to_dict(problem, result.plan)})
        return
    print(wording.plan(problem, result))
    for label, path in (("Plan", out), ("Gantt chart", gantt)):
        if path:
            print(f"{label}: {path}")
