"""A table as people save it reads like a clean one, and what we write reads back unchanged."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from offload import InputError
from offload.formats import limits
from offload.formats.logs import LogOptions, read_logs
from offload.formats.tables import numeric_column, read_table, text_column, write_table

CLEAN = """\
node,kind,input_bytes,seconds,cpu_percent
01,größe,1200000,12.5,99.3
NA,größe,2400000,25.25,
1,sort,1000,0.75,45.5
"""
EXPECTED = pd.DataFrame(
    {
        "node": ["01", "NA", "1"],
        "kind": ["größe", "größe", "sort"],
        "input_bytes": [1.2e6, 2.4e6, 1000],
        "seconds": [12.5, 25.25, 0.75],
        "cpu_percent": [99.3, np.nan, 45.5],
    }
)
HEADER, *LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_header(header):
    return CLEAN.replace(HEADER, header)


def each_line(change):
    return "".join(f"{change(line)}\n" for line in CLEAN.splitlines())


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": GERMAN,
    "semicolons and decimal points": CLEAN.replace(",", ";"),
    "percent signs": GERMAN.replace("99,3", "99,3%").replace("45,5", "45,5 %"),
    "thousands points": GERMAN.replace("1200000", "1.200.000").replace(";1000;", ";1.000;"),
    "thousands commas": CLEAN.replace("1200000", '"1,200,000"').replace(",1000,", ',"1,000",'),
    "quoted decimal commas": each_line(
        lambda line: ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))
    ),
    "units in cells": CLEAN.replace("1200000", "1.2 MB").replace("0.75", "750ms"),
    "clock times": CLEAN.replace("12.5", "0:00:12.5"),
    "scientific": CLEAN.replace("1200000", "1.2E+06"),
    "header in capitals": with_header(HEADER.upper()),
    "header with spaces": with_header(" Node , Kind ,Input Bytes,Seconds,CPU Percent"),
    "title": f"Runs of March, all machines\n\n{CLEAN}",
    "padded title": f"Runs of March;;;;\n;;;;\n{GERMAN}",
    "Excel's sep line": f"sep=;\n{GERMAN}",
    "empty rows": each_line(lambda line: f"{line}\n,,,,\n"),
    "dash": CLEAN.replace("25.25,", "25.25,-"),
    "NA": CLEAN.replace("25.25,", "25.25,NA"),
    "short row": CLEAN.replace("25.25,", "25.25"),
    "trailing delimiters": each_line(lambda line: f"{line},,"),
    "spaces after delimiters": CLEAN.replace(",", ", "),
    "repeated column": each_line(lambda line: f"{line},{line.split(',')[3]}"),
    "repeated header": "\n".join([HEADER, LINES[0], HEADER, *LINES[1:]]),
    "files joined with their marks": "\n".join([HEADER, LINES[0], "\ufeff" + HEADER, *LINES[1:]]),
    "index column": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def assert_expected(records):
    assert records.fillna(-1).to_dict("list") == EXPECTED.fillna(-1).to_dict("list")


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(saved, way):
    assert_expected(read_logs([saved(SAVED[way])]).records)


def test_a_code_page_is_taken_for_windows_1252_with_a_warning(saved):
    with pytest.warns(UserWarning, match=r"log\.csv, line 2: .*'öße' is garbled"):
        assert_expected(read_logs([saved(CLEAN.encode("cp1252"))]).records)


def test_parquet_reads_like_csv(tmp_path):
    pytest.importorskip("pyarrow")
    frame = EXPECTED.assign(seconds=pd.to_timedelta(EXPECTED["seconds"], unit="s"))
    frame.set_axis([7, 3, 5]).to_parquet(tmp_path / "log.parquet")
    assert_expected(read_logs([tmp_path / "log.parquet"]).records)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("25.25", "soon"), "row 3, column 'seconds': 'soon' is not a number"),
        (f"Title\n\n{CLEAN}".replace("25.25", "soon"), "row 5, column 'seconds'"),
        (CLEAN.replace("25.25", "-4"), "row 3, column 'seconds': seconds cannot be negative"),
        (CLEAN.replace("25.25", "inf"), "row 3, column 'seconds'"),
        (CLEAN.replace("25.25", "1e999"), "row 3, column 'seconds': '1e999' is too large"),
        (CLEAN.replace("25.25", "3 MB"), "row 3, column 'seconds': '3 MB' is a size"),
        (GERMAN.replace("25,25", "25.25"), "row 3, column 'seconds'.*decimal mark"),
        ("node;kind;seconds\na;b;1.234\n", "row 2, column 'seconds'.*`decimal="),
        ('node,kind,seconds\na,b,"1,234"\n', "row 2, column 'seconds'.*`decimal="),
        ("node,kind,seconds,seconds\na,b,1,2\n", "row 2, column 'seconds'.*different values"),
        (CLEAN.replace("12.5", "12,5"), "row 2: 6 cells under a header of 5"),
        (CLEAN.replace("sort", '"sort'), "row 4: a quote is not closed"),
        (with_header(HEADER.replace("seconds", "secnds")), "no column 'seconds'; is it 'secnds'"),
        ("", "the file is empty"),
        (HEADER, "no row has a usable runtime"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        (b"node,kind\n\0\0\1\2,x", "line 2: a zero byte"),
        (CLEAN.encode() + "a,größe,1,1,1".encode("cp1252"), "line 5: this is not valid utf-8"),
    ],
)
def test_what_is_wrong_or_doubtful_is_named(saved, content, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read_logs([saved(content)])


@pytest.mark.parametrize(("mark", "seconds"), [(".", 1.234), (",", 1234)])
def test_the_decimal_mark_can_be_stated(saved, mark, seconds):
    log = read_logs([saved("node;kind;seconds\na;b;1.234\n")], LogOptions(decimal=mark))
    assert log.records["seconds"].tolist() == [seconds]


def test_one_stray_word_does_not_make_a_category(saved):
    rows = "".join(f"a,b,1,{threads}\n" for threads in (1, 2, "many", 4))
    with pytest.raises(InputError, match="row 4, column 'threads': 'many' is not a number"):
        read_logs([saved(f"node,kind,seconds,threads\n{rows}")])


def test_size_limits_are_checked_before_reading(saved):
    path = saved("")
    with path.open("wb") as stream:
        stream.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(InputError, match="bytes is past the limit"):
        read_table(path)
    with pytest.raises(InputError, match="10,001 columns is past the limit"):
        read_table(saved(",".join(f"c{i}" for i in range(limits.COLUMNS + 1))))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-2", "@SUM(A1)", "'=1", "a;=1+1", "a\t=1", "＝1"])
def test_no_cell_that_we_write_is_a_formula(tmp_path, name):
    path = tmp_path / "out.csv"
    write_table(pd.DataFrame({"task": [name], name: [-1.5]}), path)
    for row in csv.reader(io.StringIO(path.read_text(encoding="utf-8"))):
        assert not any(cell[0] in "=+-@＝" for cell in row if cell != "-1.5")
    table = read_table(path)
    assert (text_column(table, "task"), table.columns) == ([name], ["task", name])


AWKWARD = [
    "<script>",
    "=1+1",
    "01",
    "NA",
    "1,5",
    '"',
    'a" ,b',
    "'",
    "'-",
    "a\nb",
    "a\r\nb",
    "#",
    "-",
]
names = st.one_of(
    st.sampled_from(AWKWARD),
    st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\x1a\ufeff\u200b")),
    st.text("=+-@'\";,|\t \na1."),
).filter(lambda name: name and name == name.strip())
numbers = st.one_of(st.floats(allow_infinity=False), st.sampled_from([1.234, 1000.0, 123.456]))


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(rows=st.lists(st.tuples(names, names, numbers), min_size=1, max_size=6))
def test_a_written_table_reads_back_unchanged(tmp_path, rows):
    frame = pd.DataFrame(rows, columns=["task", "node", "mean"])
    write_table(frame, tmp_path / "out.csv")
    table = read_table(tmp_path / "out.csv", expect=frame.columns, decimal=".")
    assert text_column(table, "task") == frame["task"].tolist()
    assert text_column(table, "node") == frame["node"].tolist()
    np.testing.assert_array_equal(numeric_column(table, "mean"), frame["mean"])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(rows=st.lists(st.tuples(names, names, st.floats(1e-9, 1e9), st.booleans()), min_size=1))
def test_written_records_read_back_unchanged(tmp_path, rows):
    frame = pd.DataFrame(rows, columns=["node", "kind", "seconds", "overheated"])
    write_table(frame, tmp_path / "records.csv")
    assert read_logs([tmp_path / "records.csv"]).records.to_dict("list") == frame.to_dict("list")


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(at=st.integers(0, len(CLEAN)), cut=st.integers(0, 12), junk=st.binary(max_size=4))
def test_a_damaged_table_is_read_or_refused_in_words(saved, at, cut, junk):
    data = CLEAN.encode()
    try:
        records = read_logs([saved(data[:at] + junk + data[at + cut :])]).records
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert (records["seconds"] > 0).all()


@pytest.mark.parametrize(
    "text",
    [
        "task,seconds,after\na,1.5,\nb,2.25,a\nTotal,3.75,\n",
        "task;seconds;after\na;1,5;\nb;2,25;a\nGrand total:;3,75;\n",
        "task,seconds,after\na,30s,\nb,45s,a\nSUM,1m 15s,\n",
    ],
)
def test_a_row_of_totals_is_left_out_with_a_warning(tmp_path, text):
    (tmp_path / "tasks.csv").write_text(text)
    with pytest.warns(UserWarning, match="row 4: left out"):
        assert text_column(read_table(tmp_path / "tasks.csv"), "task") == ["a", "b"]


@pytest.mark.parametrize("last", ["sum,3.75,a b", "total,9,", "total,,", "c,3.75,"])
def test_a_task_that_only_looks_like_a_total_is_kept(tmp_path, last):
    (tmp_path / "tasks.csv").write_text(f"task,seconds,after\na,1.5,\nb,2.25,a\n{last}\n")
    assert len(read_table(tmp_path / "tasks.csv")) == 3
