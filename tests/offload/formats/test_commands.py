import pandas as pd
import pytest

from offload import InputError
from offload.formats.commands import read_commands


def read(tmp_path, text, **options):
    (tmp_path / "tasks.csv").write_bytes(text.encode())
    return read_commands(tmp_path / "tasks.csv", **options)


def test_a_spreadsheets_table(tmp_path):
    graph = read(
        tmp_path,
        "\ufeffJobs\r\n\r\nTask;Command;After;CPUs;Memory;Timeout (min);Retries;Size;Mode;Note\r\n"
        '007;"A=""x y"" /bin/cut -d, -f1; echo ""$A""\r\nls";;2;1,5 GB;0,5;1;1,5;fast;one\r\n'
        "$(x);(cd a && make);007;;;;;3;fast;two\r\n",
    )
    assert list(graph.edges) == [("007", "$(x)")]
    assert graph.nodes["007"] == {
        "command": 'A="x y" /bin/cut -d, -f1; echo "$A"\nls',
        "kind": "cut",
        "demands": {"cores": 2, "memory_bytes": 1.5e9},
        "timeout_s": 30,
        "retries": 1,
        "predictors": {"size": 1.5, "mode": "fast"},
    }
    assert graph.nodes["$(x)"].keys() == {"command", "kind", "demands", "predictors"}


def test_a_frame_is_named_by_its_index():
    graph = read_commands(pd.DataFrame({"command": ["a", "b"], "after": [None, 0], "kind": "k"}))
    assert (list(graph.edges), graph.nodes["1"]["kind"]) == ([("0", "1")], "k")


def test_a_column_that_cannot_be_learned_from_stops_nothing(tmp_path):
    with pytest.warns(UserWarning, match="row 4, column 'n'.*nothing is learned"):
        text = "task,command,n,seconds,Seed,exit\na,x,1,5,7,1\nb,x,2,5,8,2\nc,x,many,5,9,3\n"
        graph = read(tmp_path, text, ignore=["seed"])
    assert graph.nodes["a"]["predictors"] == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("task,cmd\na,ls\n", "no column 'command'"),
        ("task,command\n", "no tasks"),
        ("task,command\na,ls\nb,\n", "row 3, column 'command': the cell is empty"),
        ("task,command\na,ls\na,ls\n", "row 3, column 'task'"),
        ("task,command,timeout\na,ls,0\n", "row 2, column 'timeout'"),
        ("task,command,retries\na,ls,0.5\n", "row 2, column 'retries'"),
        # Each of these would otherwise run another command than was written.
        ("task,command,note\na,rm -r x/{a,b},\nb,ls,c\n", "row 2: 4 cells"),
        ("task,command,\na,rm -r x/{a,b}\n", "the next cell has no header"),
        ('task,command\na,"my tool" x\nb,echo "a" | wc\n', "row 2: a quote"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
