"""Signs that a log was not read as its writer meant it."""

from __future__ import annotations

import unicodedata
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from offload.errors import InputError
from offload.formats.logs.options import LogOptions
from offload.formats.logs.status import may_be_exit_code
from offload.formats.roles import looks_measured

if TYPE_CHECKING:
    from offload.formats.logs.reading import Log

_SUCCESS = "; if one of those means success, name it with `success=['VALUE']`"


def check_log(log: Log, path: object, options: LogOptions) -> None:
    statuses = {why: count for why, count in log.left_out.items() if why.startswith("status")}
    if log.records.empty:
        counts = ", ".join(f"{count} with {why}" for why, count in log.left_out.items())
        raise InputError(
            f"{path}: no row has a usable runtime ({counts or 'it has no rows'})"
            + _SUCCESS * bool(statuses)
        )
    doubts = list(_doubts(log, options))
    if 2 * sum(statuses.values()) > log.rows_read and not options.success:
        counts = ", ".join(f"{count:,} with {why}" for why, count in list(statuses.items())[:3])
        doubts.append(f"most rows were left out for their status ({counts}){_SUCCESS}")
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=3)


def _doubts(log: Log, options: LogOptions) -> Iterator[str]:
    records = log.records
    predictors = [] if options.predictors else [c for c in log.columns if c.role == "predictor"]
    if suspects := [column.header for column in predictors if looks_measured(column.name)]:
        yield (
            f"{', '.join(suspects)} may be known only after a task has run, which would flatter "
            "the backtest; leave such columns out with `ignore`, or list the real predictors "
            "with `predictors`"
        )
    for column in predictors if "seconds" in records else ():
        values = records.get(column.name)
        numeric = values is not None and values.dtype.kind == "f"
        if numeric and may_be_exit_code(values.to_numpy(), records["seconds"].to_numpy()):
            yield (
                f"column {column.header!r} is a predictor, but looks like an exit code; "
                f"if it is one, give `rename={ {column.header: 'exit'}!r}`"
            )
    for name in ("node", "kind"):
        spellings: dict[str, str] = {}
        for value in records[name].unique():
            plain = unicodedata.normalize("NFC", value).casefold()
            if (other := spellings.setdefault(plain, value)) != value:
                yield f"{other!r} and {value!r} count as two {name}s; if they are one, respell one"
                break
