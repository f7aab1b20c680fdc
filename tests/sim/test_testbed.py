"""Testbed files, presets and replayed tasks."""

import json
from pathlib import Path

import networkx as nx
import pytest

import sim
from offload.strategies import RoundRobin
from sim.comparison import testbeds
from tests.sim.kit import by_task, cluster, run, tasks

SAMPLES = Path(__file__).with_name("samples")
NODE = '[[nodes]]\nname = "a"\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "bed.toml").write_text(text, encoding=encoding)
    return sim.Testbed.load(tmp_path / "bed.toml")


def test_the_default_is_the_papers_shape():
    testbed, preset = sim.Testbed.default(), sim.Preset.default()
    assert len({(n.speed, n.board, n.cooling, n.bandwidth_mbit) for n in testbed.nodes}) == 10
    assert (len(preset.sources), len(preset.steps), sum(map(len, preset.steps))) == (7, 4, 17)


def test_version_1_files_open_whole():
    testbed = sim.Testbed.load(SAMPLES / "testbed-v1.toml")
    assert [node.name for node in testbed.nodes] == ["edge-1", "edge-2", "server"]
    edge, _, server = testbed.nodes
    assert (edge.clock_mhz, edge.via, edge.failures.up_s) == (1400, "wifi", 600)
    assert (server.heat.board_s, server.cores, server.throttling) == (90, 8, ((90, 1), (95, 0.6)))
    assert (testbed.ambient_c, testbed.retries, testbed.workload.copies) == (28, 3, "all")
    records = sim.simulate(testbed, RoundRobin()).records
    assert records["kind"].value_counts().to_dict() == {"clean": 6, "fit": 6}


def test_version_2_files_open_whole():
    testbed = sim.Testbed.load(SAMPLES / "testbed-v2.toml")
    server, pi = map(testbed.capacities, testbed.nodes)
    assert (server, pi) == ({"cores": 16, "memory_bytes": 3 * 2**30}, {})
    assert list(map(testbed.contention_of, ["svr", "spline", "other"])) == [0.5, 1.29, 0.28]
    assert sim.simulate(testbed, RoundRobin()).records["co_runners"].notna().all()
    with pytest.raises(sim.TestbedError, match="kind 'svm'; did you mean 'svr'"):
        sim.simulate(testbed.replace(contention={"svm": 1}), RoundRobin())


def test_settings_that_are_off_stay_out_of_checkpoints():
    off, on = (str(testbeds.describe(testbeds.load(Path(name)))) for name in ("default", "shared"))
    assert "sharing" not in off
    assert "contention" not in off
    assert "'sharing': True" in on


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sharing = 4\n" + NODE, "sharing: should be true or false"),
        (NODE + "sharing = 'yes'", r"\['a'\].sharing: should be true or false"),
        ("contention = { svr = -1 }\n" + NODE, "contention: should be a number from 0 to 100"),
        (NODE + "contention = 1", "belongs to the whole file"),
        ("ambiant_c = 3\n" + NODE, "ambiant_c: unknown key; did you mean 'ambient_c'"),
        (NODE + "bandwidth_gbit = 1", r"\['a'\].bandwidth_gbit.*write 'bandwidth_mbit'.*Mbit/s"),
        (NODE + "latency = 1", "write 'latency_ms', with the value in milliseconds"),
        (NODE + 'memory_mib = "1 GB"', "memory_mib: should be a bare number in MiB, not '1 GB'"),
        (NODE + "memory_mib = 1 GB", "line 3.*write numbers bare"),
        (NODE + "speed = true", "speed: should be a .*number"),
        (NODE + "bandwidth_mbit = 0", "bandwidth_mbit: should be greater than 0"),
        (NODE + "speed = nan", "speed: should be a finite number"),
        (NODE + 'cooling = "vent"', "did you mean 'vented'"),
        (NODE + "background = { cpu = 3 }", "write 'cpu_percent'"),
        (NODE + "throttling = [[80, 0.5]]", "starting at fraction 1"),
        (NODE + "ambient_c = 30", r"move it above the first \[section\]"),
        (NODE + NODE, "the name 'a' is taken"),
        (NODE + "count = 0", "needs a count from 1"),
        ("ambient_c = 300\n" + NODE, "ambient_c: should be less than"),
        ("version = 3\n" + NODE, "upgrade fogcast"),
        ('[workload]\ncopies = "most"\n' + NODE, 'a number of nodes or "all"'),
        ("", "nodes: this key is required"),
        ('[nodes]\nname = "a"', r"each under its own \[\[nodes\]\]"),
        (
            '[[switches]]\nname = "wifi"\n' + NODE + 'via = "wlfi"',
            "'a' is unreachable.*mean 'wifi'",
        ),
        ('[[switches]]\nname = "s"\nvia = "s"\n' + NODE, "unreachable: s → s is a loop"),
        ("[[nodes]]\ncount = 2", "count = 2 needs a name"),
    ],
)
def test_a_mistake_gets_its_place_and_a_suggestion(tmp_path, text, message):
    with pytest.raises(sim.TestbedError, match=rf"bed.toml: .*{message}"):
        load(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_opens(tmp_path, encoding):
    assert load(tmp_path, '[[nodes]]\r\nname = "é"\r\n', encoding).nodes[0].name == "é"


def test_replacing_the_cooling_brings_its_constants_and_is_checked():
    node = sim.Testbed.default().nodes[1]
    assert node.replace(cooling="intake-fan").heat == sim.Testbed.default().nodes[0].heat
    with pytest.raises(sim.TestbedError, match="did you mean 'pipelines'"):
        sim.Testbed.default().with_workload(pipeline=3)


def test_a_preset_must_cost_every_method(tmp_path):
    content = json.loads((SAMPLES / "preset-v1.json").read_text())
    del content["sources"]["lathe"]["costs"]["fit"]
    (tmp_path / "p.json").write_text(json.dumps(content))
    with pytest.raises(sim.TestbedError, match="'lathe' has no cost for 'fit'"):
        sim.Preset.load(tmp_path / "p.json")


def test_recommended_pipelines_come_in_their_rank():
    testbed = sim.Testbed.default().with_workload(selection="recommended", pipelines=1)
    kinds = tuple(sim.simulate(testbed, RoundRobin()).records["kind"])
    assert kinds in {source.recommended[0] for source in sim.Preset.default().sources.values()}


def replay(tmp_path, text):
    (tmp_path / "tasks.csv").write_text(text)
    return run(cluster(workload={"tasks": tmp_path / "tasks.csv"}), None)


def test_arrivals_and_runtimes_replay_from_a_table(tmp_path):
    text = "Task;Kind;After;Seconds;Arrival s;rows\n02;fit;01;2,5;;7\n01;load;;1,5;4;9\n"
    records = by_task(replay(tmp_path, text))
    assert records[["kind", "start_s", "end_s", "rows"]].values.tolist() == [
        ["load", 4, 5.5, 9],
        ["fit", 5.5, 8, 7],
    ]
    assert records.index.tolist() == ["01", "02"]


def test_a_replay_reads_its_edges_as_a_plan_does(tmp_path):
    text = 'task,seconds,parents\nload a,1,-\nload b,2,\nfit,1,"load a, load b"\n'
    records = by_task(replay(tmp_path, text))
    assert records.loc["fit", "ready_s"] == records.loc["load b", "end_s"] > 0
    assert "parents" not in records


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("task,seconds\na,1\na,2\n", "row 3: every task needs an id of its own"),
        ("task,seconds,after\na,1,b\n", "row 2, column 'after': there is no task 'b'"),
        ("task,seconds,after\na,1,b\nb,1,a\n", "cycle: 'a' → 'b' → 'a'"),
        ("task,seconds\na,-1\n", "task 'a': seconds must be a number, 0 or more"),
        ("task,seconds\na,soon\nb,1\n", "row 2, column 'seconds'"),
        ("task,time\na,1\n", "no column 'seconds'"),
        ("task,seconds\n", "has no tasks"),
        ("task,seconds\na,1\nb,NA\n", "row 3: task 'b' needs a value"),
    ],
)
def test_a_bad_table_of_tasks_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=rf"tasks.csv.*{message}"):
        replay(tmp_path, text)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.path_graph(2), "must be a networkx.DiGraph"),
        ({"x": 1}, "must be a networkx.DiGraph"),
        (tasks(x={"seconds": "1"}), "seconds must be a number"),
        (tasks(x={"seconds": 1, "cores": 0}), "cores must be above 0"),
        (tasks([("x", "y", -1)], x=1, y=1), "task 'y': bytes must be"),
        (tasks(x={"seconds": 1, "predictors": {"seconds": 1}}), "named like a column"),
    ],
)
def test_a_bad_graph_is_refused(graph, message):
    with pytest.raises(sim.TestbedError, match=message):
        run(cluster(), graph)


def test_a_column_of_words_replays_as_a_category(tmp_path):
    (tmp_path / "tasks.csv").write_text("task,seconds,codec\na,1,zip\nb,2,raw\n")
    outcome = run(cluster(workload={"tasks": tmp_path / "tasks.csv"}), None)
    assert outcome.records["codec"].tolist() == ["zip", "raw"]
