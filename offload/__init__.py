"""Plans for a graph of tasks on unequal nodes, with a promise at a stated risk."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from offload.commands.run import Run, run_commands
    from offload.errors import InputError
    from offload.execution.errors import ExecutionError
    from offload.execution.run import Execution, execute
    from offload.forecast import Forecaster
    from offload.forecast.backtest import Replay, backtest
    from offload.forecast.planning import plan
    from offload.forecast.problems import read_problem
    from offload.formats.logs import LogOptions, read_logs
    from offload.planning.certificate import Certificate
    from offload.planning.curve import risk_curve
    from offload.planning.result import Result
    from offload.planning.solve import solve
    from offload.plans.evaluation import Evaluation, evaluate
    from offload.plans.plan import Plan
    from offload.plans.progress import remaining
    from offload.plans.schedule import schedule
    from offload.problems.links import Links
    from offload.problems.problem import Problem
    from offload.problems.scenarios import Hazard, Scenarios
    from offload.solvers.goal import Deadline
    from offload.strategies import Decision, NodeState, Strategy, Task, View

# Each name is imported on first use, so that importing the package loads nothing heavy.
_HOMES = {
    "Certificate": "planning.certificate",
    "Deadline": "solvers.goal",
    "Decision": "strategies",
    "Evaluation": "plans.evaluation",
    "Execution": "execution.run",
    "ExecutionError": "execution.errors",
    "Forecaster": "forecast",
    "Hazard": "problems.scenarios",
    "InputError": "errors",
    "Links": "problems.links",
    "LogOptions": "formats.logs",
    "NodeState": "strategies",
    "Plan": "plans.plan",
    "Problem": "problems.problem",
    "Replay": "forecast.backtest",
    "Result": "planning.result",
    "Run": "commands.run",
    "Scenarios": "problems.scenarios",
    "Strategy": "strategies",
    "Task": "strategies",
    "View": "strategies",
    "backtest": "forecast.backtest",
    "evaluate": "plans.evaluation",
    "execute": "execution.run",
    "plan": "forecast.planning",
    "read_logs": "formats.logs",
    "read_problem": "forecast.problems",
    "remaining": "plans.progress",
    "risk_curve": "planning.curve",
    "run_commands": "commands.run",
    "schedule": "plans.schedule",
    "solve": "planning.solve",
}

__all__ = [
    "Certificate",
    "Deadline",
    "Decision",
    "Evaluation",
    "Execution",
    "ExecutionError",
    "Forecaster",
    "Hazard",
    "InputError",
    "Links",
    "LogOptions",
    "NodeState",
    "Plan",
    "Problem",
    "Replay",
    "Result",
    "Run",
    "Scenarios",
    "Strategy",
    "Task",
    "View",
    "backtest",
    "evaluate",
    "execute",
    "plan",
    "read_logs",
    "read_problem",
    "remaining",
    "risk_curve",
    "run_commands",
    "schedule",
    "solve",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("forecast", "plots", "strategies"):
            return import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
