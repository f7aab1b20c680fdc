"""Tasks that are shell commands."""

import os
import signal
import sys
import uuid
from pathlib import Path

import networkx as nx
import pandas as pd
import psutil
import pytest

import offload
from offload import ExecutionError, InputError, Plan, execute
from offload.execution.commands import log_names
from offload.execution.interrupts import uninterrupted
from offload.execution.workers import Workers
from offload.strategies import RoundRobin

PYTHON = f"{sys.executable} -I -S -c"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, client):
    """Entered once the workers have started, so it is not their own."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sleep():
    """A command that can be told from all others, and a function that counts its processes."""
    seconds = f"300.{uuid.uuid4().int % 10**9}"

    def count():
        found = psutil.process_iter(["cmdline"])
        return sum(process.info["cmdline"] == ["sleep", seconds] for process in found)

    yield f"sleep {seconds}", count
    assert not count()


def commands(edges=(), common=None, **texts):
    graph = nx.DiGraph()
    graph.add_nodes_from((task, {"command": c, **(common or {})}) for task, c in texts.items())
    graph.add_edges_from(edges)
    return graph


def statuses(records):
    return records.groupby("task")["status"].agg(list).to_dict()


def test_commands_and_functions_follow_each_other(client):
    graph = commands(
        [("first", "write"), ("write", "show"), ("show", "read")],
        write="cat; echo 'a  $b' > file",
        show=r"cat file; sleep 0.05; printf '\377' >&2",
    )
    graph.add_node("first", function=int)
    graph.add_node("read", function=Path.read_bytes)
    ran = execute(graph, client, RoundRobin(), keep=["show", "read"], logs="logs")
    assert ran.outputs == {"show": Path("logs/show.log").absolute(), "read": b"a  $b\n\xff"}
    assert sorted(path.name for path in Path().iterdir()) == ["file", "logs"]


def test_any_id_gets_a_safe_log_of_its_own():
    ids = ["ok-1.a", "../up", "/abs", "..", "-rf", "a b", "a_b", "A", "a", 1, "1", "é" * 300, ""]
    names = log_names(ids)
    assert (names["ok-1.a"], names["a_b"]) == ("ok-1.a.log", "a_b.log")
    assert len({name.casefold() for name in names.values()}) == len(ids)
    assert all("/" not in n and n[0] not in ".-" and len(n.encode()) < 100 for n in names.values())


def test_the_whole_tree_is_measured(client):
    burn = "import time\nwhile time.process_time() < 0.2: pass"
    hold = "import os, time\nx = b'x' * 10**8\nopen(f'held{os.getpid()}', 'w')\ntime.sleep(60)"
    both = "until [ $(ls held* | wc -l) = 2 ]; do sleep 0.05; done; sleep 1; kill $a $!; wait"
    graph = commands(
        idle="sleep 0.2",
        orphan=f"(setsid {PYTHON} '{burn}' &) | cat",
        spike=f"{PYTHON} 'b\"x\" * 10**8'; true",
        pair=f'{PYTHON} "{hold}" & a=$!; {PYTHON} "{hold}" & {both}',
    )
    rows = execute(graph, client, RoundRobin()).records.set_index("task")
    cpu_s, memory = rows["cpu_percent"] * rows["seconds"] / 100, rows["memory_bytes"]
    assert cpu_s["idle"] < 0.05
    assert 0.19 < cpu_s["orphan"] < 0.35
    assert memory["idle"] < 4e7
    assert 1e8 < memory["spike"] < 1.4e8
    assert 2e8 < memory["pair"] < 2.6e8


def test_a_failure_lets_running_tasks_end_and_starts_no_more(client):
    graph = commands(
        [("bad", "child")],
        bad="until [ -e begun ]; do sleep 0.01; done; seq 9999 >&2; seq 99999; touch end; exit 3",
        slow="touch begun; until [ -e end ]; do sleep 0.01; done; sleep 1",
        child="true",
        behind="true",
        later="true",
    )
    plan = Plan({"a": ["bad", "behind"], "b": ["slow", "later"], "c": ["child"]})
    with pytest.raises(ExecutionError, match="'bad' on node 'a' exited with code 3") as caught:
        execute(graph, client, plan)
    assert str(caught.value).split()[-21:] == ["with:", *map(str, range(9980, 10000))]
    assert statuses(caught.value.records) == {"bad": ["failed"], "slow": ["completed"]}


@pytest.mark.parametrize("capacities", [None, {"cores": 2}])
def test_keep_going_runs_all_that_does_not_depend_on_a_failure(client, capacities):
    edges = [("bad", "near"), ("bad", "far"), ("far", "last"), ("good", "last"), ("good", "on")]
    graph = commands(edges, bad="kill 0", **dict.fromkeys(("near", "far", "last", "on"), "true"))
    graph.add_node("good", function=int)
    graph.add_node("raises", function=lambda: 1 / 0)
    plan = Plan({"a": ["bad", "near", "good"], "b": ["far", "raises", "on"], "c": ["last"]})
    with pytest.raises(ExecutionError, match=r"(?s)signal 15.*ZeroDivisionError") as caught:
        execute(graph, client, plan, keep_going=True, capacities=capacities)
    failed, completed = ["failed"], ["completed"]
    expected = {"bad": failed, "raises": failed, "good": completed, "on": completed}
    assert statuses(caught.value.records) == expected


def test_retries_and_timeouts(client, sleep):
    graph = commands(
        [("third", "next")],
        {"retries": 2},
        third="echo try >> tries; cat tries; [ $(wc -l < tries) = 3 ]",
        next="true",
        never="false",
        stubborn=f"trap '' TERM; setsid {sleep[0]} & {sleep[0]}",
        polite=f"trap 'exit 0' TERM; {sleep[0]}",
    )
    for task in ("stubborn", "polite"):
        graph.nodes[task].update(timeout_s=0.2, retries=0)
    with pytest.raises(ExecutionError, match=r"timed out after 0\.2 s") as caught:
        execute(graph, client, RoundRobin(), keep_going=True)
    assert statuses(caught.value.records) == {
        "third": ["failed", "failed", "completed"],
        "next": ["completed"],
        "never": ["failed"] * 3,
        "stubborn": ["timed_out"],
        "polite": ["timed_out"],
    }
    assert caught.value.outputs["third"].read_text() == "try\n" * 6


def test_a_daemon_ends_with_its_command(client, sleep):
    ran = execute(commands(x=f"(setsid {sleep[0]} &)"), client, RoundRobin())
    assert statuses(ran.records) == {"x": ["completed"]}
    assert ran.notes["note"].tolist() == ["task 'x' left 1 process(es), which were killed"]


def test_ctrl_c_ends_every_process_and_records_every_attempt(client, sleep):
    def interrupt(view):
        if sleep[1]() == 2:
            signal.raise_signal(signal.SIGINT)

    graph = commands([("x", "y")], x="true", y=f"trap '' TERM; setsid {sleep[0]} & {sleep[0]}")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        execute(graph, client, RoundRobin(), records="records.csv", watch=interrupt)
    assert statuses(pd.read_csv("records.csv")) == {"x": ["completed"], "y": ["interrupted"]}
    with pytest.raises(KeyboardInterrupt), uninterrupted():
        signal.raise_signal(signal.SIGINT)
        Path("went on").touch()
    signal.signal(signal.SIGINT, before)
    assert Path("went on").exists()


@pytest.mark.parametrize("victim", ["worker", "supervisor"])
def test_what_a_lost_process_ran_is_killed_and_only_that_runs_again(cluster, sleep, until, victim):
    def kill(view):
        if sleep[1]() == 2 and not Path("killed").exists():
            Path("killed").touch()
            pid = cluster.workers["a"].pid if victim == "worker" else int(Path("pid").read_text())
            os.kill(pid, signal.SIGKILL)

    daemon = "setsid " * (victim == "worker") + sleep[0]
    once = f"[ -e killed ] || {{ echo $PPID > pid; {daemon} & {sleep[0]}; }}"
    graph = commands([("x", "y"), ("x", "z"), ("y", "z")], x="true", y=once, z="true")
    ran = execute(graph, cluster.client, Plan({"a": ["x", "y", "z"]}), watch=kill, keep=[])
    lost = "node_failed" if victim == "worker" else "crashed"
    done = ["completed"]
    assert statuses(ran.records) == {"x": done, "y": [lost, "completed"], "z": done}
    until(lambda: not sleep[1]())


def test_workers_must_share_the_folder(client, monkeypatch):
    # As if each worker had a folder of that name, with other files in it.
    asked = Workers.lacking
    monkeypatch.setattr(Workers, "lacking", lambda self, p: asked(self, Path.home() / p.name))
    with pytest.raises(InputError, match="does not share the folder"):
        execute(commands(x="touch ran"), client, RoundRobin(), records="records.csv")
    assert not any(Path().iterdir())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"command": ["ls"]}, "must be a line for the shell"),
        ({"command": " "}, "must be a line for the shell"),
        ({"function": int}, "can have no 'function'"),
        ({"timeout_s": 0}, "timeout_s must be above 0"),
        ({"retries": -1}, "retries"),
    ],
)
def test_a_wrong_command_is_refused(client, given, message):
    with pytest.raises(InputError, match=f"task 'x': .*{message}"):
        offload.execute(commands(common=given, x="true"), client, RoundRobin())
