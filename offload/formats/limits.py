"""How large an input may be. Each limit is well above real use, and is checked early."""

import os

from offload.errors import InputError

TABLE_BYTES = 1 << 30
WORKFLOW_BYTES = 256 << 20
COLUMNS = 10_000
CELLS = 20_000_000  # of a workbook
TASKS = 200_000
EDGES = 5_000_000
NODES = 10_000
# Tasks times nodes: one scenario holds a duration for each pair.
PAIRS = 50_000_000
DURATIONS = 250_000_000  # pairs times scenarios
FORECASTS = 2_000_000  # pairs in one table of forecasts
NESTING = 100


def check(source: str | os.PathLike[str], count: int, limit: int, what: str) -> None:
    """Refuse `count` of something if that is more than `limit`."""
    if count > limit:
        raise InputError(f"{source}: {count:,} {what} is past the limit of {limit:,}")


def check_problem(
    draws: int, tasks: int, nodes: int, *, arrays: int = 1, resources: int = 0
) -> None:
    """`arrays` counts those that are as large as the durations."""
    what = f"{draws:,} scenarios × {tasks:,} tasks × {nodes:,} nodes"
    check(what, tasks * nodes, PAIRS, "pairs of a task and a node")
    check(what, resources * tasks * nodes, PAIRS, "demands")
    held = "durations" if arrays == 1 else "durations and slowdowns"
    check(what, arrays * draws * tasks * nodes, DURATIONS, held)
