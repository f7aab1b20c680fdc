"""The saved model: a zip archive of one JSON header and NumPy arrays. It holds no pickle."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from bsmrmr.errors import InputError
from bsmrmr.files import write_whole
from bsmrmr.inputs.labels import label_text
from bsmrmr.inputs.predictors import Column
from bsmrmr.inputs.responses import FAMILIES
from bsmrmr.inputs.schema import Schema
from bsmrmr.posterior import Posterior, layout
from bsmrmr.priors import Priors

FORMAT, VERSION = "bsmrmr", 2
_HEADER = "model.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)

File = str | os.PathLike[str] | IO[bytes]


class Saved(NamedTuple):
    settings: dict[str, Any]  # the estimator's parameters
    schema: Schema
    posterior: Posterior


class _NewerFormat(Exception):
    """Carries the file's version."""


def _plain(value: Any) -> Any:
    """A setting as JSON. A generator, or a callback, cannot be saved and becomes null."""
    if isinstance(value, Priors):
        return asdict(value)
    if isinstance(value, Mapping):
        return {str(key): _label(item) for key, item in value.items()}
    if hasattr(value, "__len__") and not isinstance(value, str):
        return [_label(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else None


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int) else label_text(value)


def _write(stream: IO[bytes], saved: Saved) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "settings": {name: _plain(value) for name, value in saved.settings.items()},
        "schema": asdict(saved.schema),
        "chains": saved.posterior.coef.shape[0],
        "draws": saved.posterior.coef.shape[1],
    }
    # A ZipInfo has a fixed date, so that one model always gives the same bytes.
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
        for part in fields(Posterior):
            entry = zipfile.ZipInfo(f"{part.name}.npy")
            with archive.open(entry, "w", force_zip64=True) as member:
                npy.write_array(member, getattr(saved.posterior, part.name), (1, 0), False)


def save(file: File, saved: Saved) -> None:
    if isinstance(file, str | os.PathLike):
        with write_whole(file) as stream:
            _write(stream, saved)
    else:
        _write(file, saved)


def _read_schema(stored: dict[str, Any]) -> Schema:
    columns = [Column(c["name"], c["group"], tuple(c["categories"])) for c in stored["columns"]]
    parts: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
    schema = Schema(**{**parts, "columns": tuple(columns)})
    if len(schema.families) != len(schema.responses) or not set(schema.families) <= set(FAMILIES):
        raise ValueError("its families are wrong")
    return schema


def _read_array(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    with archive.open(f"{name}.npy") as member:
        npy.read_magic(member)
        found, _, kind = npy.read_array_header_1_0(member)
        # Checked before any memory is set aside for it.
        whole = archive.getinfo(f"{name}.npy").file_size - member.tell()
        if found != shape or kind.type != dtype or whole != math.prod(shape) * kind.itemsize:
            raise ValueError(f"its {name} has the wrong size")
        member.seek(0)
        array = np.ascontiguousarray(npy.read_array(member, allow_pickle=False), dtype=dtype)
    if not np.isfinite(array).all():
        raise ValueError(f"its {name} is not finite")
    return array


def _read(stream: IO[bytes]) -> Saved:
    with zipfile.ZipFile(stream) as archive:
        if _HEADER not in archive.namelist():
            raise ValueError(f"it holds no {_HEADER}")
        header = json.loads(archive.read(_HEADER))
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        if header["version"] > VERSION:
            raise _NewerFormat(header["version"])
        schema, settings = _read_schema(header["schema"]), dict(header["settings"])
        if min(header["chains"], header["draws"]) < 1:
            raise ValueError("it holds no draws")
        parts = layout(header["chains"], header["draws"], schema.sizes)
        if header["version"] == 1:
            # Its draws have equal weights, and its default priors were the paper's.
            del parts["log_weight"]
            settings["priors"] = settings["priors"] or {}
        arrays = {name: _read_array(archive, name, *form) for name, form in parts.items()}
    np.linalg.cholesky(arrays["precision"])
    if settings["priors"] is not None:
        settings["priors"] = Priors(**settings["priors"])
    return Saved(settings, schema, Posterior(**arrays))


def load(file: File) -> Saved:
    if isinstance(file, str | os.PathLike):
        with Path(file).open("rb") as stream:
            return load(stream)
    name = getattr(file, "name", "the file")
    try:
        return _read(file)
    except _NewerFormat as error:
        raise InputError(
            f"{name} was saved in format version {error}, newer than this release reads "
            f"({VERSION}); upgrade fogcast"
        ) from None
    except _DAMAGE as error:
        raise InputError(
            f"{name} is damaged or is not a saved BSMRMR model ({error}); fit and save it again"
        ) from error
