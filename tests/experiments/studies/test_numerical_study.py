import numpy as np
import pandas as pd
import pytest
from scipy import signal

from experiments.studies.baselines import Sweeps
from experiments.studies.numerical import cells, tables
from experiments.studies.numerical.cells import SETTING


def test_the_default_settings_are_those_of_the_papers_tables():
    paper = tables.paper_figures()
    assert sorted(cells.settings(None, None, None)) == sorted(
        set(map(tuple, paper[SETTING].values))
    )
    assert cells.settings([2], [1], [50]) == [(50, 1, 2)]


@pytest.mark.parametrize(
    ("key", "figure"),
    [
        ((100, 1, 1, "BS-MRMR", "loss_coef"), (0.148, 0.005)),
        ((100, 4, 2, "HGT", "rmse_poisson"), (8.970, 0.356)),
        ((100, 3, 5, "BS-MRMR", "fsl_precision"), (0.279, 0.006)),
        ((50, 3, 1, "BS-MRMR", "fsl_coef"), (0.078, 0.004)),
        ((50, 4, 5, "FS-GLM", "misclassification"), (0.488, 0.005)),
    ],
)
def test_the_papers_figures_stand_in_their_places(key, figure):
    paper = tables.paper_figures().set_index(tables.KEYS)
    assert paper.index.is_unique
    assert tuple(paper.loc[key]) == figure


@pytest.mark.parametrize("precision", range(1, 6))
def test_a_diagonal_precision_has_the_papers_selection_loss_exactly(precision):
    cell = {"rows": 100, "coefficients": 1, "precision": precision, "replicate": 1}
    losses = cells.Job(0, Sweeps(), "bernoulli")(cell | {"method": "BS-GLM"})["losses"]
    paper = tables.paper_figures().set_index(tables.KEYS)["paper_mean"]
    assert round(losses["fsl_precision"], 3) == paper[100, 1, precision, "BS-GLM", "fsl_precision"]


def test_all_methods_meet_the_same_data_and_each_replicate_new_data(monkeypatch):
    met, generate = [], cells.generate
    monkeypatch.setattr(cells, "generate", lambda *a: met.append(generate(*a)) or met[-1])
    for cell in cells.Grid([(100, 1, 1)], 2, ["BS-GLM"]).cells():
        cells.Job(0, Sweeps(), "bernoulli")(cell)
    assert [np.array_equal(data.Y, met[0].Y) for data in met] == [True, True, False, False]


def test_contests_are_paired_by_data_set():
    hardness, wobble = np.array([1.0, 5.0, 9.0]), np.array([0.01, -0.01, 0.0])
    gaps = {"BS-MRMR": 0 * wobble, "HGT": wobble - 0.1, "BS-GLM": wobble + 0.1, "FS-GLM": wobble}
    setting = {"rows": 100, "coefficients": 1, "precision": 1, "measure": "loss_coef"}
    replicates = pd.concat(
        pd.DataFrame({**setting, "replicate": [1, 2, 3], "method": name, "value": hardness + gap})
        for name, gap in gaps.items()
    )
    contests = tables.contests(replicates).set_index("rival")
    assert dict(contests["verdict"]) == {"HGT": "loses", "BS-GLM": "wins", "FS-GLM": "unclear"}
    ours = tables.summarise(replicates).set_index("method").loc["BS-MRMR"]
    assert ours["se"] == pytest.approx(4 / np.sqrt(3))
    assert ours["paper_gap"] == pytest.approx((5 - 0.148) / np.hypot(ours["se"], 0.005))


def test_an_autoregression_has_geometric_autocorrelations():
    chain = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal(40_000))
    error = np.sqrt((1 + 0.49) / (1 - 0.49) / 40_000)
    np.testing.assert_allclose(cells.autocorrelation(chain, 5), 0.7 ** np.arange(6), atol=4 * error)
