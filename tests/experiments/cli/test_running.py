"""`fogcast execute TASKS`, with its own local workers."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_failure_and_the_rest(fogcast, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    rows = [("../<b>$(touch no)", "echo $OMP_NUM_THREADS", ""), ("bad", "cat needed", "")]
    rows += [("last", "true", "bad")]
    pd.DataFrame(rows, columns=["task", "command", "after"]).to_csv("t.csv", index=False)
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    failed = fogcast("execute", "t.csv", "--keep-going", "--retries", "1", "--workers", "1")
    assert (failed.code, "no promise" in failed.err) == (1, True)
    assert "cat: needed: No such file" in failed.err.splitlines()[-1]
    assert "completed 1 of 3 tasks" in failed.out
    assert "7\n" in [path.read_text() for path in Path("out/logs/1").iterdir()]
    page = Path("out/report.html").read_text()
    assert ("&lt;b&gt;$(touch no)" in page, "not started" in page) == (True, True)

    Path("needed").touch()
    result = json.loads(fogcast("execute", "t.csv", "--resume", "--json").out)
    assert (result["completed"], result["error"]) == (["bad", "last"], None)
    assert [path.name for path in Path().rglob("*kept*")] == ["report.kept-1.html"]
    assert sorted(path.name for path in Path().iterdir()) == ["needed", "out", "t.csv"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_fogcast(number):
    Path("t.csv").write_text(
        "task,command,after\nx,true,\ny,trap '' TERM; setsid sleep 99 & touch began; wait,x\n"
    )
    main = "from experiments.cli.app import main; main()"
    command = [sys.executable, "-c", main, "execute", "t.csv", "--workers", "1"]
    with subprocess.Popen(command) as process:
        records = Path("out/records.csv")
        while not (Path("began").exists() and "completed" in records.read_text()):
            assert process.poll() is None
            time.sleep(0.05)
        tree = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
    assert process.returncode == (130 if number == signal.SIGTERM else -number)
    alive = psutil.wait_procs(tree, timeout=20)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)
    expected = ["completed", "interrupted"][: 1 + (number == signal.SIGTERM)]
    assert pd.read_csv(records)["status"].tolist() == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--resume"], "--resume needs TASKS"),
        (["t.csv", "--batches", "3"], "--batches is for the demonstration"),
        (["t.csv", "--timeout", "0"], "--timeout is 0"),
        (["t.csv", "--workers", "2", "--scheduler", "x"], "--workers is for local workers"),
        (["t.csv"], "t.csv: No such file"),
    ],
)
def test_mistakes(fogcast, arguments, message):
    ran = fogcast("execute", *arguments)
    assert (ran.code, message in ran.err, any(Path().iterdir())) == (2, True, False)
