"""Snakemake's benchmark files: tab-separated or JSON Lines, plain or extended."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from offload.errors import InputError
from offload.formats.logs.source import ONE_NODE, Source, present
from offload.formats.tables import Table, numeric_column
from offload.formats.tables.files import from_rows
from offload.formats.tables.table import texts
from offload.formats.tables.units import Unit
from offload.formats.text import decode

_FIELDS = {
    "kind": ("rule_name", "rule"),
    "node": ("node", "hostname"),
    "seconds": ("s",),
    "memory_bytes": ("max_rss",),
}
_MIB = Unit("size", 2.0**20)


def is_benchmark(start: str) -> bool:
    """From a file's first characters."""
    return bool(re.match(r'\s*(.*[\t,;])?"?s"?[\t,;]"?h:m:s\b|\s*\{.*"h:m:s"', start, re.I))


def json_lines(data: bytes, source: str) -> Table:
    rows = []
    for number, line in enumerate(decode(data, source).splitlines(), 1):
        try:
            rows.append(dict(json.loads(line)) if line.strip() else {})
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{source}, line {number}: this is not a JSON object") from None
    frame = texts(pd.DataFrame(rows, dtype=object))
    return from_rows([list(frame.columns), *frame.to_numpy().tolist()], source, ("s", "h:m:s"), ".")


def read_benchmarks(tables: Mapping[Path, Table], name: str) -> Source:
    """One log from the files of one run. A file that names no rule is known by its path."""
    kinds, parts, guessed = _kinds(list(tables)), [], []
    for path, table in tables.items():
        cells = table.all_text()
        found = present(table, _FIELDS)
        for header in (h for h, own in found.items() if own in ("seconds", "memory_bytes")):
            cells[header] = list(map(repr, numeric_column(table, header).tolist()))
        cells = cells.rename(columns={h: _FIELDS[own][0] for h, own in found.items()})
        if "kind" not in found.values():
            cells["rule_name"] = kinds[path]
            guessed.append(path)
        parts.append(cells)
    table = Table(name, pd.concat(parts).fillna(""), decimal=".")
    if guessed:
        warnings.warn(
            f"{name}: a benchmark file does not name its rule, so its kind comes from its path: "
            f"{os.path.relpath(guessed[-1])} is of the kind {kinds[guessed[-1]]!r}",
            stacklevel=2,
        )
    return Source(table, present(table, _FIELDS), {"max_rss": _MIB}, ONE_NODE)


def _kinds(paths: list[Path]) -> dict[Path, str]:
    """Most workflows write benchmarks/RULE/SAMPLE.txt, or benchmarks/RULE.txt.

    Elsewhere, the parts of a name that hold a digit are taken for a sample's, if that gives several
    files of a folder one kind.
    """
    whole = {path: path.resolve() for path in paths}
    shared = Path(os.path.commonpath([path.parent for path in whole.values()]))
    named = (folder for folder in (shared, *shared.parents[:2]) if "bench" in folder.name.lower())
    root = next(named, shared if len({p.parent for p in whole.values()}) > 1 else shared.parent)
    inner = {folder for path in whole.values() for folder in path.parent.parents}

    def parts(path: Path, *, samples: bool) -> tuple[str, ...]:
        folder, stem = path.parent.relative_to(root).parts, Path(path.name.removesuffix(".gz")).stem
        if len(folder) == 1 and path.parent not in inner:
            return folder
        words = re.split("[_.]", stem)
        stem = stem if samples else "_".join(w for w in words if not re.search("[0-9]", w))
        return (*folder, stem) if stem else folder

    counts = Counter(parts(path, samples=False) for path in whole.values())
    return {
        given: "/".join(parts(path, samples=counts[parts(path, samples=False)] == 1)) or path.stem
        for given, path in whole.items()
    }
