import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from offload import InputError
from sim.runner import Runner

SAMPLE = Path(__file__).parent / "samples" / "checkpoint-v1"


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def opened(folder, **settings):
    runner = Runner(folder, jobs=1)
    runner.open(settings)
    return runner


def refuse(cell):
    raise AssertionError("a saved cell was run again")


def test_a_killed_run_resumes_with_nothing_lost_or_doubled(jobs, tmp_path):
    psutil = pytest.importorskip("psutil")
    script = "import sys, runner_jobs; runner_jobs.run_gated(*sys.argv[1:])"
    log = tmp_path / "begun"
    run = subprocess.Popen([sys.executable, "-c", script, tmp_path, "2"], stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: len(list(tmp_path.glob("checkpoint/cell-*.json"))) == 5)
        children = psutil.Process(run.pid).children()
    finally:
        run.kill()
        run.wait()

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert len(children) >= 2
    wait_until(lambda: all(map(ended, children)))
    log.unlink()
    (tmp_path / "gate").touch()
    resumed = jobs.run_gated(tmp_path, 1)
    assert resumed.resumed == 5
    assert [line.split()[0] for line in log.read_text().splitlines()] == ["5", "6", "7", "8"]
    assert resumed.results == Runner(jobs=1).run("whole", jobs.value, range(9)).results


def test_cells_made_with_other_settings_are_refused_and_kept(tmp_path):
    opened(tmp_path, seed=0, sweeps=10).run("first", abs, [-1])
    with pytest.raises(InputError, match=r"other settings \(seed, flags\)"):
        opened(tmp_path, seed=1, sweeps=10, flags="threshold")
    assert opened(tmp_path, sweeps=10, seed=0).run("again", refuse, [-1]).results == [(-1, 1)]


def test_an_upgrade_keeps_the_finished_cells(tmp_path):
    opened(tmp_path, seed=0, fogcast="0.1.0").run("first", abs, [-1])
    with pytest.raises(InputError, match="other settings"):
        opened(tmp_path, seed=1, fogcast="0.2.0")
    with pytest.warns(UserWarning, match=r"made by fogcast 0\.1\.0"):
        assert opened(tmp_path, seed=0, fogcast="0.2.0").run("again", refuse, [-1]).resumed == 1


def test_a_folder_without_cells_takes_any_settings(tmp_path):
    opened(tmp_path, seed=0)
    opened(tmp_path, seed=1).run("first", abs, [-1])
    assert opened(tmp_path, seed=1).run("again", refuse, [-1]).resumed == 1


def test_only_failed_and_damaged_cells_are_run_again(jobs, tmp_path):
    opened(tmp_path).run("first", jobs.moody, [None, "torn", "zero"])
    (torn,) = (path for path in tmp_path.glob("cell-*") if "torn" in path.read_text())
    torn.write_text(torn.read_text()[:-3])
    finished = opened(tmp_path).run("again", str.upper, [None, "torn", "zero"])
    assert finished.results == [(None, None), ("torn", "TORN"), ("zero", "ZERO")]


@pytest.mark.parametrize(
    ("header", "message"),
    [("{", "missing or damaged"), (json.dumps({"version": 2, "settings": {}}), "has version 2")],
)
def test_a_header_that_cannot_be_trusted_is_refused(tmp_path, header, message):
    opened(tmp_path).run("first", abs, [-1])
    (tmp_path / "settings.json").write_text(header)
    with pytest.raises(InputError, match=message):
        opened(tmp_path)


def test_closing_removes_our_files_only(tmp_path):
    for folder in (tmp_path / "ours", tmp_path / "shared"):
        runner = opened(folder)
        runner.run("first", abs, [-1])
        if folder.name == "shared":
            (folder / "notes.txt").touch()
        runner.close()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["notes.txt", "shared"]


def test_a_checkpoint_of_version_1_still_resumes(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "checkpoint")
    cell = {"node": "pi-1", "fold": 2}
    finished = opened(folder, seed=3).run("stored", refuse, [cell])
    assert finished.results == [(cell, {"loss": 0.1, "upper": float("inf")})]
