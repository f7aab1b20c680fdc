"""`fogcast execute`, with real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pytest

from experiments.studies.execution import summary, workload
from offload.execution.local import local_cluster
from offload.execution.scheduler import connect

SMALL = ["--scale", "0.03", "--pipelines", "1"]
# Loaded by every process of a run. It notes each address, and stops any but the loopback's.
WATCHMAN = """
import os, socket

def watch(owner, name, host_of):
    usual = getattr(owner, name)

    def watched(*given, **options):
        host = host_of(given)
        with open(os.path.join(os.path.dirname(__file__), "addresses"), "a") as log:
            log.write(f"{os.getpid()} {name} {host}\\n")
        if host not in ("127.0.0.1", "::1"):
            raise PermissionError(host)
        return usual(*given, **options)

    setattr(owner, name, watched)

for name in ("bind", "connect", "connect_ex", "sendto"):
    watch(socket.socket, name, lambda given: given[-1][0])
for name in ("getaddrinfo", "gethostbyname"):
    watch(socket, name, lambda given: given[0])
"""


def start(*arguments, **options):
    """In a process group of its own, with Ctrl-C at its default, as a terminal starts it."""
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from experiments.cli.app import main; main()"
    )
    command = [sys.executable, "-c", code, "execute", *SMALL, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, start_new_session=True, **pipes, **options)


def test_the_whole_job_on_the_loopback_address_only(tmp_path, fogcast):
    (tmp_path / "sitecustomize.py").write_text(WATCHMAN)
    out = tmp_path / "out"
    options = ["--slowdown", "1", "--slowdown", "2", "--training", "4", "--batches", "2"]
    process = start(
        *options, "--out", out, "--json", env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    printed, said = process.communicate(timeout=600)
    assert process.returncode == 0, said
    result = json.loads(printed)
    assert result["promises"][0]["promises"] == 2
    table = pd.read_csv(out / "comparison.csv")
    assert list(table["strategy"]) == ["chance", "dask"] * 2
    assert list(table["promised_s"].notna()) == [True, False] * 2
    np.testing.assert_allclose(table["score"][::2], table["score"][1::2])
    records = pd.read_csv(out / "records.csv")
    assert records.groupby("batch").size().to_dict() == dict.fromkeys(range(1, 8), 4)
    assert fogcast("fit", out / "records.csv", "--out", tmp_path / "model").code == 0

    used = pd.read_csv(tmp_path / "addresses", sep=" ", names=["pid", "event", "host"])
    assert set(used["host"]) <= {"127.0.0.1", "::1"}
    assert used["pid"].nunique() == 4
    assert not any(map(psutil.pid_exists, used["pid"].unique().tolist()))


@pytest.mark.parametrize(("stop", "cores"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_no_process_outlives_the_command(stop, cores, tmp_path, monkeypatch):
    """SIGKILL, which only the local cluster can answer, is in cli/test_running.py."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    process = start(
        "--slowdown", "1", "--cores", str(cores), "--training", "1000", "--out", tmp_path
    )
    path = tmp_path / "records.csv"
    try:
        while not path.exists() or path.read_text().count("\n") < 3:
            assert process.poll() is None
            time.sleep(0.05)
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, stop)
        _, said = process.communicate(timeout=60)
    finally:
        process.kill()

    def alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + (0 if stop == signal.SIGTERM else 30)
    while any(map(alive, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert len(children) == 2 + cores * (cores > 1)
    assert ("co_runners" in pd.read_csv(path)) == (cores > 1)
    assert process.returncode == 130
    assert not any(scratch.glob("fogcast-*"))
    assert "Traceback" not in said
    assert pd.read_csv(path)["seconds"].notna().all()


def test_it_joins_a_cluster_and_leaves_it_running(tmp_path, fogcast):
    (tmp_path / "records.csv").write_text("from an earlier run\n")
    options = ["--training", 1, "--batches", 2, "--strategy", "closest", "--out", tmp_path]
    with local_cluster({"pi-1": 1}) as cluster:
        result = fogcast("execute", "--scheduler", cluster.address, *SMALL, *options)
        assert cluster.client.submit(abs, -1).result() == 1
    assert result.code == 0, result.err
    assert "closest took (s)  dask took (s)" in result.out
    assert set(pd.read_csv(tmp_path / "records.csv")["node"]) == {"pi-1"}


@pytest.mark.parametrize("silent", [False, True])
def test_an_unreachable_scheduler_is_an_error_that_loses_nothing(
    silent, tmp_path, fogcast, monkeypatch
):
    assert connect.__defaults__ == (5, None)
    monkeypatch.setattr(connect, "__defaults__", (0.2, None))
    (tmp_path / "records.csv").write_text("kept")
    with socket.socket() as reserved:  # It refuses, or accepts and says nothing.
        reserved.bind(("127.0.0.1", 0))
        if silent:
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = fogcast("execute", "--scheduler", address, "--out", tmp_path)
    assert result.code == 2
    assert f"no Dask scheduler answers at {address}" in result.err
    assert "after 0.2 s" in result.err
    assert (tmp_path / "records.csv").read_text() == "kept"


@pytest.mark.parametrize(
    "wrong", [("--slowdown", "0.5"), ("--scale", "nan"), ("--risk", "2"), ("--strategy", "fast")]
)
def test_a_wrong_option_is_named(wrong, tmp_path, fogcast):
    result = fogcast("execute", *wrong, "--out", tmp_path / "out")
    assert result.code == 2
    assert wrong[0].strip("-") in result.err
    assert not (tmp_path / "out").exists()


def test_a_batch_declares_the_true_sizes():
    batch = workload.draw(workload.Size(2, 0.03, 2), ["a"], np.random.default_rng(0))
    outputs = {}
    for task in nx.topological_sort(batch.graph):
        given = batch.graph.nodes[task]
        parents = [outputs[parent] for parent in batch.graph.predecessors(task)]
        [parts] = parents or [batch.data[given["data"]]]
        outputs[task] = given["function"](parts)
        assert given["predictors"]["input_bytes"] == parts.nbytes
        assert given["output_bytes"] == outputs[task].nbytes


def test_a_slowed_worker_holds_a_task_for_its_multiple(monkeypatch):
    monkeypatch.setenv(workload.SLOWDOWN, "6")
    parts = workload.process.generate(300, np.random.default_rng(0))
    began, used = time.perf_counter(), time.thread_time()
    workload.run_step(0, "envelope", parts)
    assert time.perf_counter() - began > 5 * (time.thread_time() - used)


def test_the_summary():
    table = pd.DataFrame(
        {
            "strategy": ["chance", "dask"] * 3,
            "replication": [1, 1, 2, 2, 3, 3],
            "makespan_s": [1.0, 2.0, 2.0, 4.0, 3.0, 6.0],
            "promised_s": [2.0, np.nan, 2.0, np.nan, 2.0, np.nan],
            "planning_s": [0.5, 0.0] * 3,
        }
    )
    gaps = summary.differences(table).set_index("metric")
    assert list(gaps["difference"]) == pytest.approx([-2, -2.9, -1.5])
    assert gaps.loc["makespan_s", "upper"] == pytest.approx(-2 + 4.3027 / 3**0.5, abs=1e-3)
    [promise] = summary.promises(table)
    assert (promise["promises"], promise["missed"]) == (3, 1)
