"""The case study in words and small tables."""

from collections.abc import Mapping

import pandas as pd

from experiments.report.comparison.wording import share
from experiments.report.page import Grid, Section
from experiments.studies.baselines import PAPER_PRIORS
from experiments.studies.case import figures, logs
from experiments.studies.case.cells import LAST_VALUE, LEVEL, RULES, SMOOTHED, Job
from experiments.studies.case.figures import LABELS
from experiments.studies.findings import Plate, figure_text
from experiments.studies.numerical.tables import MEASURES, OURS

ERRORS = {name: MEASURES[name] for name in ("rmse_normal", "rmse_poisson", "misclassification")}
TOPICS = dict(zip(ERRORS, ("CPU and temperature", "throughput", "the flags"), strict=True))
LEGEND = (
    "RMSE(N) is the root mean square error of CPU and temperature, RMSE(P) that of throughput, and "
    "ME the share of wrong flags."
)
_PREDICTORS = {
    "paper": "the paper's predictors",
    "with-previous": "previous responses added",
    "changes": "changes from the previous responses",
}
_SUFFIXES = {"paper": "", "with-previous": " + previous", "changes": " on changes"}
# The paper's means and standard errors, from its own testbed's data, which is not public.
_PAPER_ERRORS = {
    "FS-GLM": ((1.345, 0.054), (102.9, 45.57), (0.058, 0.024)),
    "BS-GLM": ((6.074, 1.344), (338.0, 52.65), (0.240, 0.055)),
    "HGT": ((3.186, 0.366), (20.79, 5.723), (0.263, 0.023)),
    "BS-MRMR": ((0.521, 0.044), (10.24, 0.434), (0.039, 0.012)),
}
_PAPER_CORRELATIONS = {"CPU, throughput": 0.218, "temperature, heat flag": 0.637}
_SOURCES = {
    "simulated": "All of this is simulated. The samples are the tasks of the 2⁴ factorial on the "
    "simulated testbed. The paper's predictors are 33 statistics of the node's previous task and "
    "a dummy for each kind of task.",
    "measured": f"The samples are {logs.WINDOW_S:.0f} s windows of real nodes' logs, and the "
    "paper's predictors are 33 statistics of the window before. Throughput is the iterations in a "
    "window; the flags mark a mean temperature or memory above its 80th percentile in training.",
}


def answer(summary: pd.DataFrame, source: str) -> str:
    sentences = []
    for predictors, own in summary.groupby("predictors", sort=False):
        bests = [
            f"{topic} is {_best(own[own['measure'] == measure].set_index('method')['mean'])}"
            for measure, topic in TOPICS.items()
        ]
        sentences.append(f"With {_PREDICTORS[predictors]}, the best for {'; for '.join(bests)}.")
    return f"These are mean errors on {source} data. {' '.join(sentences)}"


def _best(means: pd.Series) -> str:
    """The methods with the lowest error, and ours beside them if it is not one."""
    best = list(means.index[means == means.min()])
    behind = OURS in means and OURS not in best
    ours = f", against {figure_text(means[OURS])} for {OURS}" if behind else ""
    return f"{' and '.join(best)} ({figure_text(means.min())}{ours})"


def _arm(method: str, predictors: str) -> str:
    return method + _SUFFIXES[predictors]


def _without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """The rules use no predictors, and are shown once."""
    return table[~table["method"].isin(RULES) | (table["predictors"] == "paper")]


def overview(summary: pd.DataFrame) -> Grid:
    summary = _without_repeats(summary)
    rows = [
        [_arm(method, predictors), *map(figure_text, own["mean"], own["se"])]
        for (predictors, method), own in summary.groupby(["predictors", "method"], sort=False)
    ]
    return Grid([f"{summary['source'].iloc[0]} data", *ERRORS.values()], rows)


def sections(tables: Mapping[str, pd.DataFrame], job: Job, source: str) -> list[Section]:
    sizes = [[s.node, str(s.training), str(len(s.Y) - s.training)] for s in job.series.values()]
    paper = [[name, *(figure_text(*pair) for pair in row)] for name, row in _PAPER_ERRORS.items()]
    made = [
        Section(
            f"Errors on the {source} test samples",
            [
                f"{_SOURCES[source]} Each node has its own model, fitted to its earliest samples "
                f"and tested on the rest. “{LAST_VALUE}” repeats the sample before, and "
                f"“{SMOOTHED}” is an exponentially weighted mean of those before. “+ previous” "
                "adds the previous responses to the predictors. “on changes” models the change "
                "from them, with predictors that do not depend on the signals' levels. "
                f"{PAPER_PRIORS} has the paper's priors. These are means over the nodes, "
                "with standard errors.",
                overview(tables["summary"]),
                LEGEND,
                "The paper's figures come from its own testbed, whose data is not public. Only "
                "the order of the methods can be compared with ours, not the size of the errors.",
                Grid(["in the paper", *ERRORS.values()], paper),
            ],
        ),
        _coverage(_without_repeats(tables["responses"])),
        _bands(tables["predictions"], source),
    ]
    if "dependence" in tables:
        made.append(_dependence(tables["dependence"], source))
    return [*made, Section("Samples", [Grid(["node", "training", "test"], sizes)])]


def _coverage(responses: pd.DataFrame) -> Section:
    rows = []
    for (predictors, method), own in responses.dropna().groupby(
        ["predictors", "method"], sort=False
    ):
        means = own.groupby("response", sort=False)[["coverage", "width"]].mean()
        cells = [f"{share(coverage)}\n{figure_text(width)}" for coverage, width in means.to_numpy()]
        rows.append([_arm(method, predictors), *cells])
    return Section(
        f"Coverage of the {LEVEL:.0%} prediction intervals",
        [
            "The share of test samples inside their interval, and under it the median width; both "
            "are means over the nodes. Intervals of counts and flags end on whole numbers, and so "
            "may cover more than their level. FS-GLM has no intervals.",
            Grid(["method", *LABELS.values()], rows),
        ],
    )


def _bands(predictions: pd.DataFrame, source: str) -> Section:
    """The node shown is picked by its data, not by how well any method did on it."""
    flags = predictions[predictions["response"] == "overheated"]
    node = flags.groupby("node", sort=False)["actual"].var().idxmax()
    own = predictions[predictions["node"] == node]
    if (modelled := ~own["method"].isin([*RULES, PAPER_PRIORS]) & own["lower"].notna()).any():
        own = own[modelled]
    plates = [
        Plate(figures.bands(part), f"{node}, {source}, {_PREDICTORS[name]}.", f"bands-{name}")
        for name, part in own.groupby("predictors", sort=False)
    ]
    text = (
        f"Up to {figures.SHOWN_SAMPLES} test samples of {node}, the node whose heat flag varies "
        f"most. Dots are what happened, the line is the predicted mean, and the band is the "
        f"{LEVEL:.0%} interval, cut off where it leaves the plot."
    )
    return Section("Prediction bands", [text, *plates])


def _dependence(dependence: pd.DataFrame, source: str) -> Section:
    parts: list[str | Plate | Grid] = [
        f"{OURS}'s latent residuals: what the responses share once the predictors are allowed for."
    ]
    for name, own in dependence.groupby("predictors", sort=False):
        caption = (
            f"Medians and {LEVEL:.0%} intervals, a line for each node ({source}, "
            f"{_PREDICTORS[name]}). Blue ones exclude 0."
        )
        parts.append(Plate(figures.dependence_plot(own), caption, f"dependence-{name}"))
        correlations = own[own["matrix"] == "correlation"]
        rows = [
            [
                pair,
                figure_text(nodes["median"].mean(), nodes["median"].sem()),
                f"{(nodes['lower'] * nodes['upper'] > 0).sum()} of {len(nodes)}",
                f"{nodes['ess'].min():,.0f}",
                figure_text(_PAPER_CORRELATIONS.get(pair, float("nan"))),
            ]
            for pair, nodes in correlations.groupby(figures.pair_names(correlations), sort=False)
        ]
        header = ["correlation", "mean over nodes", "excludes 0", "fewest effective draws", "paper"]
        parts.append(Grid(header, rows))
    return Section("Precision and correlation", parts)
