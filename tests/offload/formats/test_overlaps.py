"""Co-runners from a log's times, and times that only seem to overlap."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offload import Forecaster, InputError, LogOptions, read_logs
from offload.formats.logs.overlaps import co_runners

EPOCH_S = 1.7e9
pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.NotConvergedWarning")


def in_turn(count=40, seed=0):
    """One node runs tasks back to back."""
    seconds = np.random.default_rng(seed).uniform(3, 30, count)
    times = {"start_s": np.cumsum(seconds) - seconds, "seconds": seconds}
    return pd.DataFrame({"node": "a", "kind": "k", **times})


def at_once():
    return in_turn().assign(start_s=lambda log: EPOCH_S + log["start_s"] / 3)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(30, 80))
def test_co_runners_are_the_overlaps_over_the_runtime(seed, count):
    rng = np.random.default_rng(seed)
    node, start = rng.integers(3, size=count), EPOCH_S + rng.uniform(0, 100, count)
    end = start + rng.uniform(1, 50, count)
    overlaps = (np.minimum.outer(end, end) - np.maximum.outer(start, start)).clip(min=0)
    expected = (overlaps * (node[:, None] == node)).sum(axis=1) / (end - start) - 1
    log = pd.DataFrame({"node": node, "start_s": start, "end_s": end})
    assert co_runners(log) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "log",
    [
        in_turn(),
        in_turn().round({"start_s": 0}),
        in_turn().assign(start_s=lambda log: EPOCH_S // 60 * 60 + log["start_s"] // 60 * 60),
        in_turn().assign(start_s=EPOCH_S + np.arange(40) // 8 * 1001),
        in_turn().assign(start_s=EPOCH_S, end_s=EPOCH_S + 700),
        in_turn().assign(
            end_s=lambda log: log["start_s"] + log["seconds"], start_s=np.arange(40) / 7
        ),
        pd.concat([in_turn(10, seed) for seed in range(4)]),
        pd.concat([in_turn(2, seed).assign(run=seed) for seed in range(20)]),
        pd.concat([in_turn(2, seed).assign(batch=seed) for seed in range(20)]),
        in_turn().assign(start_s="soon"),
    ],
    ids=[
        *("in turn", "whole seconds", "whole minutes", "a batch's start", "a batch's span"),
        *("submissions", "restarted clock", "runs", "batches", "no times"),
    ],
)
def test_tasks_that_ran_in_turn_have_no_co_runners(log):
    assert co_runners(log) is None


def test_the_order_of_the_rows_does_not_matter():
    log = at_once().assign(start_s=lambda log: log["start_s"] - EPOCH_S)
    shuffled = log.sample(frac=1, random_state=0)
    assert co_runners(shuffled) == pytest.approx(co_runners(log)[shuffled.index])


@pytest.mark.parametrize(
    ("change", "options", "learned"),
    [
        (lambda log: log, {}, True),
        (lambda log: log, {"ignore": ["co_runners"]}, False),
        (lambda log: log.rename(columns={"start_s": "timestamp"}), {}, False),
        (lambda log: log.drop(columns="node"), {"nodes": ["cluster"]}, False),
    ],
    ids=["starts", "ignored", "timestamps", "an assumed node"],
)
def test_only_starts_on_named_nodes_count(tmp_path, change, options, learned):
    change(at_once().assign(batch=0)).to_csv(tmp_path / "log.csv", index=False)
    log = read_logs(tmp_path / "log.csv", LogOptions(**options))
    assert bool(Forecaster(draws=20).fit(log.records).co_runners) == learned


def test_a_slurm_job_that_failed_was_a_neighbour_too(tmp_path):
    lines = ["JobID|JobName|NodeList|State|Start|Elapsed"]
    for hour in range(10, 14):
        lines.append(f"{hour}0|a|n1|COMPLETED|2024-01-01T{hour}:00:01|00:10:02")
        lines.append(f"{hour}1|a|n1|FAILED|2024-01-01T{hour}:05:02|00:20:00")
    (tmp_path / "sacct").write_text("\n".join(lines))
    assert read_logs(tmp_path / "sacct").records["co_runners"].tolist() == [0.5] * 4


def test_a_stated_column_is_read_as_it_is(tmp_path):
    at_once().assign(**{"Co-runners": 7}).to_csv(path := tmp_path / "log.csv", index=False)
    log = read_logs(path)
    assert set(log.records["co_runners"]) == {7}
    assert log.named("co-runners") == ["co_runners"]
    at_once().assign(co_runners=-1).to_csv(path, index=False)
    with pytest.raises(InputError, match="co_runners cannot be negative"):
        read_logs(path)
