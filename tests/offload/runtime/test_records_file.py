import pandas as pd
import pytest

from offload import InputError, Task, records
from offload.runtime.records_file import RecordsFile

HEADER = ",".join([*records.LEADING, *records.NODE_STATE])


def test_runs_with_and_without_capacities_share_a_file(tmp_path):
    path = tmp_path / "records.csv"
    for task, extra in [("a;\nb", {}), ("c", {"co_runners": 1.5}), ("d", {})]:
        file = RecordsFile(path, [], shared=bool(extra))
        file.add({"batch": file.batch, "task": task, **extra})
    written = pd.read_csv(path)[["batch", "task", "co_runners"]]
    assert written.to_numpy().tolist() == [[1, "a;\nb", 0], [2, "c", 1.5], [3, "d", 0]]


def test_adding_the_column_keeps_every_byte_of_a_file_that_was_saved_again(tmp_path):
    path, padding = tmp_path / "records.csv", "," * (HEADER.count(",") - 1)
    path.write_bytes(f'\ufeff{HEADER},mine\r\n7,007,"é\r\n"\r\n ,\r\n8,1,x'.encode())
    assert RecordsFile(path, [], shared=True).batch == 9
    assert path.read_bytes().decode() == (
        f'\ufeff{HEADER},mine,"co_runners"\r\n7,007,"é\r\n"{padding},0\r\n ,\r\n8,1,x{padding},0\n'
    )


def test_a_row_that_is_too_long_leaves_the_file_alone(tmp_path):
    path, text = tmp_path / "records.csv", f"{HEADER}\n1,{HEADER}\n"
    path.write_text(text)
    with pytest.raises(InputError, match="row 2: it has more cells than the header"):
        RecordsFile(path, [], shared=True)
    assert path.read_text() == text


def test_a_predictor_named_co_runners_stays_the_users_own(tmp_path):
    path, tasks = tmp_path / "records.csv", [Task("a", "task", predictors={"co_runners": 3})]
    RecordsFile(path, []).add({"batch": 1})
    with pytest.raises(InputError, match="no column 'co_runners'"):
        RecordsFile(path, tasks)
    RecordsFile(tmp_path / "own.csv", tasks).add({"batch": 1})
    assert pd.read_csv(tmp_path / "own.csv")["co_runners"].isna().all()
