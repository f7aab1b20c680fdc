from math import nan

from experiments.report.comparison.timeline import gantt
from tests.sim.kit import Pinned, run, shared, tasks


def test_tasks_that_share_a_node_get_lanes():
    graph = tasks([("x", "y")], w=3, x=1, y=1, z=4)
    records = run(shared(2), graph, Pinned(z="b")).records
    picture = gantt({"run": records}, {"run": ["a", "b"]}, {"run": nan})
    bars = zip(records["task"], picture.figure.axes[0].patches, strict=True)
    spans = {task: (round(bar.get_y(), 9), bar.get_height()) for task, bar in bars}
    assert spans == {"x": (-0.4, 0.4), "y": (-0.4, 0.4), "w": (0, 0.4), "z": (0.6, 0.8)}
