"""Which of an ordinary log's columns are the node, the kind and the runtime, and in what unit."""

import re
import warnings
from dataclasses import replace

from offload.formats.logs.mapping import MEASURES, is_ignored, standard_name
from offload.formats.logs.options import LogOptions
from offload.formats.logs.times import holds_numbers
from offload.formats.tables import Table
from offload.formats.tables.layout import key
from offload.formats.tables.units import find_unit, split_unit

_USUAL = {
    "node": re.compile(r"(host|machine|worker|server|computer|device|node)(name)?"),
    "kind": re.compile(r"(task|job|tool|process|program|rule|step|stage|method)(name|type)?|type"),
    "seconds": re.compile(
        r"(run|wall|wallclock|real|exec|execution|elapsed)time|duration|elapsed|wall|secs?"
    ),
}


def with_guesses(table: Table, options: LogOptions) -> LogOptions:
    """`options`, with a new name for each needed column that has one likely header, and units."""
    taken = {standard_name(name) for name in (*table.columns, *options.rename.values())}
    taken |= {"node"} if options.nodes else set()
    taken |= {"kind"} if options.kind is not None else set()
    taken |= {"seconds"} if "throughput" in taken else set()
    mentioned = {key(n) for n in (*options.rename, *options.predictors, *options.responses)}
    free = [h for h in table.columns if key(h) not in mentioned and not is_ignored([h], options)]
    rename = {
        found[0]: name
        for name in _USUAL
        if name not in taken and len(found := candidates(table, free, name)) == 1
    }
    options = with_units(table, replace(options, rename={**options.rename, **rename}))
    if rename:
        said = [
            f"{header!r} for {name}"
            + (" in seconds" if name == "seconds" and not options.unit(header, name) else "")
            for header, name in rename.items()
        ]
        warnings.warn(
            f"{table.source}: took {', '.join(said)}; if that is wrong, say so with `rename` "
            "or `units`",
            stacklevel=2,
        )
    return options


def with_units(table: Table, options: LogOptions) -> LogOptions:
    """A column that becomes seconds, bytes or the like has the unit that its header states."""
    units = dict(options.units)
    for old, new in options.rename.items():
        header, measure = table.find(old), MEASURES.get(standard_name(new))
        word = split_unit(header)[1] if header and measure else None
        unit = find_unit(word, measure) if word else None
        if word and unit and unit.measure == measure and not options.unit(old, new):
            units[old] = word
    return replace(options, units=units)


def candidates(table: Table, headers: list[str], name: str) -> list[str]:
    """The headers that may stand for `name`, judged by their words and their cells."""
    if name != "seconds":
        likely = [header for header in headers if _USUAL[name].fullmatch(key(header))]
        samples = {header: table.sample(header) for header in likely}
        # Values that never repeat are ids.
        return [h for h, cells in samples.items() if name == "node" or len(set(cells)) < len(cells)]
    found = []
    for header in filter(lambda header: holds_numbers(table, header), headers):
        stem, word = split_unit(header)
        unit = find_unit(word, "time") if word else None
        timed = unit is not None and unit.measure == "time"
        if (timed or not unit) and (
            _USUAL[name].fullmatch(key(stem)) or (timed and key(stem) == "time")
        ):
            found.append(header)
    return found
