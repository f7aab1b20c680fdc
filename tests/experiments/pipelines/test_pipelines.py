import json
import time

import numpy as np
import pytest

import sim
from experiments.pipelines import process
from experiments.pipelines.methods import STEPS, score
from experiments.pipelines.recommender import complete
from offload.strategies import RoundRobin

PLAIN = ("moments", "standard-scale", "f-test", "ridge")


def through(kinds, parts):
    for step, kind in zip(STEPS, kinds, strict=True):
        parts = step[kind].run(parts)
    return parts


@pytest.fixture(scope="module")
def parts():
    return process.generate(280, np.random.default_rng(0))


def test_the_built_in_preset_is_of_these_17_methods():
    assert sim.Preset.default().steps == tuple(tuple(step) for step in STEPS)
    assert sum(map(len, STEPS)) == 17


def test_a_pipeline_predicts_quality_and_never_sees_the_held_out_answers(parts):
    predicted = through(PLAIN, parts)
    assert score(predicted) > 0.3
    hidden = np.where(np.arange(len(parts.quality)) < parts.train, parts.quality, 0)
    blind = through(PLAIN, process.Parts(parts.values, hidden, parts.train))
    np.testing.assert_array_equal(blind.values, predicted.values)


def test_completion_beats_the_means_on_scores_that_it_has_not_seen():
    rng = np.random.default_rng(0)
    truth = 0.5 + 0.1 * rng.normal(size=(20, 2)) @ rng.normal(size=(2, 200))
    hidden = rng.random(truth.shape) < 0.6
    seen = np.where(hidden, np.nan, truth)
    filled = complete(seen)
    np.testing.assert_array_equal(filled[~hidden], truth[~hidden])
    by_means = (np.nanmean(seen, axis=1, keepdims=True) - truth)[hidden].std()
    assert (filled - truth)[hidden].std() < by_means / 2


def test_the_command_times_every_method_and_writes_a_preset_that_simulates(
    fogcast, tmp_path, monkeypatch
):
    cpu_s = time.process_time
    monkeypatch.setattr(time, "process_time", lambda: cpu_s() // 0.016 * 0.016)  # as on Windows
    monkeypatch.setattr(process, "CHANNELS", 1)  # Tracing the methods' memory is slow.
    preset = tmp_path / "preset.json"
    done = fogcast("workload", "--quick", "--pi-factor", 10, "--out", preset, "--json")
    assert done.code == 0, done.err
    assert len(json.loads(done.out)["median_work_s"]) == 17
    testbed = sim.Testbed.default().with_workload(preset=preset, selection="recommended")
    assert len(sim.simulate(testbed, RoundRobin()).records) == 40


def test_a_bad_factor_is_refused_before_any_timing(fogcast, tmp_path):
    done = fogcast("workload", "--pi-factor", 0, "--out", tmp_path / "preset.json")
    assert (done.code, list(tmp_path.iterdir())) == (2, [])
    assert "--pi-factor" in done.err
