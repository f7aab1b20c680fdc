"""Three projects' own records of their tests, as logs of repeated batches."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from string import ascii_lowercase

import pandas as pd

from experiments.data.clones import git
from offload.errors import InputError

_COLUMNS = ["timestamp", "node", "kind", "seconds"]

_UFS_HOSTS = ("gaea", "hera", "jet", "orion")
# Until 2023 a log's name held the compiler; since then each test's name does.
_UFS_LOG = re.compile(
    rf"tests/(?:logs/)?RegressionTests_({'|'.join(_UFS_HOSTS)})(?:\.(intel|gnu))?\.log"
)
_UFS_PASS = re.compile(r"^Test \d+ (\S+) PASS", re.MULTILINE)
_UFS_SECONDS = re.compile(r"The total amount of wall time\s*=\s*([\d.]+)")
_UFS_KIB = re.compile(r"The maximum resident set size \(KB\)\s*=\s*(\d+)")

_DJANGO_PYTHONS = ("3.8", "3.9", "3.10", "3.11", "3.12", "3.13")
_JULIA_KINDS = ("build", "test", "upload")
_JULIA_PLATFORMS = (
    "aarch64-apple-darwin",
    "aarch64-linux-gnu",
    "i686-linux-gnu",
    "i686-w64-mingw32",
    "x86_64-apple-darwin",
    "x86_64-linux-gnu",
    "x86_64-unknown-freebsd",
    "x86_64-w64-mingw32",
)


def ufs(clone: Path) -> dict[str, pd.DataFrame]:
    """A batch for each commit that brought new, timed regression tests from all four hosts."""
    history = git(
        clone,
        *("log", "--first-parent", "-m", "--reverse", "--format=%x00%H %ct", "--name-only"),
        # A log that was only moved holds no new run.
        *("--find-renames=100%", "--diff-filter=AM"),
        *("--", "tests/RegressionTests_*.log", "tests/logs/RegressionTests_*.log"),
    )
    rows = []
    for entry in history.split("\0")[1:]:
        commit, time_s, *paths = entry.split()
        own = [
            (commit, int(time_s), log[1], *test)
            for log in filter(None, map(_UFS_LOG.fullmatch, paths))
            for test in _ufs_tests(git(clone, "show", f"{commit}:{log[0]}"), log[2])
        ]
        if len({row[2] for row in own}) == len(_UFS_HOSTS):
            rows += own
    runs = pd.DataFrame(rows, columns=["batch", *_COLUMNS, "memory_bytes"])
    return {"drift/ufs.csv.gz": _log(runs.astype({"memory_bytes": "Int64"}), clone)}


def _ufs_tests(text: str, compiler: str | None) -> Iterator[tuple[str, float, int | None]]:
    for section in text.split("Checking test "):
        passed, seconds = _UFS_PASS.search(section), _UFS_SECONDS.search(section)
        if passed and seconds:
            kib = _UFS_KIB.search(section)
            named = compiler is None or passed[1].endswith(f"_{compiler}")
            kind = passed[1] if named else f"{passed[1]}_{compiler}"
            yield kind, round(float(seconds[1]), 2), int(kib[1]) * 1024 if kib else None


def django(clone: Path) -> dict[str, pd.DataFrame]:
    """A batch for each day: how long each benchmark's last run took, with each Python as a node."""
    nodes, rows = _lettered(_DJANGO_PYTHONS), []
    for path in sorted((clone / "results/ubuntu-latest").glob("*-py*.json")):
        stored = json.loads(path.read_bytes())
        for kind, values in stored["results"].items():
            # asv leaves out the empty values at the end of a row.
            run = dict(zip(stored["result_columns"], values, strict=False))
            passed = any(value is not None for value in run.get("result") or ())
            if passed and run.get("duration") and stored["python"] in nodes:
                time_s = run["started_at"] // 1000
                rows.append(
                    (time_s // 86_400, time_s, nodes[stored["python"]], kind, run["duration"])
                )
    return {"drift/django.csv.gz": _log(pd.DataFrame(rows, columns=["batch", *_COLUMNS]), clone)}


def julia(clone: Path) -> dict[str, pd.DataFrame]:
    """A batch for each build: its three jobs, with each platform as a node."""
    nodes, rows = _lettered(_JULIA_PLATFORMS), []
    for name, job in json.loads((clone / "data/timing_summary.json").read_bytes())["jobs"].items():
        match name.split():
            case [_, kind, platform] if kind in _JULIA_KINDS and platform in nodes:
                for run in job["recent"]:
                    time_s = pd.Timestamp(run["date"]).timestamp()
                    rows.append((run["build"], time_s, nodes[platform], kind, run["duration"]))
    return {"drift/julia.csv.gz": _log(pd.DataFrame(rows, columns=["batch", *_COLUMNS]), clone)}


def _lettered(names: tuple[str, ...]) -> dict[str, str]:
    return {name: f"node-{letter}" for name, letter in zip(names, ascii_lowercase, strict=False)}


def _log(runs: pd.DataFrame, clone: Path) -> pd.DataFrame:
    """Number the batches in time order, and keep a batch's last run of each kind on each node."""
    if runs.empty:
        raise InputError(f"{clone}: no timed runs were found; is it a whole clone?")
    key = ["batch", "node", "kind"]
    runs = runs.sort_values("timestamp", kind="stable").drop_duplicates(key, keep="last")
    began = pd.to_datetime(runs.groupby("batch")["timestamp"].transform("min"), unit="s")
    return runs.assign(
        batch=runs["batch"].factorize()[0], timestamp=began.dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    ).sort_values(key)
