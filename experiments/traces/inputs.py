"""From the files and options of `predict` and `plan` to tasks and problems."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from offload.errors import InputError, blaming
from offload.formats.cluster import parse_nodes
from offload.formats.tasks import read_node_table, read_timed_tasks
from offload.formats.workflows import detect_format, read_workflow

if TYPE_CHECKING:
    from offload import Forecaster, Links, Problem


@dataclass(frozen=True)
class Cluster:
    """The options that describe the nodes."""

    nodes: str | None = None
    speeds: str | None = None
    bandwidth_mbit: float = 1000.0
    node_table: Path | None = None

    def links(self) -> Links:
        from offload import Links

        if not self.bandwidth_mbit > 0:
            raise InputError(f"--bandwidth-mbit must be above 0, not {self.bandwidth_mbit:g}")
        return Links(self.bandwidth_mbit)

    def speed_list(self) -> list[float] | None:
        try:
            return None if self.speeds is None else [float(s) for s in self.speeds.split(",")]
        except ValueError:
            raise InputError(f"--speeds {self.speeds!r}: write numbers, as in 1,1,0.5") from None


def load_model(model: Path, node_table: Path | None, decimal: str | None) -> Forecaster:
    from offload import Forecaster

    forecaster = Forecaster.load(model)
    if node_table:
        scores = read_node_table(node_table, decimal)
        with blaming(node_table):
            forecaster.use_node_table(scores)
    return forecaster


def read_problem(
    files: Sequence[Path],
    model: Path | None,
    cluster: Cluster,
    decimal: str | None,
    draws: int | None,
    risk: float,
    seed: int,
) -> tuple[Problem, Forecaster | None]:
    """With a model the runtimes are forecast. Without one, each file is a scenario."""
    from offload.forecast.problems import plan_problem, tasks_for

    if model is None:
        for option, value in (("--draws", draws), ("--node-table", cluster.node_table)):
            if value is not None:
                raise InputError(f"{option} is of use only with --model; add that, or drop it")
        return _recorded(files, cluster, decimal), None
    if len(files) > 1:
        raise InputError(
            f"--model plans one file, not {len(files)}; give the runs to `fogcast fit`"
        )
    if cluster.speeds is not None:
        raise InputError("the model knows the nodes' speeds; drop --speeds, or use --node-table")
    forecaster = load_model(model, cluster.node_table, decimal)
    tasks = tasks_for(forecaster, files[0], decimal)
    problem = plan_problem(forecaster, tasks, cluster.nodes, risk, seed, draws, cluster.links())
    return problem, forecaster


def _recorded(files: Sequence[Path], cluster: Cluster, decimal: str | None) -> Problem:
    from offload.forecast.problems import recorded_problem
    from offload.formats.jobshop import read_jobshop

    formats = [detect_format(path) for path in files]
    if "jobshop" in formats:
        shop = files[formats.index("jobshop")]
        if len(files) > 1 or cluster.nodes or cluster.speeds:
            raise InputError(
                f"{shop}: a job shop names its own machines; give it alone, "
                "without --nodes and --speeds"
            )
        return read_jobshop(shop)
    runs = [
        read_timed_tasks(path, decimal) if form == "table" else read_workflow(path)
        for path, form in zip(files, formats, strict=True)
    ]
    seconds = [run.runtimes(runs[0]) for run in runs]
    speeds = cluster.speed_list()
    nodes = parse_nodes(cluster.nodes or (str(len(speeds)) if speeds else None))
    return recorded_problem(runs[0].graph, seconds, list(nodes), speeds, cluster.links())
