"""pandas labels and NumPy masks on a problem's arguments."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from offload import Hazard, InputError, Links, Problem

GRAPH, NODES = nx.DiGraph([("a", "b")]), ["fast", "slow"]
TABLE = pd.DataFrame({"slow": [30, 10], "fast": [3, 1]}, index=["b", "a"])
RIGHT = [[1, 10], [3, 30]]


@pytest.mark.parametrize("table", [TABLE, TABLE.T, [TABLE], TABLE.assign(spare=0)])
def test_durations_go_by_their_labels(table):
    assert Problem(GRAPH, NODES, table).durations[0].tolist() == RIGHT


def test_every_other_argument_does_too():
    by_node = TABLE.loc["a"]
    problem = Problem(
        GRAPH,
        NODES,
        RIGHT,
        hazards={"flags": TABLE > 5, "margins": Hazard(TABLE)},
        busy_until=by_node,
        power_w=by_node,
        release_s=TABLE["fast"],
        input_s=TABLE,
        links=Links(8, pd.DataFrame({"slow": [0, 2], "fast": [7, 0]}, ["slow", "fast"])),
    )
    assert problem.hazards["flags"].margins[0].tolist() == [[0, 1], [0, 1]]
    assert problem.hazards["margins"].margins[0].tolist() == problem.input_s.tolist() == RIGHT
    assert problem.scenarios.busy_until[0].tolist() == problem.power_w.tolist() == [1, 10]
    assert problem.release_s.tolist() == [1, 3]
    assert problem.structure.transfers.latency_s.tolist() == [[0, 2], [7, 0]]


def test_labels_that_do_not_fit_and_masks_are_named():
    assert Problem(GRAPH, NODES, pd.DataFrame(RIGHT)).durations[0].tolist() == RIGHT
    with pytest.warns(UserWarning, match="no label of durations is one of the nodes"):
        Problem(GRAPH, NODES, TABLE.set_axis(["x", "y"], axis=1))
    with pytest.raises(InputError, match="no label 'fast'"):
        Problem(GRAPH, NODES, TABLE.rename(columns={"fast": "quick"}))
    with pytest.raises(InputError, match="masked"):
        Problem(GRAPH, NODES, np.ma.masked_values(RIGHT, 30))
