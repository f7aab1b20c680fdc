"""The numerical study in words and small tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from experiments.report.page import Grid, Section
from experiments.studies.baselines import PAPER_PRIORS
from experiments.studies.findings import Plate, figure_text
from experiments.studies.numerical import figures
from experiments.studies.numerical.cells import SETTING, Job
from experiments.studies.numerical.figures import named
from experiments.studies.numerical.tables import MEASURES, OURS, PAPER_SECONDS

_FAR = 3  # standard errors


def answer(summary: pd.DataFrame, contests: pd.DataFrame) -> str:
    ours = summary[summary["method"] == OURS]
    if ours.empty:
        return f"{OURS} was not run with its default priors."
    words = []
    if len(contests):
        wins, losses = ((contests["verdict"] == verdict).sum() for verdict in ("wins", "loses"))
        words.append(
            f"Of {len(contests)} comparisons with a baseline (a setting, a measure and a method "
            f"each), {OURS} clearly wins {wins} and clearly loses {losses}."
        )
    if len(gaps := ours["paper_gap"].dropna()):
        words.append(
            f"Of its {len(gaps)} means that the paper also gives, {(gaps.abs() <= _FAR).sum()} lie "
            f"within {_FAR} standard errors of the paper's, {(gaps < -_FAR).sum()} are better and "
            f"{(gaps > _FAR).sum()} are worse."
        )
    return " ".join(words) or f"There is nothing to compare {OURS} with."


def overview(summary: pd.DataFrame) -> Grid:
    """Means over the Ω that were run."""
    means = summary.pivot_table("mean", ["rows", "coefficients", "method"], "measure", sort=False)
    rows = [
        [f"n = {n}, {named('B', b)}, {method}", *map(figure_text, values)]
        for (n, b, method), values in means.reindex(columns=list(MEASURES)).iterrows()
    ]
    return Grid(["mean over Ω", *MEASURES.values()], rows)


def sections(tables: Mapping[str, pd.DataFrame], job: Job) -> list[Section]:
    summary = tables["summary"]
    drawn = "drawn with its probability" if job.flags == "bernoulli" else "set where ξ > 0"
    made = [
        Section(
            "Overview",
            [
                f"Each setting has up to {summary['count'].max()} data sets, with 100 test rows "
                f"each and every flag {drawn}. Chains have {job.sweeps.total:,} sweeps, of which "
                f"{job.sweeps.burn_in:,} are burn-in. Lower is better for every measure. The "
                "true parameters' errors are what no method can beat but by luck. "
                f"{OURS} has the estimator's default priors, and {PAPER_PRIORS} the paper's.",
                overview(summary),
                "B holds the coefficients, and Ω is the responses' precision matrix. L is the root "
                "mean square error of their entries, and FSL the share wrongly kept or dropped. On "
                "the test rows, RMSE(N) is the error of the normal responses, RMSE(P) that of the "
                "counts, and ME the share of wrong flags.",
                "The paper does not give its predictors' variance or its coefficients' range, so "
                "ours are guesses, and a gap from the paper may lie in the data, not the method.",
            ],
        )
    ]
    for method, table in (OURS, "contests"), (PAPER_PRIORS, "contests_paper_priors"):
        if len(tables[table]):
            made.append(_defeats(method, tables[table]))
    blocks = tables["replicates"].groupby(["rows", "coefficients"])
    made += [
        _block(n, b, blocks.get_group((n, b)), block)
        for (n, b), block in summary.groupby(["rows", "coefficients"], sort=False)
    ]
    if "traces" in tables:
        made.append(_chains(tables["traces"], tables["autocorrelations"]))
    return [*made, _times(tables["timings"])]


def _setting(row: Any) -> str:
    return f"n = {row.rows}, {named('B', row.coefficients)}, {named('Ω', row.precision)}"


def _defeats(method: str, contests: pd.DataFrame) -> Section:
    lost = contests[contests["verdict"] == "loses"].sort_values(["measure", "rival"], kind="stable")
    rows = [
        [_setting(row), MEASURES[row.measure], row.rival, figure_text(row.difference, row.se)]
        for row in lost.itertuples()
    ]
    text = (
        "A clear loss is one whose 95% interval, paired over the same data sets, excludes 0. "
        "Between equal methods, one comparison in 40 would be such a loss by luck."
    )
    table = Grid(["setting", "measure", "to", "by (standard error)"], rows)
    return Section(f"Where {method} loses", [text, table if rows else "There is none."])


def _block(n: int, b: int, replicates: pd.DataFrame, summary: pd.DataFrame) -> Section:
    scenarios, rows = sorted(set(summary["precision"])), []
    for measure, title in MEASURES.items():
        measured = summary[summary["measure"] == measure]
        if len(measured):
            rows.append([title, *[""] * len(scenarios)])
        for method, own in measured.groupby("method", sort=False):
            cells = own.set_index("precision").reindex(scenarios)
            marks = ["*" * bool(abs(gap) > _FAR) for gap in cells["paper_gap"]]
            ours = map(figure_text, cells["mean"], cells["se"])
            rows.append([f" {method}", *map(str.__add__, marks, ours)])
            if cells["paper_mean"].notna().any():
                paper = map(figure_text, cells["paper_mean"], cells["paper_se"])
                rows.append(["   in the paper", *paper])
    title = f"n = {n}, p = {20 if b <= 2 else 80}, {named('B', b)}"
    caption = f"The replicates' losses at {title}."
    return Section(
        title,
        [
            Plate(figures.box_plots(replicates, summary), caption, f"boxes-n{n}-B{b}"),
            "Means, with standard errors in parentheses. A star marks a mean that is more than "
            f"{_FAR} standard errors from the paper's.",
            Grid(["", *(named("Ω", scenario) for scenario in scenarios)], rows),
        ],
    )


def _chains(traces: pd.DataFrame, lags: pd.DataFrame) -> Section:
    return Section(
        "Mixing",
        [
            f"The chain of {OURS} on the first data set of {_setting(next(traces.itertuples()))}. "
            "For a response of each family, one coefficient and one entry of Ω were picked at "
            "random from those that are truly not 0.",
            Plate(figures.trace_plots(traces), "Traces; the level line is the truth.", "traces"),
            Plate(figures.autocorrelation_plots(lags), "Autocorrelations.", "autocorrelations"),
        ],
    )


def _times(timings: pd.DataFrame) -> Section:
    rows = []
    for (n, b, method), own in timings.groupby([*SETTING[:2], "method"], sort=False):
        ours = (figure_text(own[c].mean(), own[c].sem()) for c in ("fit_s", "predict_s"))
        paper = map(figure_text, PAPER_SECONDS[method]) if (n, b) == (100, 1) else "--"
        rows.append([f"n = {n}, {named('B', b)}, {method}", *ours, *paper])
    return Section(
        "Time",
        [
            "CPU seconds of the process; the first fit in each includes loading or compiling. The "
            "paper's times are of other programs on another machine, and its 0.059 s cannot be "
            "that of 10,000 sweeps.",
            Grid(["", "fit", "predict", "paper's fit", "paper's predict"], rows),
        ],
    )
