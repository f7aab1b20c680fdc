import io

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

from offload import Problem, plots, risk_curve
from tests.offload.planning.kit import graph_of


@pytest.fixture
def ax():
    figure = Figure(figsize=(9, 3))
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="svg")


def test_a_gantt_chart_has_median_bars_and_a_whisker_for_each_end(ax):
    durations = np.linspace(1, 3, 101).reshape(-1, 1, 1) * np.ones((2, 2))
    problem = Problem(graph_of("ab", ["ab"]), ["x", "y"], durations)
    plots.gantt(problem, {"x": ["a"], "y": ["b"]}, ax, promised_s=6)
    bars, whiskers = ax.collections[:2]
    spans = [path.get_extents().intervalx for path in bars.get_paths()]
    np.testing.assert_allclose(spans, [[0, 2], [2, 4]])
    np.testing.assert_allclose(np.array(whiskers.get_segments())[..., 0], [[1.1, 2.9], [2.2, 5.8]])
    assert ax.get_legend().get_texts()[-1].get_text() == "promise"


def test_names_are_drawn_as_text_never_as_formulas(ax):
    name = r"$\nosuch{$"
    plots.gantt(Problem(graph_of([name]), [name], [[1]]), {name: [name]}, ax)
    assert [text.get_text() for text in (*ax.texts, *ax.get_yticklabels())] == [name, name]


def test_an_empty_plan_can_be_drawn(ax):
    assert plots.gantt(Problem(nx.DiGraph(), [0], np.ones((0, 1))), {}, ax).get_xlim() == (0, 1)


def test_the_curve_leaves_out_risks_without_a_promise(ax):
    problem = Problem(graph_of("a"), [0], np.arange(300.0).reshape(-1, 1, 1))
    curve = risk_curve(problem, [0.001, 0.1, 0.5], "heft")
    points = plots.risk_curve(curve, ax).lines[0].get_xydata()
    assert points.tolist() == [[risk, curve[risk].promised_s] for risk in (0.1, 0.5)]


def test_tasks_that_run_together_have_lanes_over_the_nodes_use(ax):
    name = r"$\nosuch{$"
    resources = {"capacities": {name: 4}, "demands": {name: [2, 1, 2, 1]}}
    problem = Problem(graph_of("abcd"), ["x", "y"], [[3, 9], [1, 9], [1, 9], [9, 2]], **resources)
    plots.gantt(problem, {"x": list("abc"), "y": ["d"]}, ax)
    boxes = [path.get_extents() for path in ax.collections[0].get_paths()]
    assert [(box.x0, round(box.y0)) for box in boxes] == [(0, 1), (0, 0), (1, 0), (0, 3)]
    use = ax.collections[1].get_paths()[0]
    bottom = use.get_extents().y1
    assert [use.contains_point((time, bottom - 0.65)) for time in (0.5, 1.5)] == [False, True]
