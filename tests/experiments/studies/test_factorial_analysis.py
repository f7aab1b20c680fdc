import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.studies.factorial.analysis import anova, effects
from experiments.studies.factorial.study import read_levels
from offload import InputError
from sim.comparison.factorial import FACTORS, list_runs


def noise(levels, replicates, seed=0):
    runs = pd.DataFrame(list_runs(levels, replicates))
    return runs.assign(y=np.random.default_rng(seed).standard_normal(len(runs)))


def test_a_small_table_worked_out_exactly():
    levels = {"a": ("x", "y"), "b": (1, 2)}
    runs = pd.DataFrame(list_runs(levels, 2)).assign(y=[1, 3, 5, 11, 3, 5, 7, 13])
    table = anova(runs, "y", levels)
    assert list(table["term"]) == ["a", "b", "a × b", "residual"]
    assert list(table["freedom"]) == [1, 1, 1, 4]
    np.testing.assert_allclose(table["sum_of_squares"], [72, 32, 8, 8])
    np.testing.assert_allclose(table["f"][:3], [36, 16, 4])
    found = effects(runs, "y", levels=levels)
    np.testing.assert_allclose(found["effect"], [6, 4, 2])
    np.testing.assert_allclose(found["upper"] - found["effect"], stats.t.ppf(0.975, 4))


def test_one_factor_of_three_levels_is_the_one_way_analysis():
    levels = {"a": ("x", "y", "z"), "held": (1,)}
    runs = noise(levels, 5)
    peer = stats.f_oneway(*(own for _, own in runs.groupby("a")["y"]))
    np.testing.assert_allclose(anova(runs, "y", levels).loc[0, ["f", "p_value"]].tolist(), peer)


def test_each_sum_of_squares_is_what_least_squares_gains_by_the_term():
    levels = {"a": ("x", "y", "z"), "b": (1, 2), "c": ("all", 2, 3)}
    runs = noise(levels, 2)
    table, design = anova(runs, "y", levels), np.ones((len(runs), 1))
    left = len(runs) * runs["y"].var(ddof=0)
    for row in table.iloc[:-1].itertuples():
        cells = runs[row.term.split(" × ")].astype(str).agg("/".join, axis=1)
        design = np.column_stack([design, pd.get_dummies(cells).to_numpy(float)])
        residual = runs["y"] - design @ np.linalg.lstsq(design, runs["y"])[0]
        assert row.sum_of_squares == pytest.approx(left - residual @ residual)
        left = residual @ residual
    assert table["share"].sum() == pytest.approx(1)


def test_one_replicate_takes_the_higher_interactions_as_its_error():
    table = anova(noise(FACTORS, 1), "y")
    assert list(table["freedom"]) == [1] * 10 + [5]


def test_without_noise_no_term_is_called_significant():
    runs = noise(FACTORS, 3)
    for exact in (0.0 * runs["y"], 0.1 * runs["pipelines"] + 0.7):
        assert anova(runs.assign(y=exact), "y")["p_value"].isna().all()


def test_levels_are_read_from_commas_and_repeats():
    levels = read_levels({"copies": ["all, 1", "3"], "offloading": None})
    assert levels == {**FACTORS, "copies": ["all", 1, 3]}
    with pytest.raises(InputError, match="--pipelines repeats a level"):
        read_levels({"pipelines": ["5,05"]})
    with pytest.raises(InputError, match="every factor has one level"):
        read_levels({name: [str(own[0])] for name, own in FACTORS.items()})
