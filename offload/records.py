"""The columns of the records: the table with one row for each task run."""

RESPONSES = (
    "seconds",
    "cpu_percent",
    "temperature_c",
    "memory_bytes",
    "throughput",
    "overheated",
    "memory_exceeded",
)
HAZARDS = ("overheated", "memory_exceeded")

# Neither predictors nor responses. Clocks and batch numbers start again in each `run`.
IDS = ("run", "batch", "pipeline", "task", "attempt")
TIMESTAMPS = ("arrival_s", "ready_s", "start_s", "end_s")
BOOKKEEPING = ("status", "download_s", "download_slowdown")

# The value of `status` for a task that ran to its end. Any other value names why it did not.
COMPLETED = "completed"

SIGNALS = ("cpu", "temperature", "memory")
STATISTICS = (
    "mean",
    "std",
    "min",
    "q25",
    "median",
    "q75",
    "max",
    "skewness",
    "kurtosis",
    "last",
    "slope",
)

# Predictors that describe the node, not the task: its sensors as the task is dispatched, and the
# statistics of each signal during its previous task (empty for a node's first task).
READINGS = ("node_cpu_percent", "node_temperature_c", "node_memory_percent")
Readings = tuple[float, float, float]
PREVIOUS = tuple(f"previous_{signal}_{name}" for signal in SIGNALS for name in STATISTICS)
NODE_STATE = READINGS + PREVIOUS

# The time-weighted mean number of other tasks on the node during the attempt. The records have it
# only if some node has capacities.
CO_RUNNERS = "co_runners"

# How a row begins. `CO_RUNNERS` and the task's predictors follow, and then `NODE_STATE`.
LEADING = (
    *("batch", "pipeline", "task", "attempt", "node", "kind"),
    *TIMESTAMPS,
    *BOOKKEEPING,
    *RESPONSES,
)
# The names that no predictor of a task may have.
RESERVED = frozenset((*IDS, *LEADING, *NODE_STATE))

# The value of `status` for a task whose node went down under it.
NODE_FAILED = "node_failed"

# The paper's throughput counts the tasks that fit into this many seconds.
THROUGHPUT_WINDOW_S = 5.0
_SHORTEST_S = 1e-3  # keeps the throughput of a task that takes no time finite


def leading(shared: bool) -> tuple[str, ...]:
    """The columns before the task's predictors. `shared` is whether some node has capacities."""
    return (*LEADING, CO_RUNNERS) if shared else LEADING


def throughput(seconds: float) -> float:
    return THROUGHPUT_WINDOW_S // (seconds if seconds > _SHORTEST_S else _SHORTEST_S)
