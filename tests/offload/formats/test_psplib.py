"""PSPLIB's projects."""

import gzip
import re

import networkx as nx
import numpy as np
import pytest

import offload
from offload.formats.psplib import read_psplib
from offload.formats.workflows import detect_format

RULE = "*" * 72
# Jobs 2 and 3 cannot share R1, and job 4 fits beside either: the optimum is 8.
PROJECT = f"""{RULE}
file with basedata            : own.bas
{RULE}
projects                      :  1
jobs (incl. supersource/sink ):  5
horizon                       :  12
RESOURCES
  - renewable                 :  2   R
  - nonrenewable              :  1   N
  - doubly constrained        :  0   D
{RULE}
PROJECT INFORMATION:
pronr.  #jobs rel.date duedate tardcost  MPM-Time
    1      3      0        5        1        5
{RULE}
PRECEDENCE RELATIONS:
jobnr.    #modes  #successors   successors
   1        1          3           2   3   4
   2        1          1           5
   3        1          1           5
   4        1          1           5
   5        1          0
{RULE}
REQUESTS/DURATIONS:
jobnr. mode duration  R 1  R 2  N 1
{"-" * 72}
  1      1     0       0    0    0
  2      1     3       4    0    0
  3      1     5       3    1    0
  4      1     4       0    9    0
  5      1     0       0    0    0
{RULE}
RESOURCEAVAILABILITIES:
  R 1  R 2  N 1
    6   10   20
{RULE}
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "project.csv"


@pytest.mark.parametrize(
    "data",
    [
        PROJECT.encode(),
        PROJECT.replace("\n", "\r\n").encode("utf-16"),
        PROJECT.replace("\n", "\r").encode(),
        re.sub(" +", "\t", PROJECT).replace("\n", "\n\n").encode(),
        PROJECT.replace("RESOURCEAV", " RESOURCE AV").removesuffix(f"{RULE}\n").encode(),
        gzip.compress(PROJECT.encode(), mtime=0),
    ],
    ids=["plain", "windows", "old mac", "tabs", "spaced", "gzip"],
)
def test_a_project_is_one_node_whatever_the_file_is_called(path, data):
    path.write_bytes(data)
    problem = offload.read_problem(path)
    assert (problem.tasks, problem.nodes) == (("1", "2", "3", "4", "5"), ("project",))
    assert list(problem.graph.successors("1")) == ["2", "3", "4"]
    assert problem.durations.ravel().tolist() == [0, 3, 5, 4, 0]
    assert {n: c.tolist() for n, c in problem.capacities.items()} == {"R1": [6], "R2": [10]}
    assert problem.demands["R2"].ravel().tolist() == [0, 0, 1, 9, 0]


def test_a_project_is_planned_from_its_release_date(path):
    path.write_text(PROJECT)
    assert offload.plan(path, effort=200).value == 8
    path.write_text(PROJECT.replace("3      0        5", "3      2        5"))
    assert offload.plan(path, effort=200).value == 10


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2        1          1", "2        3          1", r"job 2 has 3 modes.*\(\.mm\)"),
        ("3    1    0", "3    1    7", r"job 3 uses a non-renewable resource.*\(\.mm\)"),
        ("2   3   4", "2   3", "line 18: job 1 has 3 successors, but lists 2"),
        ("2   3   4", "2   3   9", "there is no task '9'"),
        ("5        1          0", "5 1 1 1", "in a circle"),
        ("3       4    0", "3      -4    0", "line 28: a number for job 2 .* not '-4'"),
        ("  4      1     4 ", "  7      1     4 ", "job 7 stands where job 4 belongs"),
        ("6   10   20", "6   10", "2 numbers for the availabilities, where 3 belong"),
        ("6   10   20", "6    8   20", "task '4' fits on no node"),
        ("):  5", "):  4", "more rows than the 4 jobs"),
        ("):  5", "):  6", "the row of job 6 is missing"),
        ("):  5", "):  999999999", "jobs is past the limit"),
        (":  2   R", ":  999999999   R", "resources is past the limit"),
        (":  1\n", ":  2\n", "2 projects"),
    ],
)
def test_what_cannot_be_planned_is_refused_with_the_reason(path, old, new, message):
    path.write_text(PROJECT.replace(old, new, 1))
    with pytest.raises(offload.InputError, match=f"project.csv.*{message}"):
        offload.read_problem(path)


def test_a_file_that_is_cut_short_anywhere_is_refused(path):
    for end in range(PROJECT.index("projects"), PROJECT.index("20\n") + 3, 7):
        path.write_text(PROJECT[:end])
        with pytest.raises(offload.InputError, match=r"project\.csv"):
            offload.read_problem(path)
    path.write_text(PROJECT[: PROJECT.index("20\n") + 1])
    with pytest.raises(offload.InputError, match="cut short"):
        offload.read_problem(path)


@pytest.mark.parametrize("option", [{"nodes": 2}, {"capacities": {"cores": 4}}])
def test_a_project_takes_no_nodes(path, option):
    path.write_text(PROJECT)
    with pytest.raises(offload.InputError, match="names its own machines"):
        offload.read_problem(path, **option)


def test_the_published_projects_have_their_stated_critical_paths(data_dir):
    for path in sorted((data_dir / "psplib").glob("*.sm")):
        problem, text = read_psplib(path), path.read_text()
        seconds, graph = problem.durations.ravel(), problem.graph.copy()
        for parent, child in graph.edges:
            graph[parent][child]["weight"] = seconds[problem.task_index[parent]]
        assert nx.dag_longest_path_length(graph) == int(text.split("MPM-Time")[1].split()[5])
        assert np.sum(seconds) == int(re.search(r"horizon\s*:\s*(\d+)", text)[1])
    for path in (data_dir / "psplib").glob("*.mm"):
        assert detect_format(path) == "psplib"
        with pytest.raises(offload.InputError, match="multi-mode"):
            read_psplib(path)
