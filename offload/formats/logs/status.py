"""A task's status, from whichever columns of a log tell of failure."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from offload.formats.roles import outcome, plain_name
from offload.formats.tables import Table, flag_column
from offload.formats.tables.cells import FLAGS, is_missing
from offload.formats.tables.table import texts
from offload.records import COMPLETED

_EXIT = re.compile(
    r"(.*_)?(exit(_?(code|status|val|value))?|(return|ret|error|err)_?(code|val|value|status)|errno)"
    r"|rc|ret|ec"
)
_WORDS = re.compile(r"(.*_|job|task|run)?(status|state|result|outcome|conclusion)")
_FLAG = re.compile(r"(is_)?(?:(?P<bad>failed|cached)|success|successful|succeeded|ok|passed)")
_FAILURE = re.compile(r"fail.*|error.*|cancel.*|abort.*|crash.*")
_ZERO = re.compile(r"0+([.,:]0*)?")  # Slurm writes the exit code and the signal, as 0:0
_USUAL_CODES = {1, 2, 124, 125, 126, 127, 255, *range(129, 160), *range(-31, 0)}
_MOST_STATUSES = 100
_SEVERITY = {"completed": 0, "unusable": 1, "censored": 2}


def tells_status(table: Table, header: str) -> bool:
    """Whether the column is an exit code, a flag of failure, or a status by any name."""
    name = plain_name(header)
    if _EXIT.fullmatch(name):
        cells = table.sample(header)
        codes = all(re.fullmatch(r"-?[0-9]{1,3}([.,]0+|:[0-9]+)?", cell) for cell in cells)
        return "exit" in name or "code" in name or (codes and any(map(_ZERO.fullmatch, cells)))
    if _FLAG.fullmatch(name):
        words = [cell.casefold() for cell in table.distinct(header)[1] if not is_missing(cell)]
        return all(word in FLAGS or re.fullmatch(r"[01]([.,]0*)?", word) for word in words)
    if not any(cell[0].isalpha() and _is_status(cell) for cell in table.sample(header)):
        return False
    words = [cell for cell in table.distinct(header)[1][:_MOST_STATUSES] if not is_missing(cell)]
    # Under another name, every value must be a status, and one of them a success.
    sure = all(map(_is_status, words)) and "completed" in map(outcome, words)
    return sure or bool(_WORDS.fullmatch(name))


def may_be_exit_code(values: NDArray[np.float64], seconds: NDArray[np.float64]) -> bool:
    """Mostly 0, and otherwise usual codes: one of a signal, or of tasks that ended very soon."""
    failed = (values != 0) & ~np.isnan(values)
    if not 0 < failed.mean() <= 0.5 or not _USUAL_CODES.issuperset(np.unique(values[failed])):
        return False
    soon = 5 * np.median(seconds[failed]) < np.median(seconds[~failed])
    return bool(soon or (np.abs(values[failed]) > 2).any())


def read_status(table: Table, headers: Sequence[str], success: Sequence[str] = ()) -> Any:
    """Each row's status. A column that says that it was killed outweighs one that says it failed.

    `success` names the values that mean success in the first of `headers`.
    """
    statuses, chosen = [COMPLETED], np.zeros(len(table), np.intp)
    for header in headers:
        codes, words = _statuses(table, header, success if header == headers[0] else ())
        own, statuses = codes + len(statuses), statuses + words
        severity = np.array([_SEVERITY[outcome(word)] for word in statuses], np.int8)
        chosen = np.where(severity[own] > severity[chosen], own, chosen)
    return pd.Series(statuses, dtype=str).array.take(chosen)


def with_status(records: pd.DataFrame, keep: Collection[str] = ()) -> pd.DataFrame:
    """A frame whose exit codes and the like have become its `status`, as in a file."""
    names = [name for name in records if isinstance(name, str) and is_named_like_a_status(name)]
    names = [name for name in names if name not in keep]
    if names in ([], ["status"]):
        return records
    table = Table("the records", texts(records[names]))
    told = [name for name in names if name == "status" or tells_status(table, name)]
    return records.drop(columns=told).assign(status=read_status(table, told)) if told else records


def is_named_like_a_status(header: str) -> bool:
    return any(pattern.fullmatch(plain_name(header)) for pattern in (_EXIT, _WORDS, _FLAG))


def _is_status(cell: str) -> bool:
    word = plain_name(cell)
    stopped = outcome(cell) == "censored" and word != "memory"
    return outcome(cell) == "completed" or stopped or bool(_FAILURE.fullmatch(word))


def _statuses(
    table: Table, header: str, success: Sequence[str]
) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's place in a list of statuses, and that list."""
    name = plain_name(header)
    if (flag := _FLAG.fullmatch(name)) and not success:
        failed = flag_column(table, header) == (1 if flag["bad"] else 0)
        return failed.astype(np.intp), [COMPLETED, flag["bad"] or "failed"]
    good = {str(value).casefold() for value in success}

    def status(cell: str) -> str:
        cell = re.sub(r"^(-?[0-9]+)[.,]0+$", r"\1", cell)
        usual = _ZERO.fullmatch(cell) or outcome(cell) == "completed" or FLAGS.get(cell.casefold())
        if is_missing(cell) or (cell.casefold() in good if good else usual):
            return COMPLETED
        if usual:
            return f"not {success[0]}"
        return f"exit {cell}" if re.fullmatch(r"-?[0-9]+(:[0-9]+)?", cell) else cell

    codes, cells = table.distinct(header)
    return codes, list(map(status, cells))
