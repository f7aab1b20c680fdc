"""What a strategy may decide, and the words for when it may not."""

import traceback
from collections.abc import Collection, Container, Hashable, Mapping
from math import isfinite
from numbers import Real
from typing import Any

from offload.errors import InputError, suggest
from offload.runtime.protocol import Decision, View


class StrategyError(InputError):
    """A strategy raised, or decided something that cannot be done."""


def name_of(strategy: Any) -> str:
    """The name that messages use. Anything but a strategy is refused."""
    if isinstance(strategy, type) or not callable(getattr(strategy, "decide", None)):
        raise StrategyError(
            f"{strategy!r} is no strategy: pass an object with a decide(view) method"
        )
    return str(getattr(strategy, "name", type(strategy).__name__))


def malformed(decision: Any) -> str | None:
    """What is wrong with an answer, whatever the state of the cluster."""
    if not isinstance(decision, Decision):
        return f"returned {decision!r:.60}, not an offload.Decision"
    if type(decision.assignments) is not dict and not isinstance(decision.assignments, Mapping):
        return "gave assignments that are not a mapping from task id to node name"
    if type(decision.demands) is not dict and not isinstance(decision.demands, Mapping):
        return "gave demands that are not a mapping from task id to amounts"
    withdrawn = decision.withdrawn
    if withdrawn != () and (isinstance(withdrawn, str) or not isinstance(withdrawn, Collection)):
        return "gave withdrawn tasks that are not a list of task ids"
    promises = decision.pipeline_promises_s
    if decision.promised_s is None and decision.wake_s is None and promises is None:
        return None
    if promises is not None and not isinstance(promises, Mapping):
        return "gave pipeline_promises_s that are not a mapping from pipeline to seconds"
    times = {"promised_s": decision.promised_s, "wake_s": decision.wake_s}
    times |= {f"pipeline_promises_s[{key!r}]": value for key, value in (promises or {}).items()}
    for name, value in times.items():
        if value is not None and not (
            isinstance(value, Real) and isfinite(value) and float(value) >= 0
        ):
            return f"gave {name}={value!r}, which is not a number of seconds"
    return None


def objection(task: Any, node: Any, view: View, arrived: Container[Hashable]) -> str:
    """Why an assignment cannot be made. `arrived` holds the ids of ended tasks too."""
    if task not in arrived:
        return f"assigned {task!r:.80}, which is not the id of a task that has arrived"
    if not isinstance(node, str) or node not in view.nodes:
        advice = suggest(str(node), list(view.nodes)[:20])
        return f"assigned {task!r} to {node!r:.80}, which is not a node's name; {advice}"
    if not view.nodes[node].up:
        return f"assigned {task!r} to {node!r}, which is down; choose from view.available"
    return f"assigned {task!r}, which has already started or ended"


def stall(view: View) -> str:
    """Why nothing runs, though tasks are left."""
    if ready := view.ready:
        task = ready[0].id
        return f"left {task!r} without a node while nothing runs; assign it, or set wake_s"
    heads = [f"{node.queue[0].id!r} on {name!r}" for name, node in view.nodes.items() if node.queue]
    return f"made a deadlock: {', '.join(heads[:5])} waits for a task that is queued behind one"


def raised(error: BaseException) -> str:
    """Name an error that was just caught, and its last line in the file that was called."""
    frames = traceback.extract_tb(error.__traceback__)
    frames = traceback.StackSummary(frames[1:] or frames)
    last = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"raised {type(error).__name__}: {error} ({last.filename}, line {last.lineno})"
