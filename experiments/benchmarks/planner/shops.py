"""Job shops and projects, beside CP-SAT with the same time and the same number of threads."""

from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks.planner import families, peers
from offload import InputError, Problem, evaluate, solve
from offload.formats.jobshop import read_jobshop
from offload.formats.psplib import read_psplib
from offload.formats.tables import numeric_column, read_table, text_column

THREADS = 2

# Jobs, machines, and the most machines that can do an operation.
_GENERATED = ((15, 15, 1), (20, 10, 1), (15, 10, 2), (20, 10, 3), (20, 15, 6), (50, 10, 3))

# Tasks, nodes, the chance that a task needs a resource, and how plentiful resources are.
_GENERATED_PROJECTS = (
    *((tasks, 1, *rest) for tasks in (30, 60, 120) for rest in ((0.5, 0.1), (1.0, 0.2))),
    *((60, 2, 0.75, 0.2), (120, 4, 0.75, 0.2)),
)


@dataclass(frozen=True)
class Shop:
    name: str
    problem: Problem
    best_known: float | None = None
    group: str = ""  # gaps are also averaged by this


def folder_of(data_dir: Path | None, name: str, pattern: str) -> Path | None:
    """The folder `name` in `data_dir`, or else `data_dir`, if it has files like `pattern`."""
    folders = () if data_dir is None else (data_dir / name, data_dir)
    return next((folder for folder in folders if any(folder.glob(pattern))), None)


def _best_known(folder: Path, column: str) -> dict[str, float | None]:
    table = read_table(folder / "bounds.csv", expect=(column, "upper"))
    names = text_column(table, table.require(column))
    bounds = numeric_column(table, table.require("upper"))
    return {name: float(b) if b > 0 else None for name, b in zip(names, bounds, strict=True)}


def published(folder: Path, pattern: str) -> list[Shop]:
    """The shops in `bounds.csv` that match `pattern`."""
    shops = [
        Shop(name, read_jobshop(folder / f"{name}.txt"), best)
        for name, best in _best_known(folder, "name").items()
        if fnmatch(name, pattern)
    ]
    if not shops:
        raise InputError(f"{folder / 'bounds.csv'}: no shop's name matches {pattern!r}")
    for shop in shops:
        if (shop.problem.durations[0][shop.problem.allowed] % 1).any():
            raise InputError(f"{folder / shop.name}.txt: CP-SAT needs durations in whole numbers")
    return shops


def generated(seed: int) -> list[Shop]:
    generator = np.random.default_rng(seed)
    return [
        Shop("{} × {}, {} able".format(*size), families.job_shop(*size, generator))
        for size in _GENERATED
    ]


def published_projects(folder: Path) -> list[Shop]:
    """The `.sm` files in `bounds.csv`, grouped by their number of jobs besides the two dummies."""
    bounds = {n: best for n, best in _best_known(folder, "instance").items() if n.endswith(".sm")}
    if not bounds:
        raise InputError(f"{folder / 'bounds.csv'}: no instance's name ends in .sm")
    problems = {name: read_psplib(folder / name) for name in bounds}
    return [Shop(name, p, bounds[name], f"j{len(p.tasks) - 2}") for name, p in problems.items()]


def generated_projects(seed: int) -> list[Shop]:
    generator = np.random.default_rng(seed)
    return [
        Shop("{} on {}, used {}, strength {}".format(*size), families.project(*size, generator))
        for size in _GENERATED_PROJECTS
    ]


def measure(
    shops: list[Shop], seconds: float, seed: int, advance: Callable[[int], None]
) -> dict[str, Any]:
    """A gap is to the best known makespan, or else to the better of the two found here."""
    peer_version = peers.version(peers.CP_SAT)
    rows: list[dict[str, Any]] = []
    for shop in shops:
        solve(shop.problem, effort=1)  # loads the kernels
        ours = solve(shop.problem, time_limit=seconds, threads=THREADS, seed=seed)
        plan = peers.cp_sat(shop.problem, seconds, THREADS, seed) if peer_version else None
        theirs = np.nan if plan is None else evaluate(shop.problem, plan).makespan[0]
        best = shop.best_known or np.fmin(ours.value, theirs)
        rows.append(
            {
                "shop": shop.name,
                "best_known": shop.best_known,
                "fogcast": ours.value,
                "status": ours.status,
                "cp_sat": theirs,
                "gap": ours.value / best - 1,
                "cp_sat_gap": theirs / best - 1,
            }
        )
        advance(1)
    groups: dict[str, list[dict[str, Any]]] = {}
    for shop, row in zip(shops, rows, strict=True):
        groups.setdefault(shop.group, []).append(row)
    return {
        "shops": rows,
        **_mean_gaps(rows),
        "groups": {group: _mean_gaps(own) for group, own in groups.items() if group},
        "cp_sat_version": peer_version,
    }


def _mean_gaps(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {f"{of}mean_gap": np.mean([row[f"{of}gap"] for row in rows]) for of in ("", "cp_sat_")}
