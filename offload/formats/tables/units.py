"""Units of measure, and how much of the base unit each one is."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    measure: str  # "time" (in seconds), "size" (in bytes), "share" (in percent) or "temperature"
    factor: float
    shift: float = 0.0


_TIMES = {
    1e-9: "ns",
    1e-6: "us µs μs",
    1e-3: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "m min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
_UNITS = {
    **{name: Unit("time", factor) for factor, names in _TIMES.items() for name in names.split()},
    **{name: Unit("size", 1.0) for name in ("b", "byte", "bytes")},
    **{f"{letter}b": Unit("size", 1000.0**power) for power, letter in enumerate("kmgtp", 1)},
    **{f"{letter}ib": Unit("size", 1024.0**power) for power, letter in enumerate("kmgtp", 1)},
    **{name: Unit("share", 1.0) for name in ("%", "percent", "pct")},
    "fraction": Unit("share", 100.0),
    **{name: Unit("temperature", 1.0) for name in ("c", "°c", "celsius")},
    **{name: Unit("temperature", 5 / 9, -160 / 9) for name in ("f", "°f", "fahrenheit")},
    "millicelsius": Unit("temperature", 1e-3),
}
EXAMPLES = "ms, s, min, h, B, kB, MB, MiB, GB, %, fraction, C or F"


def find_unit(name: str, measure: str | None = None, *, binary: bool = False) -> Unit | None:
    """The unit called `name`, in any letter case. With `binary`, a kB is 1,024 bytes.

    K, M, G, T and P alone are powers of 1,024 bytes, as `du` and Slurm write them. Where `measure`
    is a time, M is a minute; so is a small m, unless `measure` is a size.
    """
    exact, name = name.strip(), name.strip().casefold()
    minute = name == "m" and (measure == "time" or (exact == "m" and measure != "size"))
    if not minute and re.fullmatch("[kmgtp](i|b)?" if binary else "[kmgtp]i?", name):
        name = f"{name[0]}ib"
    return _UNITS.get(name)


def split_unit(header: str) -> tuple[str, str | None]:
    """`duration_ms`, `Runtime (s)` and `sizeMB` as a name and what may be its unit."""
    found = re.fullmatch(r"(.+?)(?:[\s_/-]in)?[\s_./(\[-]+(%|°?[^\W\d_]+)[)\]]?", header)
    found = found or re.fullmatch(r"(.*?[a-z])(?:In)?([KMGTP]i?B|[A-Z][a-z]*)", header)
    return (found[1], found[2]) if found and find_unit(found[2]) else (header, None)
