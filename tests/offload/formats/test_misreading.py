"""Each way of misreading a file, in other forms than the one that was first seen."""

import datetime
import gzip
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import offload
from offload import InputError, LogOptions, read_logs
from offload.formats import limits
from offload.formats.logs.rows import is_censored
from offload.formats.tables import files
from offload.formats.tasks import read_timed_tasks
from offload.formats.workflows import read_workflow

# pyparsing's deprecations, which an old Matplotlib sets off, are user warnings too.
pytestmark = pytest.mark.filterwarnings("error:(?!.*deprecated):UserWarning")


@pytest.fixture
def saved(tmp_path):
    def save(text, name="input"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("task,seconds,braucht\na,1,\nb,2,a\nc,9,a b\n", "column 'braucht'"),
        ("task,seconds,after,also\na,1,,\nb,2,a,\nc,9,a,b\n", "column 'also'"),
        ("task,seconds,\na,1,\nb,2,a\nc,9,b\n", "column number 3"),
        (
            "task,seconds,inputs,outputs\na,1,raw.fq,x.bam\nb,2,x.bam,y.vcf\n",
            "'b' reads a file of 'a'",
        ),
    ],
)
def test_an_unused_column_that_orders_tasks_is_named(saved, text, words):
    with pytest.warns(UserWarning, match=words):
        read_timed_tasks(saved(text))


def test_numbers_that_only_look_like_ids_give_no_warning(saved):
    assert len(read_timed_tasks(saved("task,seconds,cores\n1,5,2\n2,7,1\n3,12,2\n")).graph) == 3


@pytest.mark.parametrize("foot", ["Gesamt,,21", "Mittel,,7\nSumme,,21", ",,21", "Max,,10\nSum,,21"])
def test_summary_rows_go_whatever_their_label(saved, foot):
    with pytest.warns(UserWarning, match="left out"):
        assert (
            len(read_timed_tasks(saved(f"task,after,seconds\na,,4\nb,a,10\nc,a,7\n{foot}")).graph)
            == 3
        )


@pytest.mark.parametrize("last", ["d,a,21", "d,,7", "d,,10"])
def test_a_task_that_matches_a_statistic_by_chance_stays(saved, last):
    assert (
        len(read_timed_tasks(saved(f"task,after,seconds\na,,4\nb,a,10\nc,a,7\n{last}")).graph) == 4
    )


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("Wall time [min]", "seconds", 120),
        ("elapsedMs", "seconds", 0.002),
        ("time in hours", "seconds", 7200),
        ("peak (MiB)", "memory_bytes", 2**21),
        ("size_in_gb", "input_bytes", 2e9),
        ("mem_M", "memory_bytes", 2**21),
    ],
)
def test_a_unit_in_a_header_counts(saved, header, name, value):
    path = saved(f"node,kind,seconds,{header}\nn,k,5,2\n")
    assert read_logs(path, LogOptions({header: name})).records[name].tolist() == [value]


def test_a_bare_clock_is_asked_about_and_m_is_a_minute_among_times(saved):
    assert read_logs(saved("node,kind,seconds\nn,k,5M\nn,k,1M 20S\n")).records.seconds.sum() == 380
    with pytest.raises(InputError, match="write 0:05:30 or 05:30:00"):
        read_logs(saved("node,kind,seconds\nn,k,05:30\n"))


ENDINGS = {
    "exit code": "node,kind,seconds,rc\nn,k,60,0\nn,k,1,1\nn,k,90,137\n",
    "words": "node,kind,seconds,verdict\nn,k,60,ok\nn,k,1,failed\nn,k,90,timeout\n",
    "both": "node,kind,seconds,status,ReturnValue\nn,k,60,ok,0\nn,k,1,failed,2\nn,k,90,failed,-9\n",
    "trace": "hash,name,status,exit,realtime\na,k,COMPLETED,0,1m\nb,k,FAILED,1,1s\n"
    "c,k,FAILED,143,90s\n",
    "sacct": "JobID|JobName|NodeList|Elapsed|State|ExitCode\n1|k|n|01:00|COMPLETED|0:0\n"
    "2|k|n|00:01|FAILED|1:0\n3|k|n|01:30|TIMEOUT|0:0\n",
}


@pytest.mark.parametrize("form", ENDINGS)
def test_failed_and_killed_mean_the_same_in_every_format(saved, form):
    records = read_logs(saved(ENDINGS[form])).records
    assert records["seconds"].tolist() == [60, 90] and is_censored(records).tolist() == [
        False,
        True,
    ]


def test_an_exit_code_counts_in_a_frame_and_is_suspected_under_a_strange_name(saved):
    frame = pd.DataFrame({"node": "n", "kind": "k", "seconds": [60, 61, 62, 1], "x": [0, 0, 0, 1]})
    with pytest.warns(UserWarning, match="'x' is a predictor, but looks like an exit code"):
        read_logs(saved(frame.to_csv(index=False)))
    assert len(offload.Forecaster().unseen(frame.rename(columns={"x": "exit_code"}))) == 3


def test_a_repeated_column_matters_only_if_it_is_used(saved):
    trace = "hash,name,duration,realtime,duration\na,k,2s,1s,2000\n"
    assert read_logs(saved(trace)).records["seconds"].tolist() == [1]
    with pytest.raises(InputError, match="one name but different values"):
        read_logs(saved("node,kind,seconds,seconds\nn,k,1,2\n"))


def test_a_cached_run_counts_once_over_all_traces(saved):
    header = "hash,name,status,realtime\n"
    first = saved(header + "a,k (1),COMPLETED,5s\nb,k (2),CACHED,7s\n", "first")
    second = saved(header + "a,k (1),CACHED,5s\nb,k (2),CACHED,7s\nc,k (3),CACHED,9s\n", "second")
    assert read_logs([first, second]).records["seconds"].tolist() == [5, 7, 9]


def test_sacct_gives_a_row_for_each_job(saved):
    text = (
        "JobID|JobName|NodeList|State|Elapsed|MaxRSS\n"
        "7_1|a|b|n1|COMPLETED|1-02:00:00|\n7_1.batch|batch|n1|COMPLETED|1-02:00:00|2K\n"
        "7_1.0|x|n1|COMPLETED|01:00:00|1.5G\n7_2|a|b|n1|FAILED|00:10:00|\n"
        "7_2.0|x|n1|OUT_OF_MEMORY|00:10:00|2G\n7_[3-9]|a|b|None assigned|PENDING|00:00:00|\n"
    )
    log = read_logs(saved(text))
    assert log.records.drop(columns="status").to_dict("list") == {
        "task": ["7_1", "7_2"],
        "kind": ["a|b", "a|b"],
        "node": ["n1", "n1"],
        "seconds": [93_600, 600],
        "memory_bytes": [1.5 * 2**30, 2**31],
    }
    assert is_censored(log.records).tolist() == [False, True] and log.rows_read == 3


def test_sacct_in_fixed_width_without_nodes_or_repeated_names(saved):
    text = (
        "       JobID    JobName    Elapsed      State \n"
        "------------ ---------- ---------- ---------- \n"
        "1               my job1   00:01:00  COMPLETED \n"
        "1.batch           batch   00:01:00  COMPLETED \n"
        "2                  job2   00:02:00 CANCELLED+ \n"
        "3                  job3   00:03:00    TIMEOUT \n"
    )
    with pytest.warns(UserWarning, match="one kind|one node") as said:
        records = read_logs(saved(text)).records
    assert len(said) == 2
    assert records[["kind", "node", "seconds"]].values.tolist() == [
        ["job", "node", s] for s in (60, 180)
    ]


def test_snakemakes_benchmarks_and_graph_give_a_plan(saved, tmp_path):
    for name, seconds in {"map/A": 60, "map/B": 62, "map/C": 61, "merge": 10}.items():
        saved(
            f"s\th:m:s\tmax_rss\n{seconds}\t0:01:00\t{'NA' if seconds < 20 else 2}\n",
            f"benchmarks/{name}.txt",
        )
    with pytest.warns(UserWarning, match="kind comes from its path"):
        records = read_logs(tmp_path / "benchmarks").records
        assert read_logs(sorted(tmp_path.rglob("*.txt"))).records.equals(records)
    assert records["kind"].tolist() == ["map", "map", "map", "merge"]
    assert records["memory_bytes"][0] == 2**21
    dag = saved(
        'Building DAG of jobs...\ndigraph snakemake_dag {\n node[shape=box];\n 0[label = "all"];\n'
        ' 1[label = "merge"];\n 2[label = "map\\nsample: A", style="rounded"];\n'
        ' 3[label = "map\\nsample: B", style="rounded,dashed"];\n 1 -> 0\n 2 -> 1\n 3 -> 1\n}\n'
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", offload.forecast.ForecastWarning)
        result = offload.plan(dag, offload.Forecaster().fit(records), risk=0.5, effort=10)
    assert result.plan.sequences == {"node": ["map-2", "merge-1"]}
    assert result.value == pytest.approx(71, rel=0.1)


def test_a_dax_file_implies_transfers_and_has_catalogues(saved):
    workflow = read_workflow(
        saved(
            '<adag><file name="f"><metadata key="size">8</metadata></file>'
            '<executable name="x"><profile key="runtime">5</profile></executable>'
            '<job id="a" name="x"><uses name="f" link="output"/></job><job id="b" name="x"/>'
            '<job id="c" name="x"><uses name="f" link="input"/></job>'
            '<child ref="b"><parent ref="a"/></child>'
            '<child ref="c"><parent ref="b"/></child></adag>'
        )
    )
    assert workflow.graph.edges["a", "c"]["bytes"] == 8
    assert workflow.tasks[["input_bytes", "seconds"]].values.tolist() == [[0, 5], [0, 5], [8, 5]]


def test_a_workbook_keeps_its_types_and_names_its_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in (["March"], [], ["node", "kind", "seconds", "cpu_percent"]):
        book.active.append(row)
    book.active.append([1, "k", datetime.timedelta(hours=30), 0.85])
    book.active["D4"].number_format = "0%"
    book.create_sheet("April").append([1])
    book.save(tmp_path / "log.xlsx")
    with pytest.warns(UserWarning, match="not 'April'"):
        assert read_logs(tmp_path / "log.xlsx").records.values.tolist() == [["1", "k", 108_000, 85]]


def test_size_limits_hold_for_the_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WORKFLOW_BYTES", 10_000)
    (tmp_path / "large").write_bytes(gzip.compress(b"<adag>" + b" " * 20_000))
    with pytest.raises(InputError, match="past the limit"):
        read_workflow(tmp_path / "large")
    monkeypatch.setattr(limits, "TABLE_BYTES", 10_000)
    openpyxl.Workbook().save(tmp_path / "book")
    with pytest.raises(InputError, match="when unpacked"):
        read_logs(tmp_path / "book")


ODD_CELLS = [
    "",
    "NA",
    "nan",
    "inf",
    "1m 20s",
    " 7",
    "01",
    "1e3",
    "True",
    "x",
    "1,5",
    "-3",
    "'=1",
    "0x1",
]


@pytest.mark.parametrize("place", range(6))
@pytest.mark.parametrize("odd", ODD_CELLS)
@pytest.mark.parametrize("marks", [",\t", ";;"])  # Only the first two have numbers parsed at once.
def test_the_quick_way_reads_what_the_careful_way_does(saved, monkeypatch, marks, odd, place):
    turn = ODD_CELLS.index(odd) + place
    mark, crlf = marks[turn % 2], turn // 2 % 2
    rng = np.random.default_rng(0)
    rows = [[str(n % 3), "k", repr(rng.random()), str(n), str(n % 2), "5"] for n in range(30)]
    rows[20][place] = odd
    lines = [["node", "kind", "seconds", "task", "overheated", "size", "site"]]
    lines += [[*row, "lab"] for row in rows]
    path = saved("".join(mark.join(line) + "\r" * crlf + "\n" for line in lines))

    def read(sample_characters):
        monkeypatch.setattr(files, "_SAMPLE_CHARACTERS", sample_characters)
        try:
            return read_logs(path).records.to_csv()
        except (InputError, UserWarning) as error:
            return str(error)

    assert read(200) == read(10**6)


def test_real_files_need_no_options(data_dir):
    warnings.simplefilter("ignore")
    for path in (data_dir / "slurm").iterdir():
        if path.name == "hyak_default_fixed.txt":
            with pytest.raises(InputError, match="no Elapsed; use sacct"):
                read_logs(path)
        else:
            assert not read_logs(path).records["kind"].isin(["batch", "extern"]).any()
    assert (
        read_logs(data_dir / "slurm" / "sonar_steps.psv").records["memory_bytes"][0]
        == 10121984 * 1024
    )
    assert "bwa_mem" in set(
        read_logs(data_dir / "snakemake" / "cnakepit" / "benchmarks").records["kind"]
    )
    run = read_workflow(data_dir / "wfformat" / "epigenomics-chameleon-hep-1seq-100k-001.json")
    assert run.tasks["kind"].nunique() == 8


def test_a_column_that_is_only_named_like_a_status_keeps_its_use(saved):
    frame = pd.DataFrame({"node": "n", "kind": "k", "seconds": np.arange(10.0, 30)})
    frame = frame.assign(ret=frame["seconds"] / 7, failed=[0, 1] * 10)
    log = read_logs(saved(frame.to_csv(index=False)), LogOptions(responses=["failed"]))
    warnings.simplefilter("ignore", offload.forecast.ForecastWarning)
    for forecaster, records in (
        (offload.Forecaster(draws=20, responses=["failed"]), frame),
        (offload.Forecaster(draws=20), log),
    ):
        assert len(forecaster.fit(records).update(frame[:2]).records) == 22
        assert "failed" in forecaster.responses and "ret" in forecaster.predictors


def test_a_column_added_to_sacct_is_a_predictor(saved):
    text = "JobID,JobName,NodeList,Elapsed,ReqMem,input_bytes\n1,k,n,0:01:00,1Gn,5\n"
    warnings.filterwarnings("ignore", ".*no State")
    assert read_logs(saved(text)).named("predictor") == ["input_bytes"]
    assert len(read_logs(saved(text.upper().replace("INPUT_BYTES", "PARTITION"))).records) == 1
