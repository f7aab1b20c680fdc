"""Finished cells on disk: `settings.json`, and a JSON file for each cell."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bsmrmr.files import write_whole
from offload.errors import InputError

VERSION = 1


def encode(value: Any) -> str:
    """JSON, with NumPy's values as plain ones. Floats come back exactly, NaN included."""
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


class Checkpoint:
    """Opening a folder that holds cells made with other settings is an error.

    Another version of fogcast, in the setting `fogcast`, gets only a warning: an upgrade must not
    lose hours of finished work.
    """

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        self._folder = folder
        self._header = {"version": VERSION, "settings": json.loads(encode(settings))}
        if any(folder.glob("cell-*.json")):
            self._check(folder / "settings.json")
        else:
            with write_whole(folder / "settings.json") as stream:
                stream.write(encode(self._header).encode())

    def load(self, cells: Sequence[Any]) -> dict[int, Any]:
        """Results by their cells' positions. One that is absent or damaged has to be run."""
        results = {}
        for position, cell in enumerate(cells):
            with suppress(FileNotFoundError, ValueError, LookupError, TypeError):
                saved = json.loads(self._path(cell).read_bytes())
                if encode(saved["cell"]) == encode(cell):
                    results[position] = saved["result"]
        return results

    def save(self, cell: Any, result: Any) -> None:
        with write_whole(self._path(cell)) as stream:
            stream.write(encode({"cell": cell, "result": result}).encode())

    def remove(self) -> None:
        for pattern in ("cell-*.json", "settings.json", ".*.part"):
            for path in self._folder.glob(pattern):
                path.unlink(missing_ok=True)
        with suppress(OSError):  # It holds files that are not ours.
            self._folder.rmdir()

    def _path(self, cell: Any) -> Path:
        return self._folder / f"cell-{hashlib.sha256(encode(cell).encode()).hexdigest()[:24]}.json"

    def _check(self, path: Path) -> None:
        advice = f"use another folder, or delete {self._folder} to start again"
        try:
            saved = json.loads(path.read_bytes())
            version, old = saved["version"], dict(saved["settings"])
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            raise InputError(f"{path} is missing or damaged; {advice}") from None
        if version != VERSION:
            raise InputError(f"{path} has version {version}; upgrade fogcast, or {advice}")
        new: Any = self._header["settings"]
        differing = [key for key in {**old, **new} if old.get(key) != new.get(key)]
        if differing == ["fogcast"]:
            warnings.warn(
                f"{self._folder} holds cells made by fogcast {old.get('fogcast')}, which are kept; "
                f"for results of this version alone, {advice}",
                stacklevel=2,
            )
        elif differing:
            raise InputError(
                f"{self._folder} holds cells made with other settings "
                f"({', '.join(differing)}); repeat its command to finish it, {advice}"
            )
