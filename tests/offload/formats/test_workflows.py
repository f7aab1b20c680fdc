"""WfFormat, DAX, job shops, tasks tables and lists of nodes."""

import json
import re

import numpy as np
import pytest

from offload import InputError
from offload.formats import limits
from offload.formats.cluster import parse_nodes
from offload.formats.jobshop import read_jobshop
from offload.formats.logs import LogOptions, read_logs
from offload.formats.tasks import read_node_table, read_tasks, read_timed_tasks
from offload.formats.workflows import detect_format, read_workflow


def flat(version):
    """One workflow, a → b, in a layout from before 1.5."""
    runtime, size = ("runtimeInSeconds", "sizeInBytes") if version == "1.4" else ("runtime", "size")
    tasks = [
        {"name": "a", runtime: 2, "files": [{"name": "f", "link": "output", size: 100}]},
        {"name": "b", runtime: 3, "files": [{"name": "f", "link": "input", size: 100}]},
    ]
    tasks[1]["parents"] = ["a"]
    key = "jobs" if version < "1.3" else "tasks"
    return json.dumps({"schemaVersion": version, "workflow": {key: tasks}})


SPLIT = json.dumps(
    {
        "schemaVersion": "1.5",
        "workflow": {
            "specification": {
                "tasks": [
                    {"id": "a", "name": "a", "children": ["b"], "outputFiles": ["f"]},
                    {"id": "b", "name": "b", "parents": ["a"], "inputFiles": ["f"]},
                ],
                "files": [{"id": "f", "sizeInBytes": 100}],
            },
            "execution": {
                "tasks": [{"id": "b", "runtimeInSeconds": 3}, {"id": "a", "runtimeInSeconds": 2}]
            },
        },
    }
)
DAX = """<?xml version="1.0" encoding="UTF-8"?>
<adag xmlns="http://pegasus.isi.edu/schema/DAX" version="2.1">
  <job id="a" name="a" runtime="2"><uses file="f" link="output" size="100"/></job>
  <job id="b" name="b" runtime="3"><uses file="f" link="input" size="100"/></job>
  <child ref="b"><parent ref="a"/><parent ref="a"/></child>
</adag>"""
DAX_3 = """<adag version="3.6">
  <job id="a" name="a"><profile namespace="pegasus" key="runtime">2</profile>
    <uses name="f" link="output"><metadata key="size">100</metadata></uses></job>
  <job id="b" name="b"><profile namespace="pegasus" key="runtime">3</profile>
    <uses name="f" link="input" size="100"/></job>
  <child ref="b"><parent ref="a"/></child>
</adag>"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="input"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [*map(flat, ["1.0", "1.2", "1.3", "1.4"]), SPLIT, DAX, DAX_3])
def test_every_layout_gives_the_same_workflow(saved, text, encoding):
    path = saved(text, encoding)
    workflow = read_workflow(path)
    assert detect_format(path) == ("dax" if "adag" in text else "wfformat")
    assert list(workflow.graph.edges(data="bytes")) == [("a", "b", 100)]
    assert workflow.tasks.to_numpy().tolist() == [["a", "a", 0, 2], ["b", "b", 100, 3]]


def test_runs_of_a_workflow_are_a_log(saved):
    log = read_logs([saved(SPLIT, name="one"), saved(DAX, name="two")])
    assert log.records[["run", "node", "task", "seconds"]].to_numpy().tolist() == [
        [run, "node", task, seconds] for run in "12" for task, seconds in (("a", 2), ("b", 3))
    ]


ENTITY = '<!DOCTYPE adag [<!ENTITY e "text">]><adag><job id="&e;" runtime="1"/></adag>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SPLIT[:-3], "line 1, column .*not valid JSON"),
        ("[1, 2]", "not WfFormat"),
        ('{"workflow": {"tasks": []}}', "there are no tasks"),
        ('{"workflow": {"tasks": 3}}', '"tasks" must be a list of objects'),
        ('{"workflow": ' + "[" * 10**5, "levels of nesting is past the limit"),
        (SPLIT.replace('"children": ["b"]', '"parents": ["b"]'), "in a circle"),
        (SPLIT.replace('"children": ["b"]', '"children": ["c"]'), "there is no task 'c'"),
        (SPLIT.replace(": 3", ": NaN"), "the runtime of task 'b' must be a number"),
        (DAX.replace('runtime="3"', 'runtime="-3"'), "the runtime of job 'b' must be a number"),
        (DAX.replace('id="b"', 'id="a"'), "two tasks have the id 'a'"),
        (DAX[:-3], "not valid XML"),
        ("<html/>", "not DAX"),
        ("<adag>" + "<a>" * 10**5, "levels of nesting is past the limit"),
        (ENTITY, "entities are never expanded"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_workflow_is_refused_by_name(saved, text, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        read_workflow(saved(text))


def test_runs_must_be_of_one_workflow(saved):
    one = read_workflow(saved(DAX))
    with pytest.raises(InputError, match="only one has the task 'b'"):
        read_workflow(saved(DAX.replace('"b"', '"c"'))).runtimes(one)


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("2 2\n2 2 0 3 1 4 1 1 5\n1 1 0 6\n", ("m0", "m1")),
        ("2 2 1.33\r\n2 2 1 3 2 4\r\n  1 2 5\r\n\r\n1 1 1 6\r\n", ("m1", "m2")),
        ("# a comment\n2\t2\n2 2 1 3 2 4 1 2 5\n1 1 1 6", ("m1", "m2")),
    ],
)
def test_job_shops_count_from_zero_or_one(saved, text, nodes):
    problem = read_jobshop(saved(text))
    assert detect_format(saved(text)) == "jobshop"
    assert problem.nodes == nodes
    assert list(problem.graph.edges) == [("j1.o1", "j1.o2")]
    np.testing.assert_array_equal(problem.durations, [[[3, 4], [np.inf, 5], [6, np.inf]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n1 1 0", "line 2: the file ends where a duration in job 1 belongs"),
        ("1 2\n1 1 5 3", "line 2: machine 5, but the first line gives 2"),
        ("1 2\n1 2 0 3 2 3", "machines 0 and 2 both appear"),
        ("1 2\n1 1 0 3\n1 1 0 3", "line 3: more numbers"),
        ("999999999 2\n", "jobs is past the limit"),
    ],
)
def test_a_bad_job_shop_is_refused_by_line(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_jobshop(saved(text))


def test_a_tasks_table_keeps_names_as_text(saved):
    text = "Task;Kind;After;Rows\n01;k;;1,5\nNA;k;01;2\n1;k;01 NA;-\nx y;k;NA;3\nz;k;x y;4\n"
    tasks = read_tasks(saved(text), {"rows": float})
    assert list(tasks.graph) == tasks.frame["task"].tolist() == ["01", "NA", "1", "x y", "z"]
    edges = {("01", "NA"), ("01", "1"), ("NA", "1"), ("NA", "x y"), ("x y", "z")}
    assert set(tasks.graph.edges) == edges
    np.testing.assert_array_equal(tasks.frame["rows"], [1.5, 2, np.nan, 3, 4])


@pytest.mark.parametrize(("header", "value"), [("Size", 2), ("input_bytes", 2e6)])
def test_tasks_may_use_the_logs_header_and_with_it_its_unit(saved, header, value):
    options = LogOptions({"Size": "input_bytes"}, {"Size": "MB"})
    path = saved(f"task,kind,{header}\na,k,{value}\n")
    assert read_tasks(path, {"input_bytes": float}, options).frame["input_bytes"][0] == 2e6


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,k,,1\na,k,,1", "row 3, column 'task': 'a' stands in an earlier row"),
        ("a,k,b,1", "row 2, column 'after': there is no task 'b'"),
        ("a,k,b,1\nb,k,a,1", "in a circle: 'a' → 'b' → 'a'"),
        ("a,,,1", "row 2, column 'kind': the cell is empty"),
        ("a,k,,big", "row 2, column 'input_bytes': 'big' is not a number"),
        ("a,k,,-1", "a size cannot be negative"),
        ("", "there are no tasks"),
    ],
)
def test_a_bad_tasks_table_is_refused_by_place(saved, rows, message):
    with pytest.raises(InputError, match=message):
        read_tasks(saved(f"task,kind,after,input_bytes\n{rows}"), {"input_bytes": float})


def test_edges_under_another_header_are_read_or_pointed_out(saved):
    assert list(read_tasks(saved("task,kind,Depends On\na,k,\nb,k,a")).graph.edges) == [("a", "b")]
    with pytest.warns(UserWarning, match="if column 'afer' says which tasks"):
        read_tasks(saved("task,kind,afer\na,k,\nb,k,a"))


def test_too_many_tasks_are_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "TASKS", 1)
    for read, text in ((read_workflow, DAX), (read_workflow, SPLIT), (read_tasks, "task\na\nb")):
        with pytest.raises(InputError, match="2 tasks is past the limit of 1"):
            read(saved(text))


def test_tasks_may_state_their_own_runtimes(saved):
    workflow = read_timed_tasks(saved("task,after,seconds\na,,1m 5s\nb,a,0\n"))
    assert workflow.runtimes(workflow).tolist() == [65, 0]
    with pytest.raises(InputError, match="row 2, column 'seconds'"):
        read_timed_tasks(saved("task,after,seconds\na,,\n"))


def test_a_node_table_keeps_its_numbers(saved):
    table = read_node_table(saved("Node,CPU score,rack\n01,200,left\nNA,400,right\n"))
    assert table.to_dict() == {"cpu_score": {"01": 200, "NA": 400}}


@pytest.mark.parametrize(
    ("text", "known", "nodes"),
    [
        (None, ["a", "b"], {"a": "a", "b": "b"}),
        ("2", [], {"node-1": "node", "node-2": "node"}),
        ("2", ["a"], {"a-1": "a", "a-2": "a"}),
        ("2", ["1", "2"], {"2": "2"}),
        ("a=2, new", ["a", "b"], {"a-1": "a", "a-2": "a", "new": "new"}),
    ],
)
def test_nodes_are_counts_or_names(text, known, nodes):
    assert parse_nodes(text, known) == nodes


@pytest.mark.parametrize("text", ["3", "a=0", "a,a", "a,,b", "a=99999999"])
def test_nodes_that_make_no_sense_are_refused(text):
    with pytest.raises(InputError, match="`nodes"):
        parse_nodes(text, ["a", "b"])


def test_real_workflows_have_every_task_and_edge(data_dir):
    """The counts come from the files by other means than the readers'."""
    for path in (data_dir / "wfformat").iterdir():
        workflow = json.loads(path.read_text())["workflow"]
        workflow = workflow.get("specification", workflow)
        tasks = workflow.get("tasks") or workflow["jobs"]
        edges = sum(len(set(task["parents"])) for task in tasks)
        graph = read_workflow(path).graph
        assert (len(graph), graph.number_of_edges()) == (len(tasks), edges), path.name
    for path in (data_dir / "dax").iterdir():
        text, graph = path.read_text(), read_workflow(path).graph
        children = [part.partition("</child>")[0] for part in text.split("<child ")[1:]]
        edges = sum(len(set(re.findall(r'<parent ref="(.*?)"', child))) for child in children)
        assert (len(graph), graph.number_of_edges()) == (text.count("<job "), edges), path.name
    for path in [*(data_dir / "fjsp").glob("*.txt"), *(data_dir / "fjsp").glob("*.fjs")]:
        counts = [
            int(line.split()[0]) for line in path.read_text().splitlines()[1:] if line.strip()
        ]
        graph = read_jobshop(path).graph
        assert (len(graph), graph.number_of_edges()) == (sum(counts), sum(counts) - len(counts))


@pytest.mark.parametrize(
    ("name", "older"),
    [("soykb-chameleon-10fastq-10ch-001", "v1.0"), ("montage-chameleon-2mass-01d-001", "v1.4")],
)
def test_two_versions_of_one_real_run_agree(data_dir, name, older):
    new, old = (read_workflow(data_dir / f"wfformat/{name}{v}.json") for v in ("", f".{older}"))
    assert new.tasks["seconds"].sum() == pytest.approx(old.tasks["seconds"].sum())
    assert new.graph.size("bytes") == old.graph.size("bytes")
