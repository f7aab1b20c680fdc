"""Where the case study and the sensitivity study get their nodes' series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from experiments.studies.case.logs import read_series
from experiments.studies.case.series import Series, digests
from experiments.studies.case.simulated import TRAINING, simulate_series
from offload import InputError
from sim.comparison import testbeds
from sim.comparison.factorial import REPLICATES

_QUICK_TRAINING = 60


@dataclass(frozen=True)
class Data:
    source: str  # "simulated" or "measured"
    series: Mapping[str, Series]
    settings: Mapping[str, Any]  # how it was made, and a digest of each node's samples

    def first(self, nodes: int | None) -> Self:
        return replace(self, series=dict(list(self.series.items())[:nodes]))


def load(
    logs: Path | None, testbed_file: Path | None, replicates: int | None, seed: int, quick: bool
) -> Data:
    settings: dict[str, Any] = {}
    if logs is not None:
        if testbed_file or replicates:
            raise InputError("--testbed and --replicates are for simulated data, not for --logs")
        source, series = "measured", read_series(logs)
    else:
        testbed, replicates = (
            testbeds.load(testbed_file),
            replicates or (1 if quick else REPLICATES),
        )
        training = _QUICK_TRAINING if quick else TRAINING
        source, series = "simulated", simulate_series(testbed, seed, replicates, training)
        settings = {"replicates": replicates, "training": training}
        settings["testbed"] = testbeds.describe(testbed)
    settings |= {"source": source, "data": digests(series)}
    return Data(source, {each.node: each for each in series}, settings)
