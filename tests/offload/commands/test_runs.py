"""`run_commands`, and the folder that it keeps."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from offload import ExecutionError, Forecaster, InputError, run_commands
from offload.commands.folder import Folder
from offload.execution.local import local_cluster

pytestmark = pytest.mark.filterwarnings("ignore::offload.forecast.ForecastWarning")


@pytest.fixture(scope="module")
def client():
    with local_cluster({"a": 1, "b": 1}) as cluster:
        yield cluster.client


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)


def table(*rows, **columns):
    return pd.DataFrame(rows, columns=["task", "command", "after"]).assign(**columns)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_from_no_promise_to_a_track_record(client):
    tasks = table(*((name, "sleep 0.15", "") for name in "wxyz"), kind=list("kkll"))
    assert run_commands(tasks, "out", client, dry_run=True).promised_s is None
    assert not any(Path().iterdir())
    first = run_commands(tasks, "out", client)
    assert (first.promised_s, first.plan) == (None, None)
    assert len(first.records.groupby(["kind", "node"])) == 4

    before, dry = contents(), run_commands(tasks, "out", client, dry_run=True)
    assert contents() == before
    assert sorted(dry.plan["task"]) == list("wxyz")
    assert dry.promised_s > dry.plan["end_s"].max() > 0.3

    seen = []
    second = run_commands(tasks, "out", client, progress=seen.append)
    assert (seen[0].done, seen[-1].done, seen[-1].promised_s) == (0, 4, second.promised_s)
    assert max(len(each.running) for each in seen) == 2
    # A new column and a new kind: the model is made again, and the track record stays.
    edited = tasks.assign(size=[1, 2, 3, 4], kind=list("kklm"))
    third = run_commands(edited, "out", client)
    model, records = Forecaster.load("out/model.fogcast"), pd.read_csv("out/records.csv")
    assert (len(model.records), model.kinds) == (12, ("k", "l", "m"))
    outcomes = [[run.promised_s, run.makespan_s] for run in (second, third)]
    assert model.track_record[["promised_s", "makespan_s"]].to_numpy().tolist() == outcomes
    assert records.groupby("batch")["size"].count().tolist() == [0, 0, 4]


def test_resuming_runs_what_is_left_or_has_changed(client):
    def resume(**commands):
        edges = {"=a": "", "NA": "=a", "007": "NA", "alone": ""}
        rows = [(task, commands.get(task, "true"), after) for task, after in edges.items()]
        try:
            return run_commands(table(*rows), "out", client, resume=True, keep_going=True).completed
        except ExecutionError as error:
            return error.run.completed

    assert sorted(resume(NA="false")) == ["=a", "alone"]
    assert resume(NA="false") == []
    assert resume() == ["NA", "007"]
    assert resume() == []
    assert resume(**{"=a": ":", "NA": "false"}) == ["=a"]
    # "007" has completed before, but not since its parents ran.
    assert resume(**{"=a": ":"}) == ["NA", "007"]
    assert Forecaster.load("out/model.fogcast").track_record.shape[0] == 2


def test_other_files_are_kept_and_a_second_run_is_refused(client):
    Path("out").mkdir()
    names = ("records.csv", "model.fogcast", "runs.json", "logs")
    for name in names:
        Path("out", name).write_text("mine")
    tasks = table(("x", "true", ""))
    with Folder.locked("out"), pytest.raises(InputError, match="another fogcast is running"):
        run_commands(tasks, "out", client)
    with pytest.warns(UserWarning, match="is kept as"):
        run_commands(tasks, "out", client)
    assert [path.read_text() for path in Path("out").glob("*.kept-1*")] == ["mine"] * len(names)
    with pytest.raises(InputError, match="rename the table"):
        tasks.to_csv("records.csv")
        run_commands("records.csv", ".", client)


def test_a_folder_of_version_1_goes_on(client):
    shutil.copytree(Path(__file__).with_name("samples") / "version-1", "out")
    run = run_commands(table(("x", "true", ""), ("y", "true", "x")), "out", client)
    assert (run.batch, run.runs["batch"].tolist()) == (3, [1, 2, 3])
    assert len(Forecaster.load("out/model.fogcast").track_record) == 2
    Path("out/records.csv").unlink()
    run_commands(table(*((name, "true", "") for name in "abcdefg")), "out", client)
    assert sorted(Forecaster.load("out/model.fogcast").records["task"]) == list("abcdefg")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": "fogcast-runs", "version": 2}', "a later fogcast"),
        ('"fogcast-runs"', "damaged"),
    ],
)
def test_a_list_of_runs_that_cannot_be_read(client, text, message):
    Path("runs.json").write_text(text)
    with pytest.raises(InputError, match=message):
        run_commands(table(("x", "true", "")), ".", client)
