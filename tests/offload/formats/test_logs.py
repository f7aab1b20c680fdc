"""Columns' roles, failed tasks, Nextflow traces and joined samples."""

from pathlib import Path

import numpy as np
import pytest

from offload import InputError, records
from offload.formats.logs import LogOptions, read_logs
from offload.formats.logs.rows import is_censored

READABLE = """\
task_id\thash\tname\tstatus\texit\tsubmit\tduration\trealtime\t%cpu\tpeak_rss\trchar
1\t0a/1\tQC:ALIGN (a (1))\tCOMPLETED\t0\t2024-01-31 10:00:00.000\t2m\t1m 20s\t85.2%\t1.5 MB\t1 KB
2\t0a/2\tQC:ALIGN (b)\tFAILED\t1\t2024-01-31 10:01:00.000\t9s\t3s\t-\t-\t-
3\t0a/3\tQC:ALIGN (c)\tCACHED\t0\t2024-01-30 10:00:00.000\t2m\t1m\t80.0%\t1 MB\t1 KB
4\t0a/4\tREPORT\tCOMPLETED\t0\t2024-01-31 10:02:00.000\t1d 1h\t1d 1h\t100.0%\t2 GB\t1 KB
5\t0a/5\tREPORT\tABORTED\t-\t2024-01-31 10:03:00.000\t-\t-\t-\t-\t-
"""
RAW = """\
task_id;hash;process;status;submit;duration;realtime;%cpu;peak_rss;rchar
1;0a/1;QC:ALIGN;COMPLETED;1706695200000;120000;80000;85.2;1572864;1024
2;0a/2;QC:ALIGN;FAILED;1706695260000;9000;3000;-;-;-
3;0a/3;QC:ALIGN;CACHED;1706608800000;120000;60000;80.0;1048576;1024
4;0a/4;REPORT;COMPLETED;1706695320000;90000000;90000000;100.0;2147483648;1024
5;0a/5;REPORT;ABORTED;1706695380000;-;-;-;-;-
"""


@pytest.fixture
def read(tmp_path):
    def run(*texts, joins=(), **options):
        def save(texts, stem):
            paths = [tmp_path / f"{stem}{number}.txt" for number in range(len(texts))]
            for path, text in zip(paths, texts, strict=True):
                path.write_text(text, encoding="utf-8")
            return paths

        return read_logs(save(texts, "log"), LogOptions(**options), joins=save(joins, "samples"))

    return run


def roles(log):
    return {column.header: column.role for column in log.columns}


@pytest.mark.parametrize("trace", [READABLE, RAW])
def test_a_nextflow_trace_gives_the_tasks_that_completed(read, trace):
    log = read(trace)
    assert log.rows_read == 5
    assert log.left_out == {"status failed": 1, "status aborted": 1}
    assert len(log.records) == 3  # The cached row is the record of an earlier run.
    assert log.records.drop(columns="status")[log.records["seconds"] >= 80].to_dict("list") == {
        "kind": ["QC:ALIGN", "REPORT"],
        "seconds": [80, 90_000],
        "cpu_percent": [85.2, 100],
        "memory_bytes": [1.5 * 2**20, 2 * 2**30],
        "start_s": [1706695200, 1706695320],
        "node": ["log0", "log0"],
    }
    assert not log.named("predictor")


def test_each_trace_is_a_node_that_the_user_may_name(read):
    assert set(read(RAW, READABLE).records["node"]) == {"log0", "log1"}
    assert set(read(RAW, READABLE, nodes=["a", "b"]).records["node"]) == {"a", "b"}
    assert set(read(RAW, READABLE, nodes=["a"]).records["node"]) == {"a"}
    with pytest.raises(InputError, match="3 nodes for 2 files"):
        read(RAW, READABLE, nodes=["a", "b", "c"])


@pytest.mark.parametrize(("hosts", "nodes"), [(2, 2), (40, 1)])
def test_host_names_are_nodes_unless_they_are_containers(read, hosts, nodes):
    rows = "".join(f"{i};x;A;COMPLETED;{i + 1};h{i % hosts}\n" for i in range(40))
    log = read(f"task_id;hash;process;status;realtime;hostname\n{rows}")
    assert log.records["node"].nunique() == nodes


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("status", "COMPLETED", "FAILED"),
        ("Status", "NA", "cached"),
        ("State", "COMPLETED", "CANCELLED by 7"),
        ("exit_code", "0", "1"),
        ("ExitCode", "0:0", "1:0"),
        ("failed", "no", "yes"),
        ("cached", "0", "1"),
        ("success", "TRUE", "FALSE"),
    ],
)
def test_a_failure_is_never_a_runtime(read, header, good, bad):
    log = read(f"node,kind,seconds,{header}\na,k,10,{good}\na,k,1,{bad}\n")
    assert log.records["seconds"].tolist() == [10]
    assert sum(log.left_out.values()) == 1
    assert roles(log)[header] == "status"


def test_a_task_that_was_stopped_is_a_lower_limit(read):
    log = read("node,kind,seconds,status,exit\na,k,10,ok,0\na,k,60,TIMEOUT,1\n")
    assert is_censored(log.records).tolist() == [False, True]


def test_a_state_that_is_no_status_stays_a_predictor(read):
    assert roles(read("node,kind,seconds,state\na,k,1,Ohio\na,k,2,Utah\n"))["state"] == "predictor"


def test_ids_and_timestamps_are_no_predictors(read):
    log = read("job_id,when,Start Time,node,kind,rows,seconds\n7,2024-01-31,5,a,k,10,2\n")
    assert list(roles(log).values()) == [
        *("id", "timestamp", "timestamp", "node", "kind", "predictor", "response")
    ]


def test_a_predictor_that_looks_like_an_outcome_is_pointed_out(read):
    with pytest.warns(UserWarning, match="peak_rss, %cpu may be known only after"):
        read("node,kind,seconds,rows,peak_rss,%cpu\na,k,1,2,3,4\n")


def test_options_map_any_names_and_units(read):
    log = read(
        "Host,Tool,Wall,In,Temp,Joules,Threads,tmp_a\nx,k,1500,2,212,9,4,1\n",
        rename={"host": "node", "tool": "kind", "wall": "seconds", "in": "input_bytes"}
        | {"temp": "temperature_c"},
        units={"wall": "ms", "input_bytes": "MiB", "temp": "F"},
        responses=["joules"],
        categories=["threads"],
        ignore=["tmp*"],
    )
    assert log.records.iloc[0].to_dict() == {
        **{"node": "x", "kind": "k", "seconds": 1.5, "input_bytes": 2 * 2**20},
        **{"temperature_c": pytest.approx(100), "joules": 9, "threads": "4"},
    }
    assert log.named("response") == ["seconds", "temperature_c", "joules"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": ["row_count"]}, "no column 'row_count'"),
        ({"rename": {"rowz": "input_bytes"}}, "no column 'rowz'; is it 'rows'"),
        ({"units": {"seconds": "MB"}}, "seconds is a time, but its unit measures a size"),
        ({"units": {"seconds": "fortnights"}}, "unknown unit"),
        ({"ignore": ["seconds"]}, "renamed or ignored"),
        ({"nodes": ["b"]}, "it has a column for the node"),
    ],
)
def test_a_slip_in_an_option_is_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read("node,kind,rows,seconds\na,k,10,2\n", **options)


def test_zero_is_half_a_tick_of_a_coarse_clock_and_otherwise_no_measurement(read):
    def seconds(*values):
        rows = "".join(f"a,k,{value}\n" for value in values)
        return read(f"node,kind,seconds\n{rows}").records["seconds"].tolist()

    assert seconds(0, 1, 2, 7) == [0.5, 1, 2, 7]
    assert seconds(0, 9.6446, 9.71, 3.2) == [9.6446, 9.71, 3.2]


def test_samples_are_joined_on_the_nearest_time(read):
    log = read(
        "time,seconds\n100.4,1\n104.9,2\n900,3\n",
        joins=["time,temp,other\n100,50,1\n105,60,1\n110,70,1\n"],
        rename={"temp": "temperature_c"},
        nodes=["pi"],
        kind="train",
    )
    np.testing.assert_array_equal(log.records["temperature_c"], [50, 60, np.nan])
    assert "other" not in log.records


def test_records_of_the_first_release_still_read():
    log = read_logs([Path(__file__).parent / "samples" / "records-v1.csv"])
    assert (log.rows_read, len(log.records)) == (4, 4)
    assert log.named("response") == list(records.RESPONSES)
    assert log.named("predictor") == ["input_bytes", *records.NODE_STATE]
    assert log.records.loc[0, ["node", "kind", "task"]].tolist() == ["pi-8", "spectrum", "p5-s1"]
    assert log.records["seconds"].tolist() == [0.126, 13.683, 1.15, 0.17]


@pytest.mark.parametrize(
    ("name", "read_and_used"),
    [
        ("chipseq_human.txt", (275, 258)),
        ("hlatyping_human.txt", (6, 6)),
        ("rangeland_raw_semicolon.txt", (3291, 3291)),
        ("rnaseq_raw.tsv", (2, 2)),
    ],
)
def test_real_traces_load(data_dir, name, read_and_used):
    log = read_logs([data_dir / "nextflow" / name])
    assert (log.rows_read, len(log.records)) == read_and_used


def test_lotaru_as_published_reads_like_its_tidy_copy(data_dir):
    names = {"Machine": "node", "Task": "kind", "Realtime": "seconds"}
    options = LogOptions(names, {"Realtime": "ms"}, predictors=["Label"])
    raw = read_logs([data_dir / "lotaru/eager/raw/a1.csv"], options).records
    tidy = read_logs([data_dir / "lotaru/eager/history.csv"]).records
    assert sorted(raw["seconds"][raw["label"] != "test"]) == pytest.approx(
        sorted(tidy["seconds"][tidy["node"] == "a1"])
    )


def test_the_pi_cluster_logs_load_as_they_are(data_dir):
    logs = sorted((data_dir / "pi-cluster").glob("QOS_*"))
    samples = [path.with_name(path.name.replace("QOS", "usage")) for path in logs]
    names = {"QOS": "seconds", "task": "kind", "cpu": "cpu_percent", "temp": "temperature_c"}
    options = LogOptions(names, ignore=["QOS_avg"], nodes=[p.name.split("_")[2] for p in logs])
    found = read_logs(logs, options, joins=samples).records
    assert set(found["node"]) == {"RPi4", "RPi8"}
    assert (found["seconds"] > 0).all()
    assert found["temperature_c"].between(30, 90).mean() > 0.9
