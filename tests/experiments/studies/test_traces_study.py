"""The study of traces."""

import json

import pandas as pd
import pytest

from experiments.studies.traces import replay
from experiments.studies.traces.transfer import transfer
from offload.forecast.holdout import covered, relative_errors
from offload.formats.tables import write_table
from tests.offload.forecast import kit


@pytest.fixture
def workflow(tmp_path):
    folder = tmp_path / "traces" / "made-up"
    tasks = pd.DataFrame(
        {
            "task": f"{kind}-{size}",
            "kind": kind,
            "input_bytes": size * 1e6,
            "after": f"align-{size}" * (kind == "sort"),
        }
        for size in (50, 110, 170)
        for kind in ("align", "sort")
    )
    measured = tasks.merge(pd.DataFrame({"node": list(kit.SLOWNESS)}), how="cross")
    measured = measured[["task", "node"]].assign(seconds=kit.truth(measured))
    write_table(kit.log(300, seed=0), folder / "history.csv")
    write_table(tasks, folder / "tasks.csv")
    write_table(measured, folder / "measured.csv")
    return folder


def test_the_measured_runtimes_reach_only_the_replay(fogcast, workflow, tmp_path):
    def study():
        done = fogcast("study", "traces", tmp_path, "--draws", 100, "--json", "--out", tmp_path)
        return json.loads(done.out)["workflows"][0], pd.read_csv(tmp_path / "forecasts.csv")

    honest, forecasts = study()
    assert honest["held"] and honest["median_error"] < 0.15
    assert honest["ratio"] < 1.05 < honest["round_robin_ratio"]
    measured = pd.read_csv(workflow / "measured.csv")
    write_table(measured.assign(seconds=3 * measured["seconds"]), workflow / "measured.csv")
    tripled, same = study()
    assert same.drop(columns="actual").equals(forecasts.drop(columns="actual"))
    assert tripled["promised_s"] == honest["promised_s"] and not tripled["held"]
    assert tripled["makespan_s"] == pytest.approx(3 * honest["makespan_s"])


def test_a_folder_without_traces_is_named(fogcast, tmp_path):
    done = fogcast("study", "traces", tmp_path)
    assert done.code == 2 and "no folder there holds" in done.err


@pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")
def test_a_real_workflow_is_forecast_better_than_by_the_peers_and_planned_well(data_dir):
    folder = data_dir / "lotaru" / "methylseq"
    commitment = replay.commit(folder, risk=0.05, seed=0, draws=300)
    scored, makespans = replay.replay(commitment, folder / "measured.csv")
    for peer in ("ridge", "boosting"):
        theirs = relative_errors(scored.assign(median=scored[peer])).median()
        assert relative_errors(scored).median() < theirs
    assert makespans["makespan_s"] <= 1.15 * makespans["true_heft_s"]
    assert covered(transfer(folder, seed=0, draws=100)).mean() > 0.8
