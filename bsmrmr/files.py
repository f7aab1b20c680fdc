"""Writing a file whole or not at all."""

import errno
import itertools
import os
import stat
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

Hook = Callable[[Path, Path], None]

_hook: ContextVar[Hook | None] = ContextVar("hook", default=None)
_OF_WRITING = (errno.EFBIG, errno.ENOSPC, errno.EDQUOT, errno.EIO)


@contextmanager
def write_whole(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a stream whose bytes replace `path` only if the block ends without an error.

    A file that exists keeps its mode, and one that is read-only is refused.
    """
    if _is_stream(Path(path)):
        with Path(path).open("wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    check_writable(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if hook := _hook.get():
            hook(Path(path), draft)
        draft.replace(Path(path).resolve())  # The hook may have moved a link away.
    except OSError as error:
        if error.filename == str(draft) or (not error.filename and error.errno in _OF_WRITING):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the `OSError` that writing would, without making anything."""
    if _is_stream(Path(path)):
        return
    target = Path(path).resolve()
    folder = next(parent for parent in target.parents if parent.exists())
    code = errno.EISDIR if target.is_dir() else 0 if folder.is_dir() else errno.ENOTDIR
    if not code and not all(map(_is_open, filter(Path.exists, (target, folder)))):
        code = errno.EACCES
    if code:
        raise OSError(code, os.strerror(code), os.fspath(path))


def set_aside(path: Path) -> Path:
    """Rename `records.csv` to `records.kept-1.csv`, or the next such name that is free."""
    names = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


@contextmanager
def before_replacing(hook: Hook) -> Iterator[None]:
    """In this block, `hook` gets each path that is about to be written, and its finished draft."""
    token = _hook.set(hook)
    try:
        yield
    finally:
        _hook.reset(token)


def _is_stream(path: Path) -> bool:
    """A device or a pipe must be written to, never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _is_open(path: Path) -> bool:
    """The superuser may write anywhere, but a file that was made read-only is meant to stay."""
    return os.access(path, os.W_OK) and (path.is_dir() or bool(path.stat().st_mode & 0o222))
