"""Testbed files, as the commands name them and as a checkpoint recognises them."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from offload.errors import InputError
from sim.spec.testbed import Testbed

DEFAULT, SHARED = "default", "shared"


def load(path: Path | None, batches: int | None = None) -> Testbed:
    """Unless a file has that name, `default` is the built-in testbed, and `shared` the same with
    `sharing` on."""
    if path is None or (str(path) in (DEFAULT, SHARED) and not path.is_file()):
        testbed = Testbed.default().replace(sharing=str(path) == SHARED)
    else:
        testbed = Testbed.load(path)
    return testbed.with_workload(batches=batches) if batches else testbed


def load_all(paths: Sequence[Path], batches: int | None = None) -> dict[str, Testbed]:
    """By the files' stems, or by their whole paths where stems repeat."""
    paths = paths or [Path(DEFAULT)]
    names = [path.stem for path in paths]
    if len(set(names)) < len(names):
        names = [str(path) for path in paths]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]} is given twice; name each testbed once")
    return {name: load(path, batches) for name, path in zip(names, paths, strict=True)}


def describe(testbed: Testbed) -> dict[str, Any]:
    """All that a simulation's result depends on, the files that the testbed names included."""
    files = [digest(path) for path in (testbed.workload.preset, testbed.workload.tasks)]
    # Earlier releases' checkpoints lack these settings, so they are left out while they are off.
    unused: dict[str, Any] = {}
    if not testbed.shared:
        unused |= {"sharing": True, "contention": True, "nodes": {"__all__": {"sharing"}}}
    if not testbed.drifts:
        unused["drifts"] = True
    if testbed.workload.branches == 1:
        unused["workload"] = {"branches"}
    return {"settings": testbed.model_dump(mode="json", exclude=unused), "files": files}


def digest(path: Path | None) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path else None
