"""What a column of a log is for, and what a row's status means."""

import re
from typing import Literal

from offload import records

Role = Literal[
    "node", "kind", "response", "predictor", "co-runners", "id", "timestamp", "bookkeeping"
]
Outcome = Literal["completed", "censored", "unusable"]

_CAMEL_ID = re.compile(r".*[a-z](ID|Id)(Raw)?")
_ID = re.compile(
    r"(.*_)?(id|uuid|hash|pid|uid)|(job|task|run)id|index|row|rownames|name|after|unnamed_\d+"
)
_TIMESTAMP = re.compile(
    r"(.*_)?(timestamp|time_stamp|date|datetime)|time|ts|.*_at"
    r"|(submit|submitted|start|started|begin|end|ended|finish|finished|complete)(_?time)?"
)
# What profilers measure while a task runs, and so is not known when it is planned.
_MEASURED = re.compile(
    r"%(cpu|mem)|(peak_|max_?)?(rss|vmem)|[rw]char|sysc[rw]|(read|write|output)_bytes|output_?size"
    r"|(vol|inv)_ctxt|real_?time|run_?time|wall_?time|duration|elapsed|(cpu|user|system)_?time"
)
_COMPLETED = {
    *(records.COMPLETED, "complete", "success", "successful", "succeeded"),
    *("ok", "done", "finished", "passed", "pass", "succeed", "0"),
}
# Stopped from outside while it ran, so the task would have taken longer than it did.
_STOPPED = re.compile(r"kill|time_?d?_?out|memory|oom|preempt|evict|node_|deadline|interrupt")
_NODE_FAILED = re.compile(r"node_|preempt|evict")  # through no fault of the task
# `timeout` exits with 124, and a shell with 128 plus the signal: KILL, USR2 (a batch system's
# warning), TERM or XCPU. Python gives minus the signal, and Slurm the code and the signal.
_SIGNALS = (9, 12, 15, 24)
_KILLED = re.compile(
    "exit (124|{}|(-|[0-9]+:)({}))(:0)?".format(
        "|".join(str(128 + signal) for signal in _SIGNALS), "|".join(map(str, _SIGNALS))
    )
)


def plain_name(header: str) -> str:
    """A header in lower case with underscores: `Input Size` gives `input_size`."""
    return re.sub(r"[^\w%]+", "_", header.casefold()).strip("_") or header


def role(name: str) -> Role:
    """The role that a column has by its name alone."""
    if _CAMEL_ID.fullmatch(name):
        return "id"
    name = plain_name(name)
    if name == "node":
        return "node"
    if name == "kind":
        return "kind"
    if name in records.RESPONSES:
        return "response"
    if name == records.CO_RUNNERS:
        return "co-runners"
    if name in records.BOOKKEEPING:
        return "bookkeeping"
    if name in records.IDS or _ID.fullmatch(name):
        return "id"
    if name in records.TIMESTAMPS or _TIMESTAMP.fullmatch(name):
        return "timestamp"
    return "predictor"


def looks_measured(name: str) -> bool:
    """Whether the name is that of something which a task's own run brings about."""
    return bool(_MEASURED.fullmatch(plain_name(name)))


def is_node_failure(status: str) -> bool:
    return bool(_NODE_FAILED.search(plain_name(status)))


def outcome(status: str) -> Outcome:
    """Whether a task with this status gives a runtime, a lower limit on one, or nothing.

    A task that failed may have done so at any time, and a cached one tells how long a look-up took.
    """
    if _KILLED.fullmatch(status):
        return "censored"
    status = plain_name(status)
    if not status or status in _COMPLETED:
        return "completed"
    return "censored" if _STOPPED.search(status) else "unusable"
