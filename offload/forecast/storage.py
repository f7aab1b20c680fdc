"""A forecaster as one file: a zip archive of JSON and plain arrays. Loading runs no code.

The names in `_PARTS` belong to the format. Classes and fields may be renamed freely, but a change
to their number, order or meaning needs a new version. A file of version 1 is fitted again from
the records that it holds.
"""

from __future__ import annotations

import dataclasses
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from bsmrmr.files import write_whole
from offload.errors import InputError
from offload.forecast.failures import Failures
from offload.forecast.features.curves import Curves
from offload.forecast.features.design import Design
from offload.forecast.features.predictors import Predictor
from offload.forecast.features.profile import Profile
from offload.forecast.features.repeats import Repeats
from offload.forecast.features.responses import Response
from offload.forecast.features.schema import Schema
from offload.forecast.features.sharing import Sharing
from offload.forecast.history import History
from offload.forecast.levels.filters import Filters
from offload.forecast.levels.noise import Correlation, Scale, Tails
from offload.forecast.levels.state import Levels, Track
from offload.forecast.model import Model
from offload.forecast.regression import Regression
from offload.forecast.steps import Steps, Update
from offload.forecast.track_record import TrackRecord
from offload.formats import limits
from offload.formats.logs import LogOptions
from offload.formats.logs.mapping import MEASURES
from offload.formats.tables.layout import key
from offload.formats.tables.units import split_unit
from offload.records import CO_RUNNERS

_FORMAT, _VERSION = "fogcast-forecaster", 4
_INDEX = "forecaster.json"
# Each part of a file: what holds it in memory, and the names of its values in that one's order.
_PARTS: dict[str, tuple[Any, str]] = {
    "reading": (
        LogOptions,
        "rename units responses predictors categories ignore nodes kind decimal success",
    ),
    "log": (History, "records batches rows_per_batch"),
    "promises": (TrackRecord, "entries log_quantiles"),
    "steps": (Steps, "last_updates usual_size"),
    "update": (Update, "levels_before log outcomes"),
    "failures": (Failures, "counts node_costs_s retry_costs"),
    "model": (
        Model,
        "columns repeated_tasks continuous discrete task_sd input_share download_slowdowns "
        "levels kinds nodes rows_per_batch",
    ),
    "columns": (
        Design,
        "variables ranges size slopes curves curved_pairs median_size work_s sharing",
    ),
    "sharing": (Sharing, "usual fewest most kinds nodes rough_slope records slope_sd"),
    "variables": (Schema, "kinds nodes responses predictors counts_co_runners"),
    "response": (Response, "name family unit lowest highest"),
    "predictor": (Predictor, "name scale floor categories"),
    "ranges": (Profile, "kind_means node_means lowest highest distinct_values counts"),
    "curves": (Curves, "tables"),
    "repeated_tasks": (Repeats, "keys by_id"),
    "posterior": (
        Regression,
        "family columns coefficients intercepts task_effects noise_sd correlation r_hat",
    ),
    "levels": (Levels, "unit batch pairs node_series kind_series pair_series"),
    "series": (Track, "filters base_variances variance_factors tails correlation"),
    "filters": (
        Filters,
        "levels variances log_likelihoods last_batch last_values cusums outlier repeats",
    ),
    "variance_factors": (Scale, "log_factors information"),
    "correlation": (Correlation, "products squares"),
    "tails": (Tails, "errors"),
}
_NAMES = {holder: name for name, (holder, _) in _PARTS.items()}
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError),
    *(ValueError, LookupError, TypeError, AttributeError),
)


def write(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    arrays: list[np.ndarray] = []
    index = {"format": _FORMAT, "version": _VERSION, "content": _encode(content, arrays)}
    with write_whole(path) as stream, zipfile.ZipFile(stream, "w") as archive:

        def member(name: str) -> Any:
            # A bare ZipInfo has a fixed date, so that equal forecasters give equal files.
            info = zipfile.ZipInfo(name)
            info.compress_type = zipfile.ZIP_DEFLATED
            return archive.open(info, "w")

        with member(_INDEX) as file:
            file.write(json.dumps(index, allow_nan=False).encode())
        for number, array in enumerate(arrays):
            with member(f"{number}.npy") as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """The file's content. One of version 1 has `records` in place of the model and the log."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(info.file_size for info in archive.infolist())
            limits.check(path, size, limits.TABLE_BYTES, "bytes when unpacked")
            index = json.loads(archive.read(_INDEX))
            if index["format"] != _FORMAT:
                raise ValueError(index["format"])
            if index["version"] not in (1, 2, 3, _VERSION):
                raise InputError(
                    f"{os.fspath(path)}: this model has version {index['version']!r}, and this "
                    f"fogcast reads up to {_VERSION}; upgrade fogcast, or run `fogcast fit` again"
                )
            if index["version"] == 1:
                content = index["content"]["mapping"]
                del content["learned"]
                options = content["log_options"]["fields"]["mapping"]
                content["log_options"] = {"part": "reading", "values": _from_version_1(options)}
            if index["version"] == 2:
                _from_version_2(index["content"]["mapping"])
            yield dict(_decode(index["content"], archive))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{os.fspath(path)}: this is not a model, or it is damaged; make one with `fogcast fit`"
        ) from error


def has_outcomes(path: str | os.PathLike[str]) -> bool:
    """Whether this is a model whose track record holds more than a replay of its log."""
    with suppress(InputError), reading(path) as content:
        return "track_record" in content and not content["track_record"].frame()["replayed"].all()
    return False


def _from_version_1(options: dict[str, Any]) -> dict[str, Any]:
    """Version 1 took no unit from a header, so later logs must not be converted either."""
    units, base = options["units"]["mapping"], {"time": "s", "size": "B", "share": "%"}
    stated = set(map(key, units))
    for old, new in options["rename"]["mapping"].items():
        if (
            (measure := MEASURES.get(new))
            and split_unit(old)[1]
            and not stated & {key(old), key(new)}
        ):
            units[old] = base.get(measure, "C")
    return options | {"success": []}


def _from_version_2(content: dict[str, Any]) -> None:
    """Version 2 knew no co-runners, so a column of that name keeps the use that it had."""
    columns, settings = (
        content["model"]["values"]["columns"]["values"],
        content["settings"]["mapping"],
    )
    present = content["log"]["values"]["records"]["frame"]["mapping"]
    counted = CO_RUNNERS not in (*present, *settings["responses"], *settings["ignore"])
    columns["sharing"], columns["variables"]["values"]["counts_co_runners"] = None, counted


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, pd.DataFrame):
        return {"frame": _encode({str(n): _column(c) for n, c in value.items()}, arrays)}
    if dataclasses.is_dataclass(value):
        part = _NAMES[type(value)]
        held = (getattr(value, field.name) for field in dataclasses.fields(value) if field.init)
        named = zip(_PARTS[part][1].split(), held, strict=True)
        return {"part": part, "values": {name: _encode(item, arrays) for name, item in named}}
    if isinstance(value, Mapping):
        return {"mapping": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    return {"float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _column(column: pd.Series) -> Any:
    if pd.api.types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds()
    if pd.api.types.is_numeric_dtype(column):
        whole = pd.api.types.is_integer_dtype(column) and not column.hasnans
        return column.to_numpy(np.int64) if whole else column.to_numpy(float, na_value=np.nan)
    return [None if pd.isna(value) else str(value) for value in column]


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case list():
            return tuple(_decode(item, archive) for item in value)
        case {"array": int(number)}:
            with archive.open(f"{number}.npy") as file:
                return np.lib.format.read_array(file, allow_pickle=False)
        case {"frame": columns}:
            return pd.DataFrame(_decode(columns, archive))
        case {"part": part, "values": values}:
            holder, names = _PARTS[part]
            return holder(*(_decode(values[name], archive) for name in names.split()))
        case {"mapping": items}:
            return {name: _decode(item, archive) for name, item in items.items()}
        case {"float": text}:
            return float(text)
    return value
