"""The decorator that every compiled kernel goes through."""

import gc
import glob
import hashlib
import logging
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGES = ("bsmrmr", "offload", "sim", "experiments")
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def kernel(*, cache: bool = True, **options: Any) -> Callable[[Function], Function]:
    """Compile with numba, releasing the GIL, and cache the result where that is possible.

    numba notices an edit to a kernel's own file only, though it compiles in the functions and
    constants of others. So the cached name holds a digest of all that the file imports.
    """
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}

    def decorate(function: Function) -> Function:
        if cache:
            function.__qualname__ += f"_{_digest(function.__module__)}"
        try:
            compiled = numba.njit(cache=cache, **settings)(function)
        except RuntimeError:
            # numba found no directory that it may write to.
            return cast(Function, numba.njit(**settings)(function))
        if cache and not numba.config.DISABLE_JIT:
            _remove_if_damaged(Path(compiled.stats.cache_path), function.__qualname__)
        return cast(Function, compiled)

    return decorate


# For kernels that only other kernels call: a call from Python would crash it. Inlining spares
# passing tuples of arrays, and as they allocate nothing they need no reference counts.
inner = kernel(cache=False, _nrt=False, forceinline=True, no_cpython_wrapper=True)


@cache
def _digest(module: str) -> str:
    """Of a module's source, and that of our modules which it imports, however indirectly."""
    packages, names, digest = {*_PACKAGES, module.partition(".")[0]}, [module], hashlib.sha256()
    for name in names:  # grows as it is walked
        source, imports = _read(name)
        digest.update(source)
        names += [each for each in imports if each.split(".")[0] in packages and each not in names]
    return digest.hexdigest()[:10]


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A module's source, and the modules that it names in `from` statements at its top level."""
    file = getattr(sys.modules.get(module), "__file__", None)
    source = Path(file).read_bytes() if file and Path(file).is_file() else b""
    imports = [
        name
        for parent, members in _IMPORT.findall(source.decode(errors="replace"))
        for name in (parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members)))
    ]
    return source, [name for name in dict.fromkeys(imports) if name in sys.modules]


def _remove_if_damaged(folder: Path, name: str) -> None:
    """numba's cache files are pickles, and one that is cut short would stop every run."""
    files = list(folder.glob(f"*.{glob.escape(name)}-*.nb[ic]"))
    with suppress(OSError):
        if not all(map(_looks_whole, files)):
            for path in files:
                path.unlink(missing_ok=True)


def _looks_whole(path: Path) -> bool:
    with path.open("rb") as stream:
        first = stream.read(1)
        stream.seek(max(path.stat().st_size - 1, 0))
        return (first, stream.read(1)) == (pickle.PROTO, pickle.STOP)


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, what: str) -> None:
        self.what, self.announced = what, False

    def on_start(self, _: object) -> None:
        if not self.announced:
            self.announced = True
            gc.disable()  # Collecting the compiler's many small objects takes a tenth of its time.
            logging.getLogger("bsmrmr").warning(
                "Compiling %s. This takes up to half a minute, and only the first time.", self.what
            )

    def on_end(self, _: object) -> None:
        """Nothing is said when it is over."""


@contextmanager
def announce_compilation(what: str) -> Iterator[None]:
    """Log one line if anything in the block has to be compiled rather than read from the cache."""
    collecting = gc.isenabled()
    try:
        with event.install_listener("numba:compile", _Announcer(what)):
            yield
    finally:
        if collecting:
            gc.enable()
