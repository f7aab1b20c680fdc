"""Reading a log of time, load and temperature."""

import os

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.formats.logs.times import clock_column
from offload.formats.tables import numeric_column, read_table
from sim.physics.calibration import first_fault


def read_heat_log(
    path: str | os.PathLike[str], time: str, load: str, temperature: str, decimal: str | None
) -> pd.DataFrame:
    """The named columns as `time_s` (from the first row), `load_percent` and `temperature_c`."""
    table = read_table(path, expect=(time, load, temperature), decimal=decimal)
    named = {"time": time, "load": load, "temperature": temperature}
    headers = {
        role: table.require(name, f"Name the column with `{role}`.") for role, name in named.items()
    }
    if not len(table):
        raise InputError(f"{path} has no rows")
    times = clock_column(table, headers["time"])
    if times is None:
        raise InputError(
            f"{path}, column {headers['time']!r}: these are not times in one form; "
            "write seconds, or dates such as 2026-01-31 14:05:00"
        )
    loads = numeric_column(table, headers["load"], measure="share")
    measured = numeric_column(table, headers["temperature"], measure="temperature")
    if fault := first_fault(times, loads, measured):
        role, position, problem = fault
        raise table.error(position, headers[role], problem)
    return pd.DataFrame(
        {"time_s": np.round(times - times[0], 6), "load_percent": loads, "temperature_c": measured}
    )
