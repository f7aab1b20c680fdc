"""Strategies: the protocol, and those that come with fogcast."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from offload.runtime.protocol import Decision, NodeState, Strategy, Task, View
from offload.strategies.exploring import Exploring
from offload.strategies.guarded import Guarded
from offload.strategies.simple import Closest, Random, RoundRobin, TimeBalanced

if TYPE_CHECKING:
    from offload.strategies.gated import Gated
    from offload.strategies.planning import Chance, Planned

__all__ = [
    "Chance",
    "Closest",
    "Decision",
    "Exploring",
    "Gated",
    "Guarded",
    "NodeState",
    "Planned",
    "Random",
    "RoundRobin",
    "Strategy",
    "Task",
    "TimeBalanced",
    "View",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """The strategies that plan load the compiled solvers, so they wait until they are used."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = "gated" if name == "Gated" else "planning"
        return getattr(import_module(f"{__name__}.{home}"), name)
