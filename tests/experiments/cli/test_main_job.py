"""`fogcast run` on the default testbed, with few batches."""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from experiments.cli.app import main

TABLES = ("runs.csv", "records.csv", "comparison.csv", "accuracy.csv", "differences.csv")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Loads the page in a frame of each width, and writes down what the browser made of it.
PROBE = """<body><script>
for (const width of [390, 1100]) {
  const frame = Object.assign(document.createElement("iframe"), {src: "report.html", width});
  frame.onload = () => {
    const page = frame.contentDocument, inner = frame.contentWindow;
    document.body.append("FOUND" + JSON.stringify({
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      pictures: [...page.images].filter(image => image.naturalWidth > 0).length,
      requests: inner.performance.getEntriesByType("resource").length,
    }));
  };
  document.body.append(frame);
}
</script>"""


def run(out, jobs):
    printed = io.StringIO()
    # BLAS has several threads, as it has for a user, and must not change a result with them.
    with (
        threadpool_limits(2),
        contextlib.redirect_stdout(printed),
        pytest.raises(SystemExit, match="0"),
    ):
        main(["run", "--out", str(out), "--batches", "6", "--jobs", str(jobs), "--json"])
    return json.loads(printed.getvalue())


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    out = tmp_path_factory.mktemp("job")
    return out, run(out, jobs=1)


def test_the_factorial_has_the_papers_size(job):
    out, result = job
    assert len(pd.read_csv(out / "runs.csv")) == 32
    assert 3000 <= len(pd.read_csv(out / "records.csv")) == result["samples"] <= 4000


def test_strategies_that_plan_promise_and_beat_random(job):
    table = pd.read_csv(job[0] / "comparison.csv").set_index(["strategy", "replication"])
    promises = table["promised_s"].notna().groupby("strategy").sum()
    assert promises.to_dict() == {"chance": 6, "heft": 6} | dict.fromkeys(
        ["guarded", "random", "time-balanced"], 0
    )
    assert (table.loc["chance", "makespan_s"] < table.loc["random", "makespan_s"]).all()
    assert table.loc["chance", "overheated"].sum() < table.loc["heft", "overheated"].sum()


def test_forecasts_of_new_runs_beat_the_means_and_cover(job):
    [runtime] = [row for row in job[1]["accuracy"] if row["response"] == "seconds"]
    assert runtime["rmse"] < runtime["baseline_rmse"]
    # Tasks of one batch share their luck, so the 64 batches are what counts as independent.
    assert abs(runtime["coverage"] - 0.9) < 2 * (0.9 * 0.1 / 64) ** 0.5


def test_the_same_seed_gives_the_same_tables_on_any_number_of_cores(job, tmp_path):
    run(tmp_path, jobs=2)
    for name in TABLES:
        assert (tmp_path / name).read_bytes() == (job[0] / name).read_bytes(), name


def test_its_model_serves_a_run_that_goes_on_learning(job, fogcast, tmp_path):
    model = ["--model", job[0] / "model.fogcast", "--learn-every", 40]
    done = fogcast("simulate", "--strategy", "gated", *model, "--batches", 2, "--out", tmp_path)
    assert done.code == 0, done.err
    assert pd.read_csv(tmp_path / "batches.csv")["promised_s"].notna().tolist() == [True, True]


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_report_fits_a_phone_and_a_desktop_and_fetches_nothing(job, tmp_path):
    shutil.copy(job[0] / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [
        *("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"),
        *("disable-background-networking", "disable-component-update", "dump-dom"),
        *("allow-file-access-from-files", f"user-data-dir={tmp_path / 'profile'}"),
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")  # Chromium will not start as root otherwise.
    command = [CHROMIUM, *(f"--{flag}" for flag in flags), (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    found = [json.loads(text) for text in re.findall(r"FOUND(\{.*?\})", dom)]
    pictures = (tmp_path / "report.html").read_text().count("<img")
    assert pictures >= 5
    assert found == [{"overflow": 0, "pictures": pictures, "requests": 0}] * 2
