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
from bsmrmr.inputs.basis import Basis
from bsmrmr.inputs.curves import Curve
from bsmrmr.inputs.labels import label_text
from bsmrmr.inputs.predictors import Column
from bsmrmr.inputs.responses import FAMILIES
from bsmrmr.inputs.schema import Schema
from bsmrmr.posterior import Posterior, layout
from bsmrmr.priors import Priors

FORMAT, VERSION = "bsmrmr", 3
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
    if isinstance(value, Curve):
        grid, basis = (np.asarray(part).tolist() for part in (value.grid, value.basis))
        return {"name": value.name, "columns": _plain(value.columns), "grid": grid, "basis": basis}
    if isinstance(value, slice):
        return {"slice": _plain([value.start, value.stop, value.step])}
    if isinstance(value, Mapping):
        return {str(key): _label(item) for key, item in value.items()}
    if hasattr(value, "__len__") and not isinstance(value, str):
        return [_plain(item) if isinstance(item, Curve) else _label(item) for item in value]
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
    text = json.dumps(header, indent=1, default=np.ndarray.tolist)
    # A ZipInfo has a fixed date, so that one model always gives the same bytes.
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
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


def _read_curves(stored: Any) -> Any:
    """The setting `curves`: none, one, or a list."""
    if not isinstance(stored, dict):
        return stored and [_read_curves(each) for each in stored]
    columns = stored["columns"]
    columns = slice(*columns["slice"]) if isinstance(columns, dict) else columns
    return Curve(stored["name"], columns, stored["grid"], stored["basis"])


def _read_basis(stored: dict[str, Any], responses: int, noise_levels: int) -> Basis:
    columns = np.arange(responses)[stored["columns"]]
    points = len(columns)
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("grid", "centre", "noise_sd"), (points,))
    shapes |= {"functions": (points, -1), "noise_scale": (max(noise_levels, 1),)}
    arrays = {name: np.array(stored[name], float).reshape(shape) for name, shape in shapes.items()}
    if not all(np.isfinite(part).all() for part in arrays.values()) or min(arrays["noise_sd"]) <= 0:
        raise ValueError(f"its curve {stored['name']!r} is wrong")
    return Basis(stored["name"], columns, **arrays)


def _read_schema(stored: dict[str, Any]) -> Schema:
    columns = [Column(c["name"], c["group"], tuple(c["categories"])) for c in stored["columns"]]
    parts: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
    sizes = len(stored["responses"]), len(stored["noise_levels"])
    curves = [_read_basis(each, *sizes) for each in stored.get("curves", ())]
    schema = Schema(**{**parts, "columns": tuple(columns), "curves": tuple(curves)})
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
        parts = layout(header["chains"], header["draws"], schema.modelled.sizes)
        if header["version"] == 1:
            # Its draws have equal weights, and its default priors were the paper's.
            del parts["log_weight"]
            settings["priors"] = settings["priors"] or {}
        arrays = {name: _read_array(archive, name, *form) for name, form in parts.items()}
    np.linalg.cholesky(arrays["precision"])
    if settings["priors"] is not None:
        settings["priors"] = Priors(**settings["priors"])
    settings["curves"] = _read_curves(settings.get("curves"))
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
