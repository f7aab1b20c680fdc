"""The same results in this process, on joblib's workers and on a Dask cluster."""

import os
import socket
import threading
import warnings
from contextlib import contextmanager
from functools import partial

import pytest
from threadpoolctl import threadpool_limits

from offload import InputError
from sim.runner import Runner, backends
from sim.runner.isolation import attempt


@pytest.fixture(scope="module")
def scheduler(jobs):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"allowed_failures": 0, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["here", "joblib", "dask"])
def runner(request):
    if request.param == "dask":
        return Runner(scheduler=request.getfixturevalue("scheduler"))
    return Runner(jobs=1 if request.param == "here" else 2)


def test_results_errors_and_warnings_are_the_same_everywhere(runner, jobs):
    cells = [1.5, "zero", "warn", "bad", None, "exit", "warn", [2, "b"]]
    with pytest.warns(UserWarning, match="few rows") as heard:
        finished = runner.run("moody", jobs.moody, cells)
    assert [str(each.message) for each in heard].count("few rows") == 1
    assert finished.results == [(cell, cell) for cell in (1.5, "warn", None, "warn", [2, "b"])]
    assert finished.failures == [
        ("zero", "ZeroDivisionError: division by zero"),
        ("bad", "column x is empty"),
        ("exit", "SystemExit: 3"),
    ]


def test_a_cell_that_kills_its_worker_fails_alone(jobs):
    finished = Runner(jobs=2).run("moody", jobs.moody, [1, "die", 2, 3])
    assert finished.results == [(1, 1), (2, 2), (3, 3)]
    assert finished.failures == [("die", "its worker process died, perhaps for want of memory")]


def test_a_cluster_spreads_cells_over_its_processes(scheduler, jobs):
    finished = Runner(scheduler=scheduler).run("where", jobs.whereabouts, range(16))
    processes = {result["process"] for _, result in finished.results}
    assert len(processes) == 2
    assert os.getpid() not in processes


def test_a_study_writes_the_same_tables_on_a_cluster_and_here(scheduler, fogcast, tmp_path):
    study = ["study", "factorial", "--quick", "--selection", "random", "--pipelines", "2"]
    places = {"cluster": ["--scheduler", scheduler], "here": ["--jobs", "1"]}
    for name, where in places.items():
        assert fogcast(*study, *where, "--out", tmp_path / name).code == 0
    for file in ("runs.csv", "records.csv", "anova.csv", "effects.csv", "report.html"):
        assert (tmp_path / "cluster" / file).read_bytes() == (tmp_path / "here" / file).read_bytes()


def test_a_cell_has_one_blas_thread(jobs):
    with threadpool_limits(2):
        assert attempt(jobs.whereabouts, 0, None).result["threads"] == 1


def test_cells_that_overlap_on_threads_keep_their_own_warnings():
    filters, heard = list(warnings.filters), {}
    begun, ended = threading.Event(), threading.Event()

    def first(cell):
        other.start()
        begun.wait(10)
        warnings.warn("first", stacklevel=1)

    def second(cell):
        begun.set()
        ended.wait(10)
        warnings.warn("second", stacklevel=1)

    other = threading.Thread(target=lambda: heard.update(second=attempt(second, 1, 0).warnings))
    heard["first"] = attempt(first, 0, 0).warnings
    ended.set()
    other.join()
    assert heard == {"first": ["first"], "second": ["second"]}
    assert warnings.filters == filters


def test_a_scheduler_that_does_not_answer_is_a_users_mistake(jobs, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(backends, "connect", partial(backends.connect, timeout_s=0.2))
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            Runner(scheduler=address).run("moody", jobs.moody, [1])


def test_progress_counts_every_cell_left_failed_ones_too(jobs, tmp_path):
    shown = []

    @contextmanager
    def progress(label, total):
        steps = []
        yield steps.append
        shown.append((label, total, sum(steps)))

    for cells in ([1, "zero"], [1, "zero", 2]):
        runner = Runner(tmp_path, jobs=1, progress=progress)
        runner.open({})
        runner.run("Working", jobs.moody, cells)
    assert shown == [("Working", 2, 2), ("Working (1 of 3 done earlier)", 2, 2)]
