"""The numerical study's tables: means, the paper's figures, and who beat whom."""

from importlib import resources

import numpy as np
import pandas as pd
from scipy import stats

from experiments.studies.baselines import PAPER_PRIORS
from experiments.studies.findings import mean_and_error
from experiments.studies.numerical.cells import SETTING, TRUTH

MEASURES = {
    "loss_coef": "L(B)",
    "loss_precision": "L(Ω)",
    "fsl_coef": "FSL(B)",
    "fsl_precision": "FSL(Ω)",
    "rmse_normal": "RMSE(N)",
    "rmse_poisson": "RMSE(P)",
    "misclassification": "ME",
}
# The paper's mean seconds for a fit and for a prediction, at n = 100, B₁ and Ω₁.
PAPER_SECONDS = {
    "FS-GLM": (334.9, 0.158),
    "BS-GLM": (0.035, 0.001),
    "HGT": (67652.0, 4.414),
    "BS-MRMR": (0.059, 0.002),
    PAPER_PRIORS: (0.059, 0.002),
}
OURS = "BS-MRMR"
KEYS = [*SETTING, "method", "measure"]
_LEVEL = 0.95


def paper_figures() -> pd.DataFrame:
    """The paper's supplementary tables 1 to 7, which call B₃ and B₄ by the names B₁ and B₂."""
    with resources.files(__package__).joinpath("paper.csv").open(encoding="utf-8") as stream:
        wide = pd.read_csv(stream)
    others = [key for key in KEYS if key != "precision"]
    table = pd.wide_to_long(wide, ["mean", "se"], others, "precision", sep="_").reset_index()
    return table.rename(columns={"mean": "paper_mean", "se": "paper_se"})


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """`paper_gap` is our mean less the paper's, in standard errors of that difference."""
    paper = paper_figures()
    paper = pd.concat([paper, paper[paper["method"] == OURS].assign(method=PAPER_PRIORS)])
    summary = mean_and_error(replicates, KEYS).merge(paper, how="left", on=KEYS)
    # The paper rounds to three decimals, and prints some standard errors as 0.
    error = np.hypot(summary["se"], summary["paper_se"].clip(lower=0.0005))
    return summary.assign(paper_gap=(summary["mean"] - summary["paper_mean"]) / error)


def contests(replicates: pd.DataFrame, method: str = OURS) -> pd.DataFrame:
    """The method's loss less each baseline's on the same data sets, with a 95% interval."""
    ours = replicates[replicates["method"] == method].drop(columns="method")
    rivals = replicates[~replicates["method"].isin([OURS, PAPER_PRIORS, TRUTH])]
    pairs = rivals.merge(ours, on=[*SETTING, "replicate", "measure"], suffixes=("_rival", ""))
    table = mean_and_error(pairs.assign(value=pairs["value"] - pairs["value_rival"]), KEYS)
    margin = stats.t.ppf((1 + _LEVEL) / 2, table["count"] - 1) * table["se"]
    lower, upper = table["mean"] - margin, table["mean"] + margin
    verdict = np.select([upper < 0, lower > 0], ["wins", "loses"], "unclear")
    table = table.rename(columns={"method": "rival", "mean": "difference"})
    return table.assign(lower=lower, upper=upper, verdict=verdict)
