"""Each part's figures as a table of text: a header, then rows."""

import math
from typing import Any

Table = list[list[str]]


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def quality(families: list[dict[str, Any]]) -> Table:
    def ratio(row: dict[str, Any], key: str) -> str:
        return f"{row[key]:.3f} ± {_shown(row[f'{key}_error'], '.3f')}"

    return [
        ["95th percentile on fresh draws", "instances", "÷ HEFT", "÷ SHEFT", "promise missed"],
        *(
            [
                row["family"],
                str(row["instances"]),
                ratio(row, "against_heft"),
                ratio(row, "against_sheft"),
                f"{row['promise_missed']:.1%}",
            ]
            for row in families
        ),
    ]


def shops(figures: dict[str, Any], what: str) -> Table:
    means = {f"mean, {group}": own for group, own in figures["groups"].items()} | {"mean": figures}
    return [
        [what, "best known", "fogcast", "CP-SAT", "gap", "CP-SAT's gap"],
        *(
            [
                row["shop"],
                *(_shown(row[key], "g") for key in ("best_known", "fogcast", "cp_sat")),
                *(_shown(row[key], ".2%") for key in ("gap", "cp_sat_gap")),
            ]
            for row in figures["shops"]
        ),
        *(
            [name, "", "", "", *(_shown(own[k], ".2%") for k in ("mean_gap", "cp_sat_mean_gap"))]
            for name, own in means.items()
        ),
    ]


def speed(figures: dict[str, Any]) -> Table:
    def row(name: str, prefix: str, times: float) -> list[str]:
        seconds, makespan = figures[f"{prefix}seconds"], figures[f"{prefix}makespan"]
        return [name, _shown(seconds, ".4f"), _shown(makespan, ".2f"), _shown(times, ".0f")]

    return [
        [f"HEFT on {figures['tasks']:,} tasks", "seconds", "makespan", "time ÷ fogcast"],
        row("fogcast", "", 1.0),
        row(f"SAGA {figures['saga_version'] or ''}", "saga_", figures["times_as_fast"]),
    ]


def large(figures: dict[str, Any]) -> Table:
    return [
        ["large problem", "limit (s)", "took (s)", "÷ HEFT", "memory ÷ array"],
        [
            f"{figures['tasks']:,} tasks",
            f"{figures['limit_s']:g}",
            f"{figures['seconds']:.2f}",
            f"{figures['against_heft']:.3f}",
            _shown(figures["memory_against_array"], ".2f"),
        ],
    ]


def limits(cases: list[dict[str, Any]]) -> Table:
    return [
        ["seconds taken", "method", *(f"limit {limit:g}" for limit in cases[0]["limits_s"])],
        *([row["case"], row["method"], *(f"{s:.3f}" for s in row["seconds"])] for row in cases),
    ]
