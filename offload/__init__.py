"""Plans for a graph of tasks on unequal nodes, with a promise at a stated risk."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from offload.errors import InputError
    from offload.execution.errors import ExecutionError
    from offload.execution.run import Execution, execute
    from offload.forecast import Forecaster
    from offload.forecast.backtest import Replay, backtest
    from offload.forecast.planning import plan
    from offload.plans.evaluation import Evaluation, evaluate
    from offload.plans.plan import Plan
    from offload.plans.progress import remaining
    from offload.problems.links import Links
    from offload.problems.problem import Problem
    from offload.problems.scenarios import Hazard, Scenarios
    from offload.solving.certificate import Certificate
    from offload.solving.curve import risk_curve
    from offload.solving.goal import Deadline
    from offload.solving.result import Result
    from offload.solving.solve import solve
    from offload.strategies import Decision, NodeState, Strategy, Task, View

# Each name is imported on first use, so that importing the package loads nothing heavy.
_HOMES = {
    "Certificate": "solving.certificate",
    "Deadline": "solving.goal",
    "Decision": "strategies",
    "Evaluation": "plans.evaluation",
    "Execution": "execution.run",
    "ExecutionError": "execution.errors",
    "Forecaster": "forecast",
    "Hazard": "problems.scenarios",
    "InputError": "errors",
    "Links": "problems.links",
    "NodeState": "strategies",
    "Plan": "plans.plan",
    "Problem": "problems.problem",
    "Replay": "forecast.backtest",
    "Result": "solving.result",
    "Scenarios": "problems.scenarios",
    "Strategy": "strategies",
    "Task": "strategies",
    "View": "strategies",
    "backtest": "forecast.backtest",
    "evaluate": "plans.evaluation",
    "execute": "execution.run",
    "plan": "forecast.planning",
    "remaining": "plans.progress",
    "risk_curve": "solving.curve",
    "solve": "solving.solve",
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
    "NodeState",
    "Plan",
    "Problem",
    "Replay",
    "Result",
    "Scenarios",
    "Strategy",
    "Task",
    "View",
    "backtest",
    "evaluate",
    "execute",
    "plan",
    "remaining",
    "risk_curve",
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
