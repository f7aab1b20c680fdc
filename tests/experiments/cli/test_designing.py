"""The commands `design` and `study design`."""

import json
from pathlib import Path

import pandas as pd
import pytest

import sim
from sim.designs import bounds

CATALOGUE = """
workload = { tasks = "tasks.csv", noise = 0, batches = 2, warm_up_batches = 0 }
[[nodes]]
name = "=<b>pi"
price = 12.5
count = { min = 0, max = 4 }
"""
MINE = """
from offload.strategies import RoundRobin as Mine

class Broken:
    def decide(self, view):
        return 1 / 0
"""
DESIGN = ("design", "shop/catalogue.toml", "--replications", 2, "--jobs", 1, "--deadline")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bounds, "_MORE_BATCHES", 20)
    Path("shop").mkdir()
    Path("shop/catalogue.toml").write_text(CATALOGUE)
    Path("shop/tasks.csv").write_text("task,seconds\na,10\nb,10\nc,10\nd,10\n")
    Path("mine.py").write_text(MINE)


def test_design_writes_a_testbed_tables_and_a_page(fogcast):
    done = fogcast(*DESIGN, 21, "--strategy", "mine.py:Mine", "--json")
    result = json.loads(done.out)
    assert (done.code, result["met"], result["price"], result["time_s"]) == (0, True, 25, 20)
    assert len(sim.Testbed.load(result["testbed"]).nodes) == 2
    designs = pd.read_csv("out/designs.csv")
    assert designs["time_s"].tolist() == [40, 20, 20, 10]
    assert designs["front"].tolist() == [True, True, False, True]
    page = Path("out/report.html").read_text()
    assert "2 × =&lt;b&gt;pi, for 25" in page and "<b>" not in page
    assert not Path("out/checkpoint").exists()


def test_design_names_the_nearest(fogcast):
    done = fogcast(*DESIGN, 5, "--strategy", "round-robin")
    assert "The nearest is 4 × =<b>pi, for 50." in " ".join(done.out.split())
    assert Path("out/testbed.toml").read_text().startswith("# No design was found")


def test_a_strategy_that_fails_is_named_with_the_design(fogcast):
    done = fogcast(*DESIGN, 21, "--strategy", "mine.py:Broken")
    assert done.code == 2 and "on 1 × =<b>pi failed" in done.err and "ZeroDivision" in done.err


def test_the_study_sets_the_search_beside_every_design(fogcast):
    arguments = ("--catalogue", "shop/catalogue.toml", "--deadline", 21, "--jobs", 1, "--json")
    [row] = json.loads(fogcast("study", "design", "--quick", *arguments).out)["summary"]
    assert (row["price"], row["next_price"], row["same"], row["dearer"]) == (25, 37.5, 1, 0)
