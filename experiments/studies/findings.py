"""What a study leaves in its folder: tables, figures, a page, and a record of how it was run."""

import base64
import json
import platform
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from bsmrmr.files import write_whole
from experiments.report.page import Grid, Picture, Section, write_page
from offload import InputError
from offload.formats.tables import write_table
from sim.runner.cells import Finished
from sim.runner.checkpoint import encode

RECORD_VERSION = 1
_LIBRARIES = ("fogcast", "numpy", "scipy", "pandas", "numba", "scikit-learn", "glum", "simpy")
_SHOWN_FAILURES = 5
_FILE = re.compile(r"\w+\.csv|figures/[\w-]+\.svg|testbeds/[\w-]+\.toml")


@dataclass(frozen=True)
class Plate(Picture):
    """A picture that is also saved as `figures/NAME.svg`."""

    name: str

    @cached_property
    def source(self) -> str:
        return super().source


@dataclass(frozen=True)
class Findings:
    title: str
    answer: str  # in words
    overview: Grid  # for the terminal
    tables: Mapping[str, pd.DataFrame]  # by file name, less ".csv"; the first sums the study up
    sections: Sequence[Section]
    failures: Sequence[str]
    # Further files, by their paths in the folder, each with the function that writes it.
    files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)

    def write(self, out: Path, study: str, settings: Mapping[str, Any]) -> None:
        tables = {f"{name}.csv": table for name, table in self.tables.items()}
        parts = (part for section in self.sections for part in section.parts)
        plates = {f"figures/{part.name}.svg": part for part in parts if isinstance(part, Plate)}
        for file, table in tables.items():
            write_table(table, out / file)
        for file, plate in plates.items():
            with write_whole(out / file) as stream:
                stream.write(base64.b64decode(plate.source.partition(",")[2]))
        for file, write in self.files.items():
            write(out / file)
        files = [*tables, *plates, *self.files]
        for file in _earlier_files(out, study) - set(files):
            (out / file).unlink(missing_ok=True)
        record = {"version": RECORD_VERSION, "study": study, "settings": settings}
        record |= {"versions": versions(), "files": files, "failures": self.failures}
        with write_whole(out / "study.json") as stream:
            stream.write(json.dumps(json.loads(encode(record)), indent=2).encode() + b"\n")
        failed = [Section("Cells that failed", self.failures)] if self.failures else []
        sections = [*failed, *self.sections, _provenance(settings)]
        write_page(out / "report.html", self.title, sections, lead=self.answer)


def _earlier_files(out: Path, study: str) -> set[str]:
    """What this study last wrote here, which would pass for the new run's if it stayed."""
    try:
        record = json.loads((out / "study.json").read_bytes())
        return set(filter(_FILE.fullmatch, record["files"] if record["study"] == study else ()))
    except (OSError, ValueError, LookupError, TypeError):
        return set()


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"python": platform.python_version(), **libraries}


def failures(finished: Finished) -> list[str]:
    """A line for each cell that failed; cells are mappings. It is an error if all did."""
    lines = [
        f"{', '.join(f'{key} {value}' for key, value in cell.items())} failed: {error}"
        for cell, error in finished.failures
    ]
    if not finished.results:
        raise InputError(f"no cell finished. {abridge(lines)}")
    return lines


def abridge(lines: Sequence[str]) -> str:
    hidden = len(lines) - _SHOWN_FAILURES
    return "\n".join([*lines[:_SHOWN_FAILURES], *[f"and {hidden} more"] * (hidden > 0)])


def labelled(tables: Mapping[str, pd.DataFrame], source: str) -> dict[str, pd.DataFrame]:
    """The tables that have rows, each headed by `source`: "simulated" or "measured"."""
    return {
        name: table.assign(source=source)[["source", *table]]
        for name, table in tables.items()
        if len(table)
    }


def mean_and_error(values: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The `mean`, standard error `se` and `count` of the column `value`, for each set of keys."""
    grouped = values.groupby(keys, sort=False)["value"]
    return grouped.agg(mean="mean", se="sem", count="count").reset_index()


def figure_text(mean: float, se: float = float("nan")) -> str:
    """As the paper prints them: `0.148 (0.005)`."""
    if pd.isna(mean):
        return "-"
    size = abs(mean)
    form = ".2g" if size >= 1e5 else ".0f" if size >= 100 else ".2f" if size >= 10 else ".3f"
    return f"{mean:{form}}" + ("" if pd.isna(se) else f" ({se:{form}})")


def _provenance(settings: Mapping[str, Any]) -> Section:
    plain = {key: value for key, value in settings.items() if not isinstance(value, Mapping)}
    return Section(
        "How this was run",
        [
            "; ".join(f"{key}: {encode(value)}" for key, value in plain.items()) + ".",
            ", ".join(f"{name} {version}" for name, version in versions().items()) + ".",
            "The same is in study.json, and every figure on this page is in a CSV file beside it.",
        ],
    )
