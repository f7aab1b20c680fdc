import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from experiments.studies.baselines import Sweeps
from experiments.studies.thermal.methods import METHODS, Job
from experiments.studies.thermal.windows import read_windows
from offload import InputError


def record(folder, name="pi", seconds=2400):
    """A node that heats with its load and cools in about 20 s, read with noise of 0.3 °C."""
    rng = np.random.default_rng(0)
    usage = np.repeat(25.0 * rng.integers(5, size=seconds // 8), 8)
    temp = 45 + lfilter([0.01], [1, -0.95], usage) + rng.normal(0, 0.3, seconds)
    time = pd.date_range("2020-07-29 23:50", periods=seconds, freq="s")
    log = pd.DataFrame({"datetime": time, "usage": usage, "temp": temp})
    log.to_csv(folder / f"{name}.csv", index=False)
    return log


def test_windows_hold_the_past_and_the_coming_load_and_avoid_gaps(tmp_path):
    log = record(tmp_path)
    log.drop(range(500, 510)).sample(frac=1, random_state=0).to_csv(tmp_path / "pi.csv")
    windows = read_windows(tmp_path)
    start = windows.about["start_s"].astype(int)
    assert list(start) == [*range(120, 441, 10), *range(630, 2341, 10)]
    coming = start.to_numpy()[:, None] + np.arange(60)
    np.testing.assert_allclose(windows.Y, log.temp.to_numpy()[coming])
    np.testing.assert_allclose(windows.X[:, -60:], log.usage.to_numpy()[coming])
    np.testing.assert_allclose(windows.X[:, 0], log.temp[start - 1])
    assert (start[windows.training].max(), start[windows.test].min()) == (1140, 1200)


@pytest.mark.parametrize("method", METHODS[:3])
def test_no_test_temperature_reaches_a_fit(tmp_path, method):
    record(tmp_path, seconds=960)
    windows = read_windows(tmp_path)
    altered = dataclasses.replace(windows, Y=windows.Y * windows.training[:, None])
    first, second = (Job(w, 0, Sweeps(20, 10), 4)({"method": method}) for w in (windows, altered))
    np.testing.assert_equal(first, second)


def test_a_quick_run_beats_persistence_and_writes_its_report(fogcast, tmp_path):
    log, out = record(tmp_path), tmp_path / "out"
    ran = fogcast("study", "thermal", tmp_path, "--quick", "--jobs", 1, "--json", "--out", out)
    assert ran.code == 0, ran.err
    rmse = {row["method"]: row["rmse_c"] for row in json.loads(ran.out)["summary"]}
    changes = [log.temp[s : s + 60] - log.temp[s - 1] for s in range(1200, 2341, 30)]
    assert rmse.pop("persistence") == pytest.approx(np.sqrt(np.mean(np.square(changes))))
    assert all(0.3 < error < 0.75 for error in rmse.values()), rmse
    assert len(list(out.glob("figures/*.svg"))) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: log[:100], "span between three minutes and a week"),
        (lambda log: log[::5], "too few stretches"),
        (lambda log: log.drop(columns="usage"), "usage"),
        (lambda log: log.assign(datetime="noon"), "must hold dates and times"),
    ],
)
def test_a_log_that_cannot_be_used_says_why(tmp_path, change, message):
    with pytest.raises(InputError, match=r"not a folder with \.csv files"):
        read_windows(tmp_path)
    change(record(tmp_path)).to_csv(tmp_path / "pi.csv", index=False)
    with pytest.raises(InputError, match=message):
        read_windows(tmp_path)
