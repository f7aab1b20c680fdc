"""The job shops and projects of `bench planner`, with their best known makespans."""

import json
import re
from pathlib import Path

import pandas as pd

_SHOPS = [f"mk{number:02}" for number in range(1, 11)]
# For each number of jobs, the classes whose first instance is used. They include the hardest.
_CLASSES = {
    30: (1, 5, 9, 13, 18, 23, 25, 29, 36, 41, 45, 46),
    60: (1, 5, 9, 13, 18, 23, 25, 29, 36, 41, 45, 46),
    120: (1, 6, 11, 16, 20, 23, 27, 31, 39, 44, 51, 57),
}
# A line of PSPLIB's lists of solutions starts with the class, the instance and the makespan.
_SOLUTION = re.compile(r"^\s*(\d+)[ \t]+(\d+)[ \t]+(\d+)\s", re.MULTILINE)


def job_shops(instances: Path, benchmarks: Path) -> dict[str, Path | pd.DataFrame]:
    known = json.loads((benchmarks / "flexible-jobshop/solutions/bks.json").read_bytes())
    upper = {entry["instance"]: entry["upper_bound"] for entry in known}
    return {
        **{f"fjsp/{name}.txt": instances / f"brandimarte/{name}.txt" for name in _SHOPS},
        "fjsp/bounds.csv": pd.DataFrame({"name": _SHOPS, "upper": [upper[n] for n in _SHOPS]}),
    }


def projects(optalcp: Path, solutions: Path) -> dict[str, Path | pd.DataFrame]:
    """The best known makespan is the least in OptalCP's results and in PSPLIB's own lists."""
    folder = optalcp / "benchmarks/rcpsp"
    found = []
    for path in folder.glob("results/*.csv"):
        results = pd.read_csv(path, sep=";").dropna(subset="Objective")
        names = results["Model name"].str.replace(r"^rcpsp_j\d+_", "", regex=True)
        found += list(zip(names, results["Objective"], strict=True))
    for path in solutions.glob("j*hrs.sm"):
        size = path.name.removesuffix("hrs.sm")
        lines = _SOLUTION.findall(path.read_text(encoding="latin-1"))
        found += [(f"{size}{group}_{number}", int(makespan)) for group, number, makespan in lines]
    best = pd.DataFrame(found, columns=["name", "upper"]).groupby("name")["upper"].min()
    chosen = {f"j{size}{group}_1": size for size, groups in _CLASSES.items() for group in groups}
    bounds = [(f"{name}.sm", int(best[name])) for name in chosen]
    return {
        **{f"psplib/{name}.sm": folder / f"data/j{n}/{name}.sm" for name, n in chosen.items()},
        "psplib/bounds.csv": pd.DataFrame(bounds, columns=["instance", "upper"]),
    }
