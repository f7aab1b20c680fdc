"""Nodes' capacities and tasks' demands, from arguments, tables and workflow files."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

from offload import InputError, read_problem
from offload.formats.workflows import read_workflow

GB, MIB = 1e9, 2**20
BOTH = {"cores": 8, "memory_bytes": "64GB"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tasks").write_text("task,seconds,cores,memory_bytes\na,1,2,1 GB\nb,1,,5e8\n")


def saved(text, name="file"):
    Path(name).write_text(text)
    return name


def capacities(problem):
    return {name: amounts.tolist() for name, amounts in problem.capacities.items()}


def demands(problem):
    return {name: amounts[:, 0].tolist() for name, amounts in problem.demands.items()}


def run(version, cores, memory, machines=()):
    """A WfFormat run of tasks a and b, of which only a states its demands."""
    runtime = {"runtimeInSeconds" if version > "1.3" else "runtime": 1}
    own = {"coreCount" if version == "1.5" else "cores": cores}
    own |= {"memoryInBytes": memory} if version > "1.3" else {"memory": memory / 1000}
    tasks = [{"name": "a", "id": "a", **runtime, **own}, {"name": "b", "id": "b", **runtime}]
    workflow = {"jobs" if version < "1.3" else "tasks": tasks, "machines": list(machines)}
    if version == "1.5":
        workflow = {"specification": {"tasks": [{"id": "a"}, {"id": "b"}]}, "execution": workflow}
    return json.dumps({"schemaVersion": version, "workflow": workflow})


@pytest.mark.parametrize(
    "cores",
    [
        *("small=4, large=16", "4,4,16", "4,16", "small=16,small-1=4,small-2=4,large=16"),
        *([4, 4, 16], {"large": 16, "small": "4"}, pd.Series({"large": 16, "small": 4})),
    ],
)
def test_a_capacity_is_given_by_name_or_in_order_and_holds_for_copies(cores):
    problem = read_problem("tasks", nodes="small=2,large", capacities={"cores": cores})
    assert capacities(problem) == {"cores": [4, 4, 16]}
    assert demands(problem) == {"cores": [2, 1]}


def test_capacities_name_or_count_the_nodes_if_nothing_else_does():
    problem = read_problem("tasks", capacities={"cores": 4, "memory_bytes": "pi=1G,big=inf"})
    assert problem.nodes == ("pi", "big")
    assert capacities(problem) == {"cores": [4, 4], "memory_bytes": [2**30, math.inf]}
    assert len(read_problem("tasks", capacities={"cores": "2,4,8"}).nodes) == 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cores": "smal=4,large=8"}, "names 'smal', which is not a node; did you mean 'small'"),
        ({"cores": "small=4"}, "says nothing of node 'large'"),
        ({"cores": "1,2,3,4"}, "4 amounts for 3 nodes"),
        ({"cores": "4,large=8"}, "name each node once"),
        ({"cores": "4GB"}, "'4GB' stands where a number"),
        ({"cores": "-1"}, "'-1' stands where a number"),
        ({"cores": ""}, "'' stands where a number"),
        ({"cores": 4, "memory_bytes": "8000"}, "8000 has no unit; write 8000MB"),
        ({"cores": 1}, "task 'a' fits on no node: it needs 2 .* has 1"),
        ({"cores": float("nan")}, "must be a number"),
        (4, "must map names to amounts"),
    ],
)
def test_a_wrong_capacity_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        read_problem("tasks", nodes="small=2,large", capacities=given)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Cores,Memory Bytes", "2,2000000000"),
        ("threads,mem_mb", "2,2000"),
        ("n_cpus,RAM (GB)", "2.0,2"),
        ("CPU cores,memory", "2,2 GB"),
        ("cores,memoryInBytes", "2,2e9"),
        ("cores,threads,memory_bytes,mem", "2,7,2GB,x"),
    ],
)
def test_the_usual_headers_state_demands(header, row):
    tasks = saved(f"task,seconds,{header}\na,1,{row}\n")
    problem = read_problem(tasks, nodes=1, capacities=BOTH)
    assert demands(problem) == {"cores": [2], "memory_bytes": [2 * GB]}


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("cores", "many", "row 2, column 'cores': 'many' is not a number"),
        ("cores", "-1", "row 2, column 'cores': write an amount of 0 or more"),
        ("cores", "2GB", "is a size, where a count belongs"),
        ("memory", "512", "512 has no unit"),
        ("cpus,threads", "1,2", "'cpus' and 'threads' may both be the cores"),
    ],
)
def test_a_wrong_demand_matters_only_with_capacities(header, row, message):
    tasks = saved(f"task,seconds,{header}\na,1,{row}\n")
    assert not read_problem(tasks, nodes=1).capacities
    with pytest.raises(InputError, match=message):
        read_problem(tasks, nodes=1, capacities=BOTH)


def test_stated_cores_without_capacities_get_one_warning():
    with pytest.warns(UserWarning, match="each node runs one task at a time") as caught:
        assert not read_problem("tasks", nodes=1).demands
    assert len(caught) == 1


def test_the_callers_demands_replace_the_files():
    given = {"cores": {"b": 3}, "memory_bytes": 7}
    problem = read_problem("tasks", nodes=1, capacities=BOTH, demands=given)
    assert demands(problem) == {"cores": [2, 3], "memory_bytes": [7, 7]}
    with pytest.raises(InputError, match="'cores', which has no capacity"):
        read_problem("tasks", nodes=1, demands={"cores": 2})
    with pytest.warns(UserWarning, match="each takes 1; did you mean 'memory_bytes'"):
        assert demands(read_problem("tasks", nodes=1, capacities={"ram": 9})) == {"ram": [1, 1]}


def test_unknown_memory_takes_a_whole_node_only_where_nothing_else_limits_it():
    tasks = saved("task,seconds,memory_gb\na,1,2\nb,1,\n")
    with pytest.warns(UserWarning, match="task 'b' is neither stated nor forecast, so none"):
        assert demands(read_problem(tasks, nodes=1, capacities=BOTH))["memory_bytes"] == [2 * GB, 0]
    with pytest.warns(UserWarning, match="takes a whole node|only memory limits") as caught:
        problem = read_problem(tasks, capacities={"memory_bytes": "4GB,8GB"})
    assert problem.demands["memory_bytes"].tolist() == [[2 * GB, 2 * GB], [4 * GB, 8 * GB]]
    assert len(caught) == 2


def test_a_table_of_nodes_gives_any_resource_that_tasks_demand():
    tasks = saved("task,seconds,GPUs,mem\na,1,1,1GB\nb,1,,1GB\n")
    table = "Node;Cores;RAM (GB);gpus;score;os\npi;4;1,5;;9;linux\nbig;16;;2;70;linux\n"
    with pytest.warns(UserWarning, match="no task demands 'score', so"):
        problem = read_problem(tasks, cluster=saved(table, "nodes"))
    wanted = {"cores": [4, 16], "memory_bytes": [1.5 * GB, math.inf], "gpus": [0, 2]}
    assert (problem.nodes, capacities(problem)) == (("pi", "big"), wanted)
    assert problem.allowed.tolist() == [[False, True], [True, True]]


def test_nodes_choose_among_a_tables_rows_and_capacities_replace_its_columns():
    cluster = saved("node,cores,memory\npi,4,1GB\nbig,16,64GB\n")
    problem = read_problem("tasks", nodes="pi=2", cluster=cluster, capacities={"cores": 3})
    assert capacities(problem) == {"cores": [3, 3], "memory_bytes": [GB, GB]}
    with pytest.raises(InputError, match="file says nothing of node 'nas'"):
        read_problem("tasks", nodes="pi,nas", cluster=cluster)
    with pytest.raises(InputError, match="row 3, column 'node': this node has no cores"):
        read_problem("tasks", cluster=saved("node,cores\npi,4\na note,\n"))
    with pytest.raises(InputError, match="gives the cores or the memory of no node"):
        read_problem("tasks", cluster=saved("node,os\npi,linux\n"))


@pytest.mark.filterwarnings("ignore:the memory of task 'b'")
@pytest.mark.parametrize("version", ["1.0", "1.2", "1.3", "1.4", "1.5"])
def test_wfformat_states_demands_and_machines_in_every_version(version):
    count = "coreCount" if version == "1.5" else "count"
    memory = {"memoryInBytes": 8 * GB} if version > "1.3" else {"memory": 8e6}
    machines = [
        {"nodeName": "m", "cpu": {count: 16}, **memory},
        {"nodeName": "n", "cpu": {count: 4}},
    ]
    path = saved(run(version, 3, 2 * GB, machines))
    problem = read_problem(path, cluster=path)
    assert problem.nodes == ("m", "n")
    assert capacities(problem) == {"cores": [16, 4], "memory_bytes": [8 * GB, 8 * GB]}
    assert demands(problem) == {"cores": [3, 1], "memory_bytes": [2 * GB, 0]}
    assert capacities(read_problem(path, nodes=3, cluster=path))["cores"] == [4, 4, 4]
    assert "cores" not in read_workflow(path).tasks  # or a fit would take it for a predictor


@pytest.mark.filterwarnings("ignore:the memory of task 'b'")
def test_several_runs_give_the_largest_demand():
    reordered = json.loads(run("1.4", 2, 5 * GB))
    reordered["workflow"]["tasks"].reverse()
    runs = [saved(run("1.4", 3, GB), "one"), saved(json.dumps(reordered), "two")]
    problem = read_problem(runs, nodes=1, capacities=BOTH)
    assert demands(problem) == {"cores": [3, 1], "memory_bytes": [5 * GB, 0]}


def test_dax_states_demands_in_the_profiles_of_a_job_or_its_executable():
    dax = """<adag>
      <executable name="x"><profile namespace="pegasus" key="cores">8</profile>
        <profile namespace="pegasus" key="memory">100</profile></executable>
      <job id="a" name="x" runtime="1"/>
      <job id="b" name="x" runtime="1"><profile namespace="condor" key="request_cpus">2</profile>
        <profile namespace="condor" key="request_memory"> 2 GB </profile></job>
    </adag>"""
    problem = read_problem(saved(dax), nodes=1, capacities=BOTH)
    assert demands(problem) == {"cores": [8, 2], "memory_bytes": [100 * MIB, 2048 * MIB]}
    computed = saved(dax.replace("2 GB", "MemoryUsage * 2"))
    assert "memory_bytes" not in read_workflow(computed).tasks  # a request is no measurement
    with pytest.raises(InputError, match=r"memory_bytes of task 'b' must be a number.*MemoryUsage"):
        read_problem(computed, nodes=1, capacities=BOTH)
