"""The graph of jobs that Snakemake prints, in Graphviz's DOT."""

import contextlib
import io
import re
import warnings

from offload.errors import InputError
from offload.formats import limits
from offload.formats.workflows.workflow import Step, Workflow

START = re.compile(r"^\s*(?:strict\s+)?digraph\b[^{\n,;]*\s*\{", re.MULTILINE)
_DEFAULTS = ("graph", "node", "edge")


def parse_dot(text: str, source: str) -> Workflow:
    """A job's kind is its rule. Jobs that are up to date, and the target `all`, are left out."""
    start = START.search(text)
    if start is None or "snakemake_dag" not in start[0]:
        raise InputError(
            f"{source}: of Graphviz files only Snakemake's graph of jobs is read; "
            "Nextflow's joins processes, not tasks"
        )
    limits.check(source, text.count("["), limits.TASKS, "tasks")
    try:
        # pydot prints its errors, and its parser's library warns of old names.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            import pydot

            graphs = pydot.graph_from_dot_data(text[start.start() : text.rfind("}") + 1])
    except RecursionError:
        graphs = None
    if not graphs:
        raise InputError(f"{source}: this Graphviz file is damaged or cut short")
    jobs = {n.get_name(): n for n in graphs[0].get_nodes() if n.get_name() not in _DEFAULTS}
    edges = [(str(e.get_source()), str(e.get_destination())) for e in graphs[0].get_edges()]
    if unknown := {end for edge in edges for end in edge} - jobs.keys():
        raise InputError(f"{source}: an edge names job {min(unknown)}, which has no label")
    parents, steps = {parent for parent, _ in edges}, {}
    for number, job in jobs.items():
        rule = str(job.get("label") or number).strip('"').split("\\n")[0]
        if "dashed" not in str(job.get("style")) and (rule != "all" or number in parents):
            steps[number] = Step(f"{rule}-{number}", rule, None, sized=False)
    if not steps:
        raise InputError(f"{source}: every job is up to date, so there is nothing to plan")
    kept = [(steps[a].task, steps[b].task) for a, b in edges if a in steps and b in steps]
    return Workflow.build(source, list(steps.values()), kept)
