"""What `fit`, `update`, `predict` and `plan` say, in plain words."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

from offload.formats.resources import CORES, MEMORY, size_text
from offload.formats.roles import plain_name

if TYPE_CHECKING:
    from offload import Problem, Result
    from offload.forecast.holdout import Backtest
    from offload.planning.certificate import Evidence

SHARING = "A node starts its tasks in this order, each once it is ready and fits beside the others."

_WIDTH = 100
_MOST_TASKS, _WORST = 200, 3
_TOLERATED = 0.05  # a shortfall in coverage, beyond what chance explains
_ROUGH = 0.3  # a median error
_HELD_OUT = {
    "latest": "the latest fifth of the log",
    "largest": "the largest fifth of each kind's inputs",
    "last": "the last fifth of each kind's rows",
}
_SCALES = {
    **dict.fromkeys(("log", "lognormal"), " on a log scale"),
    "category": ", a category",
    "poisson": ", a count",
    "bernoulli": ", a flag",
}
_ROLES = {
    "unused": "unused (empty, constant, or like an id)",
    "co-runners": "the number of other tasks on the node",
    "id": "id, not a predictor",
    "timestamp": "timestamp, not a predictor",
    "bookkeeping": "bookkeeping, not a predictor",
}


def shown(name: object) -> str:
    """A user's text with its control characters spelled out, so that a terminal only shows it."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in str(name))


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(noun: str, names: Sequence[str]) -> str:
    """The count, and as many of the names as fit on a line."""
    line = f"{counted(len(names), noun)}: {shown(names[0])}"
    for name in map(shown, names[1:]):
        if len(line) + len(name) > _WIDTH - len(", , ..."):
            return f"{line}, ..."
        line += f", {name}"
    return line


def rows(read: int, used: int, censored: int, left_out: Mapping[str, int]) -> str:
    sentences = [f"Read {counted(read, 'row')} and used {used:,}."]
    if left_out:
        reasons = ", ".join(f"{count:,} with {shown(why)}" for why, count in left_out.items())
        sentences.append(f"Left out: {reasons}.")
    if censored:
        sentences.append(f"Stopped early, so taken as a lower limit on the runtime: {censored:,}.")
    return _wrapped(" ".join(sentences))


def columns(described: Sequence[Mapping[str, str]]) -> str:
    """A line for each role, with the columns that have it."""
    roles: dict[str, list[str]] = {}
    for column in described:
        role = _ROLES.get(column["role"], column["role"]) + _SCALES.get(column["scale"], "")
        name, header = column["name"], shown(column["column"])
        renamed = column["scale"] and name != plain_name(column["column"])
        roles.setdefault(role, []).append(f"{header} (as {shown(name)})" if renamed else header)
    lines = (_wrapped(f"  {role}: {', '.join(names)}", "      ") for role, names in roles.items())
    return "\n".join(["The columns were taken for:", *lines])


def co_runners(most: float, stated: bool) -> str:
    source = "" if stated else ", to judge by their times"
    return _wrapped(
        f"Tasks ran beside up to {most:.3g} others on a node{source}. Forecasts are for a task "
        "alone, and plans that share nodes allow for the slowdown."
    )


def backtest(trial: Backtest | None) -> str:
    if trial is None:
        return "Too few completed runs for a backtest, so nothing shows how good the forecasts are."
    what = "runtime" if trial.response == "seconds" else trial.response
    worst = ", ".join(
        f"{shown(kind.kind)} ({kind.median_error:.0%})"
        for kind in trial.kinds.head(_WORST).itertuples()
    )
    chance = 2 * math.sqrt(trial.level * (1 - trial.level) / trial.rows)
    if trial.coverage < trial.level - _TOLERATED - chance:
        verdict = "The intervals were too narrow: expect more missed promises than the risk says."
    elif trial.median_error > _ROUGH:
        verdict = "The intervals held, but forecasts are rough: promises will have a wide margin."
    else:
        verdict = "The intervals held, so a promise for tasks like these is well founded."
    sentences = [
        f"Backtest: {_HELD_OUT[trial.held_out]} ({counted(trial.rows, 'row')}) was held out.",
        f"Half of the {what} forecasts were within {trial.median_error:.1%} of the truth, and",
        f"{trial.coverage:.0%} of the true values lay inside the {percent(trial.level)} intervals.",
        *[f"The worst kinds, by median error: {worst}."] * (len(trial.kinds) > 1),
    ]
    return f"{_wrapped(' '.join(sentences))}\n{verdict}"


def track_record(evidence: Evidence) -> str:
    return _wrapped(str(evidence))


def shift(node: object, kind: object, factor: float) -> str:
    """A missing node or kind means all of them."""
    names = [shown(name) for name in (kind, node) if isinstance(name, str)]
    return f"{' on '.join(names)}: runtimes × {factor:.3g}"


def too_few_runs(count: int) -> str:
    return (
        f"{count} runs are too few for a promise; to get one, learn from them with "
        "`fogcast fit RUN... --out MODEL` and plan one of them with --model MODEL"
    )


def promise(result: Result) -> str:
    return f"{result.shortfall} {result.certificate}".strip()


def standing(problem: Problem, result: Result) -> str:
    sizes = ", ".join(
        [counted(len(problem.tasks), "task"), counted(problem.graph.number_of_edges(), "edge")]
    )
    ours, bound = number(result.value), number(result.lower_bound)
    usually = f" or less in {percent(1 - result.certificate.risk)} of the solver's own scenarios"
    return (
        f"{sizes}, {counted(len(problem.nodes), 'node')}. Status: {result.status}. "
        f"This plan takes {ours} s{'' if result.certificate.certain else usually}, "
        f"and no plan can beat {bound} s."
    )


def amount(name: str, value: float) -> str:
    """Of a resource, without its name."""
    if value == math.inf:
        return "no limit"
    return size_text(value) if name.endswith("_bytes") else number(value)


def resource(name: str) -> str:
    return "memory" if name == MEMORY else shown(name)


def node_with_capacities(problem: Problem, node: Hashable) -> str:
    """Such as `small (4 cores, 8 GB)`."""
    parts = []
    for name, capacities in problem.capacities.items():
        if (value := float(capacities[problem.node_index[node]])) < math.inf:
            text = amount(name, value)
            usual = {CORES: f"{text} core{'s' * (value != 1)}", MEMORY: text}
            parts.append(usual.get(name, f"{text} of {shown(name)}"))
    return f"{shown(node)} ({', '.join(parts)})" if parts else shown(node)


def plan(problem: Problem, result: Result) -> str:
    lines = [SHARING] if problem.capacities else []
    for node in problem.nodes:
        tasks = result.plan.sequences.get(node, [])
        names = [shown(task) for task in tasks[:_MOST_TASKS]] or ["idle"]
        more = f" and {len(tasks) - _MOST_TASKS:,} more" * (len(tasks) > _MOST_TASKS)
        title = node_with_capacities(problem, node)
        lines.append(_wrapped(f"{title}: {', '.join(names)}{more}", "    "))
    return "\n".join([*lines, "", _wrapped(standing(problem, result)), _wrapped(promise(result))])


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
