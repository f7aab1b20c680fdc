"""Measurements on small boards: heat, sensors, and how programs slow each other."""

from pathlib import Path

import numpy as np
import pandas as pd

# A digit for each part of the case that was on.
_CASES = (
    *("0000000011", "1100000011", "1100000111", "1100010011", "1100100011", "1101000111"),
    *("1101010011", "1110001011", "1110100011", "1111001011", "1111010011"),
)
_SESSIONS = {
    "RPi4_1000": (
        *("", "_2", "_Games_WIFI", "_Games_WIFI_2", "_Games_WIFI_4", "_Streaming", "_Streaming_2"),
        *("_Streaming_WIFI", "_Streaming_WIFI_2", "_Streaming_WIFI_4", "_WIFI", "_WIFI_2"),
        "_notBatt_WIFI",
    ),
    "RPi8_1500": (
        *("_2", "_Games_WIFI_2", "_Games_chargeBatt_WIFI", "_Streaming_2", "_Streaming_3"),
        *("_Streaming_WIFI_2", "_WIFI_2", "_WIFI_avgTest", "_WIFI_controllerData"),
        *("_WIFI_controllerData2", "_WIFI_workerData", "_notBatt_WIFI_2"),
    ),
}
_ARM_DEVICES = {"hc-20": "cortex-a53", "hc-21": "cortex-a72", "hc-24": "cortex-a55"}
_RUNTIMES = ("iwasm-i", "wasmer-a-ll", "wasmtime-a")


def thermal(pitemp: Path) -> dict[str, Path]:
    names = [f"pistress_{case}.csv" for case in _CASES]
    return {f"pi-thermal/{name}": pitemp / "data" / name for name in names}


def cluster(u_worc: Path) -> dict[str, Path]:
    paths = [
        u_worc / f"data/{node}/{what}_data_{node}_Stationary{session}.csv"
        for node, sessions in _SESSIONS.items()
        for session in sessions
        for what in ("QOS", "usage")
    ]
    return {f"pi-cluster/{path.name}": path for path in paths}


def co_runners(pitot: Path, run_co_runners: Path) -> dict[str, pd.DataFrame]:
    series = run_co_runners / "experiment/slowdown-factors-sdvbsdisparity-pi4.csv"
    return {
        "corunners/pitot_pairs.csv": _pairs(pitot / "data"),
        "corunners/pi4_disparity.csv": _series(pd.read_csv(series, sep=" ")),
    }


def _pairs(folder: Path) -> pd.DataFrame:
    """Each program's time alone, and beside one other."""
    with np.load(folder / "data.npz") as alone, np.load(folder / "if2.npz") as shared:
        platforms, programs = alone["n_platform"], alone["n_workload"]
        times = np.full((len(platforms), len(programs)), np.nan)
        times[alone["i_platform"], alone["i_workload"]] = alone["t"]
        platform, program = shared["i_platform"], shared["i_workload"]
        runtime, _, device = np.char.partition(platforms[platform], ":").T
        pairs = pd.DataFrame(
            {
                "device": device,
                "uarch": [_ARM_DEVICES.get(name) for name in device],
                "runtime": runtime,
                "workload": programs[program],
                "corunner": programs[shared["i_interference0"]],
                "time_alone": times[platform, program].round(1),
                "time_shared": shared["t"].round(1),
            }
        )
    return pairs[pairs["runtime"].isin(_RUNTIMES)].dropna()


def _series(raw: pd.DataFrame) -> pd.DataFrame:
    """One program beside 0 to 3 others."""
    return pd.DataFrame(
        {
            "benchmark": raw["benchmark"],
            "input_size": raw["inputsize"],
            "co_runners": raw["cores"].astype(int) - 1,
            "offset": raw["offset"].astype(int),
            "cycles_alone": raw["mean1core"].round().astype(int),
            "cycles_shared": raw["mean"].round().astype(int),
            "slowdown": raw["slowdown"].round(4),
        }
    )
