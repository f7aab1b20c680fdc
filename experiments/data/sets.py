"""Each data set by name, and writing its files."""

import gzip
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bsmrmr.files import write_whole
from experiments.data import boards, drift, instances, lotaru
from experiments.data.clones import COMMITS, how_to_clone, other_commit, place
from offload.errors import InputError, suggest


@dataclass(frozen=True)
class DataSet:
    # From a clone of each repository to the files: a table to write, or a path to copy.
    files: Callable[..., Mapping[str, Path | pd.DataFrame]]
    repositories: tuple[str, ...]
    rows: int | None = None  # in the tables that the published figures come from


SETS = {
    "lotaru": DataSet(lotaru.files, ("CRC-FONDA/Lotaru-traces", "belapaulus/py-lotaru"), 5_337),
    "ufs": DataSet(drift.ufs, ("ufs-community/ufs-weather-model",), 192_951),
    "django": DataSet(drift.django, ("django/django-asv",), 100_928),
    "julia": DataSet(drift.julia, ("IanButterworth/julia-ci-timing",), 2_520),
    "pi-thermal": DataSet(boards.thermal, ("sjchiass/pitemp",)),
    "pi-cluster": DataSet(boards.cluster, ("RuslanKain/u-worc-mec",)),
    "corunners": DataSet(boards.co_runners, ("WiseLabCMU/pitot", "cassebas/run-co-runners"), 3_966),
    "fjsp": DataSet(
        instances.job_shops, ("SchedulingLab/fjsp-instances", "ScheduleOpt/benchmarks")
    ),
    "psplib": DataSet(instances.projects, ("ScheduleOpt/optalcp-benchmarks", "Pablof27/GS-ABC")),
}


def missing(name: str, clones: Path) -> list[str]:
    """The shell commands for the clones that a data set needs and `clones` lacks."""
    if name not in SETS:
        raise InputError(f"there is no data set {name!r}; {suggest(name, list(SETS))}")
    absent = [each for each in SETS[name].repositories if not place(clones, each).is_dir()]
    return [how_to_clone(clones, repository) for repository in absent]


def prepare(name: str, clones: Path, data_dir: Path, *, force: bool = False) -> list[Path]:
    """Write one data set's files below `data_dir`, and give their paths.

    If a file is there with other contents, nothing is written, unless `force` is true.
    """
    if commands := missing(name, clones):
        raise InputError(f"{name} needs a clone; run: {' && '.join(commands)}")
    contents = {data_dir / file: content for file, content in _contents(name, clones).items()}
    for path, content in contents.items():
        if not force and path.exists() and _unpacked(path) != content:
            raise InputError(f"{path} holds something else; move it away, or add --force")
    for path, content in contents.items():
        with write_whole(path) as stream:
            stream.write(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)
    return list(contents)


def _contents(name: str, clones: Path) -> dict[str, bytes]:
    chosen = SETS[name]
    for repository in chosen.repositories:
        if head := other_commit(clones, repository):
            warnings.warn(
                f"{place(clones, repository)} is at commit {head[:10]}; "
                f"the published figures come from {COMMITS[repository]}",
                stacklevel=3,
            )
    folders = [place(clones, repository) for repository in chosen.repositories]
    try:
        files = chosen.files(*folders)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{' or '.join(map(str, folders))} is not laid out as expected ({error!r}); "
            f"check out {' and '.join(COMMITS[each] for each in chosen.repositories)}"
        ) from error
    rows = sum(len(file) for file in files.values() if isinstance(file, pd.DataFrame))
    if chosen.rows not in (None, rows):
        warnings.warn(
            f"{name} has {rows:,} rows; the published figures come from {chosen.rows:,}",
            stacklevel=3,
        )
    return {
        path: file.read_bytes()
        if isinstance(file, Path)
        else file.to_csv(index=False, lineterminator="\n").encode()
        for path, file in files.items()
    }


def _unpacked(path: Path) -> bytes:
    """Compressors differ, so a packed file is compared by what it holds."""
    content = path.read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
