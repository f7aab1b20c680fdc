"""What Slurm's `sacct` prints, as a row for each job."""

import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.formats.logs.mapping import standard_name
from offload.formats.logs.source import ONE_KIND, ONE_NODE, Source, present
from offload.formats.logs.times import clock_column
from offload.formats.tables import Table, numeric_column
from offload.formats.tables.files import from_rows
from offload.formats.tables.layout import key

COMMAND = "sacct -P -o JobID,JobName,NodeList,State,ExitCode,Start,Elapsed,MaxRSS"
_FIELDS = {
    "task": ("JobID", "JobIDRaw"),
    "kind": ("JobName",),
    "node": ("NodeList",),
    "status": ("State",),
    "exit": ("ExitCode",),
    "seconds": ("ElapsedRaw", "Elapsed"),
    "memory_bytes": ("MaxRSS",),
    "start_s": ("Start", "Submit"),
    "end_s": ("End",),
}
# Spelled so by Slurm alone. Two of them mark its output.
MARKS = (
    *("JobID", "JobIDRaw", "JobName", "NodeList", "ElapsedRaw", "MaxRSS", "AllocCPUS"),
    *("AllocTRES", "CPUTimeRAW", "TotalCPU", "ReqMem", "NCPUS", "Timelimit"),
)
_OF_JOBS_ONLY = ("User", "UID", "Partition", "Group", "QOS", "Timelimit")
_FREE_TEXT = {"JobName", "Comment", "AdminComment", "SystemComment", "Constraints", "Extra"}
_FREE_TEXT |= {"SubmitLine", "WorkDir"}
_SHAPES = {
    "JobID": r"[0-9][\w.+\[\]%,:-]*",
    "State": r"[A-Z_]+\+?( by [0-9]+)?",
    "Elapsed": r"([0-9]+-)?[0-9:]+|INVALID",
    "ElapsedRaw": r"[0-9]+",
    "ExitCode": r"[0-9]+:[0-9]+",
    "MaxRSS": r"[0-9.]+[KMGTP]?",
    "Start": r"[0-9T:-]+|Unknown|None",
    "Submit": r"[0-9T:-]+|Unknown|None",
}
_NOTHING = ("Unknown", "None", "None assigned", "INVALID")


def is_sacct(headers: list[str]) -> bool:
    """A table that has been given the records' own names is an ordinary log."""
    marks = set(map(key, MARKS)).intersection(map(key, headers))
    usual = {"elapsed", "state"} <= set(map(key, headers))
    spelled = set(MARKS).intersection(headers) or not any(map(_is_added_by_user, headers))
    return bool(spelled) and len(marks) + usual >= 2 and "seconds" not in map(key, headers)


def _is_added_by_user(header: str) -> bool:
    """Slurm's fields begin with a capital, and have no underscore."""
    return "_" in header or header[:1].islower()


def split_parsable(text: str, source: str) -> Table:
    """`sacct -P` quotes nothing, so a job's name or command may hold pipes and line breaks."""
    lines = re.split(r"\r\n|\r|\n", text)
    header = lines[0].split("|")
    rows: list[list[str]] = [[] for _ in lines]
    for number, cells in _records(lines, len(header)):
        rows[number] = _fitted(cells, header, f"{source}, row {number + 1}")
    return from_rows(rows, source, MARKS, ".")


def _records(lines: list[str], width: int) -> Iterator[tuple[int, list[str]]]:
    first, cells = 0, list[str]()
    for number, line in enumerate(lines):
        own = line.split("|")
        if cells and len(own) < width:
            cells[-1:] = [f"{cells[-1]} {own[0]}", *own[1:]]
        elif line.strip():
            if len(cells) > 1:
                yield first, cells
            first, cells = number, own
        if len(cells) >= width:
            yield first, cells
            cells = []
    if len(cells) > 1:
        yield first, cells


def _fitted(cells: list[str], header: list[str], place: str) -> list[str]:
    """Surplus pipes go to the free text with which the other fields have their shapes."""
    if (surplus := len(cells) - len(header)) <= 0:
        return cells
    free = [at for at, name in enumerate(header) if name in _FREE_TEXT]
    for places in itertools.islice(itertools.combinations_with_replacement(free, surplus), 10_000):
        row = list(cells)
        for at in places:
            row[at : at + 2] = ["|".join(row[at : at + 2])]
        pairs = zip(header, row, strict=True)
        if all(not cell or re.fullmatch(_SHAPES.get(name, ".*"), cell) for name, cell in pairs):
            return row
    raise InputError(f"{place}: {len(cells)} fields under a header of {len(header)}; use {COMMAND}")


def read_sacct(table: Table) -> Source:
    """A job's memory is the largest of its steps'."""
    names = present(table, _FIELDS)
    field = {name: header for header, name in names.items()}
    cells = table.all_text()
    for own in filter(None, map(field.get, ("node", "seconds", "start_s", "end_s"))):
        cells[own] = cells[own].mask(cells[own].isin(_NOTHING), "")
    table = replace(table, cells=cells, as_text=None, decimal=table.decimal or ".")
    step = _steps(table, field)
    job = (~step).cumsum()
    if header := field.get("memory_bytes"):
        memory = pd.Series(numeric_column(table, header, measure="size"), cells.index)
        largest = memory.groupby(job).transform("max")
        cells[header] = largest.map("{:.0f}".format).where(largest > 0, "")
    if header := field.get("status"):
        # A job whose step ran out of memory often ends as FAILED.
        starved = cells[header].str.startswith("OUT_OF_ME").groupby(job).transform("any")
        state = cells[header].str.replace(r"\+$| by .*", "", regex=True)
        cells[header] = state.mask(starved & (state != "COMPLETED"), "OUT_OF_MEMORY")
    elif "task" in field:
        names["State"] = "status"
        cells["State"] = np.where(cells[field["task"]].str.contains(r"\["), "PENDING", "")
        _notice(table, "it has no State, so jobs that failed or timed out count as completed")
    if header := field.get("seconds"):
        cells[header] = cells[header].str.replace(r"^([0-9]+:[0-9]+)$", r"0:\1", regex=True)
    else:
        names["Elapsed"], cells["Elapsed"] = "seconds", _elapsed(table)
    jobs = cells[~step]
    if "task" in field and not jobs[field["task"]].str.endswith("+").any():
        jobs = jobs.drop_duplicates(list(names))  # as from two periods that overlap
    own_columns = [h for h in table.columns if _is_added_by_user(h) and h not in names]
    notices = {}
    for name, what, one in (("kind", "JobName", ONE_KIND), ("node", "NodeList", ONE_NODE)):
        named = jobs[field[name]][lambda own: own != ""] if name in field else pd.Series()
        if named.empty or 2 < len(named) == named.nunique():
            names.pop(field.get(name, ""), None)
            why = f"it has no {what}" if named.empty else f"every job has another {what}"
            notices[name] = f"{why}, so all jobs are taken for one {name}, {one!r}"
    added = {header: standard_name(header) for header in own_columns}
    names = {h: n for h, n in names.items() if n not in added.values()} | added
    return Source(replace(table, cells=jobs), names, {}, ONE_NODE, ONE_KIND, True, None, notices)


def _steps(table: Table, field: dict[str, str]) -> pd.Series:
    """A step's id has a dot. Where ids are absent or cut short, it lacks what only jobs have."""
    cells = table.cells
    ids = cells[field["task"]] if "task" in field else pd.Series("+", cells.index)
    lacking = pd.Series(False, cells.index)
    for header in filter(None, map(table.find, _OF_JOBS_ONLY)):
        lacking |= (cells[header] == "") & (cells[header] != "").any()
    if "kind" in field:
        lacking |= cells[field["kind"]].isin(("batch", "extern")) & lacking.any()
    step = ids.str.contains(r"\.") | (ids.str.endswith("+") & lacking)
    return step & ~step.all()


def _elapsed(table: Table) -> list[str]:
    if table.find("Start") and table.find("End"):
        start, end = (clock_column(table, table.require(name)) for name in ("Start", "End"))
        if start is not None and end is not None:
            return list(map(str, end - start))
    raise InputError(f"{table.source}: this sacct output has no Elapsed; use {COMMAND}")


def _notice(table: Table, what: str) -> None:
    warnings.warn(f"{table.source}: {what}", stacklevel=2)
