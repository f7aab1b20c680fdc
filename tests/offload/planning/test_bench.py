import json

import numpy as np
import pytest

from experiments.benchmarks.planner import families, peers, scale, speed, tables
from offload import evaluate, read_problem, solve


def test_the_pipeline_familys_draws_have_the_stated_moments():
    rng = np.random.default_rng(100)
    instance = families.instance(families.chains(1, 2), 3, rng)
    logs = np.log(instance.draw(20_000, rng) / instance.means)
    scores = (logs + instance.spreads**2 / 2) / instance.spreads
    expected = np.eye(6) * 0.64 + np.tile(np.eye(3), (2, 2)) * 0.36
    error = 4 * (2 / len(scores)) ** 0.5
    np.testing.assert_allclose(scores.mean(axis=0), 0, atol=error)
    np.testing.assert_allclose(np.cov(scores.reshape(-1, 6).T), expected, atol=error)


def test_the_command_reports_the_pipelines_and_a_folder_of_shops(fogcast, tmp_path, monkeypatch):
    monkeypatch.setattr(peers, "version", lambda peer: None)
    (tmp_path / "bounds.csv").write_text("name,lower,upper\nmk0,4,4\nother,1,1\n")
    (tmp_path / "mk0.txt").write_text("1 2\n2 1 0 2 1 1 3\n")
    command = ["bench", "planner", tmp_path, "--part", "shops", "--part", "pipelines"]
    command += ["--instances", 2, "--pace", 0.05, "--seed", 100]
    run = fogcast(*command, "--json")
    figures = json.loads(run.out)
    assert figures["shops"]["mean_gap"] == 0.25
    assert figures["shops"]["cp_sat_mean_gap"] is None
    assert figures["pipelines"][0]["instances"] == 2
    assert "ortools is not installed" in run.err
    assert "25.00%" in fogcast(*command).out


def test_shops_that_are_not_there_are_a_users_mistake(fogcast, tmp_path):
    without, empty = (fogcast("bench", "planner", *f, "--part", "shops") for f in ([], [tmp_path]))
    assert (without.code, empty.code) == (2, 2)
    assert "DATA_DIR" in without.err
    assert "bounds.csv" in empty.err


def test_the_large_problem_is_planned_in_a_process_of_its_own():
    figures = scale.measure_large(100, 0.2, tasks=200)
    assert tables.large(figures)[1][0] == "200 tasks"
    assert figures["against_heft"] <= 1.05


@pytest.mark.parametrize("shared", [False, True])
def test_cp_sat_and_our_exact_model_find_the_same_optimum(shared):
    pytest.importorskip("ortools")
    rng = np.random.default_rng(100)
    problem = families.project(9, 2, 0.75, 0.1, rng) if shared else families.job_shop(4, 3, 2, rng)
    plan = peers.cp_sat(problem, 30, 1, 0)
    assert evaluate(problem, plan).makespan[0] == solve(problem, "milp", effort=10**6).value


def test_sagas_heft_and_ours_make_plans_of_about_one_length():
    pytest.importorskip("saga")
    figures = speed.measure(100, repeats=1, tasks=90)
    assert figures["makespan"] == pytest.approx(figures["saga_makespan"], rel=0.03)


def test_the_command_reports_projects_by_their_size(fogcast, data_dir, tmp_path, monkeypatch):
    monkeypatch.setattr(peers, "version", lambda peer: None)
    (tmp_path / "a.sm").write_bytes((data_dir / "psplib" / "j3023_1.sm").read_bytes())
    (tmp_path / "bounds.csv").write_text("instance,lower,upper\na.sm,50,50\nb.mm,1,1\n")
    run = fogcast("bench", "planner", tmp_path, "--part", "projects", "--json")
    assert json.loads(run.out)["projects"]["groups"]["j30"]["mean_gap"] == pytest.approx(0.26)


@pytest.mark.parametrize(("name", "optimum"), [("j301_1", 43), ("j3013_1", 58), ("j3029_1", 85)])
def test_the_search_finds_the_optima_of_published_projects(data_dir, name, optimum):
    result = solve(read_problem(data_dir / "psplib" / f"{name}.sm"), effort=1_000_000)
    assert result.lower_bound <= result.value == optimum
