"""A fog testbed in SimPy: unequal nodes with heat, memory and a shared network."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from offload.runtime.rules import StrategyError
from sim.engine.outcome import Outcome
from sim.engine.simulation import simulate
from sim.physics.calibration import Calibration, calibrate
from sim.spec.hardware import Heat
from sim.spec.preset import Preset
from sim.spec.settings import TestbedError
from sim.spec.testbed import Background, Drift, Failures, Node, Switch, Testbed, Uplink, Workload

if TYPE_CHECKING:
    from sim.comparison.compare import compare
    from sim.comparison.replications import Comparison
    from sim.comparison.training import training_history
    from sim.designs.catalogue import Catalogue
    from sim.designs.design import design
    from sim.designs.result import DesignResult

__all__ = [
    "Background",
    "Calibration",
    "Catalogue",
    "Comparison",
    "DesignResult",
    "Drift",
    "Failures",
    "Heat",
    "Node",
    "Outcome",
    "Preset",
    "StrategyError",
    "Switch",
    "Testbed",
    "TestbedError",
    "Uplink",
    "Workload",
    "calibrate",
    "compare",
    "design",
    "simulate",
    "training_history",
]

_LAZY = {
    "Catalogue": "designs.catalogue",
    "Comparison": "comparison.replications",
    "DesignResult": "designs.result",
    "compare": "comparison.compare",
    "design": "designs.design",
    "training_history": "comparison.training",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """These need SciPy's statistics and joblib, so they wait until they are used."""
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"sim.{_LAZY[name]}"), name)
