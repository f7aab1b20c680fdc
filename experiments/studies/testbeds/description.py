"""A generated testbed in plain words."""

from collections.abc import Iterable

import sim


def file_of(number: int) -> str:
    return f"testbeds/testbed-{number}.toml"


def traits(testbed: sim.Testbed) -> str:
    """The few words that tell it from the others in a list."""
    present = {
        "stream": testbed.workload.arrival_gap_s,
        "forks": testbed.workload.branches > 1,
        "shared": testbed.shared,
        "failures": any(node.failures for node in testbed.nodes),
        "drift": testbed.drifts,
    }
    return ", ".join([f"{len(testbed.nodes)} nodes", *(word for word in present if present[word])])


def describe(testbed: sim.Testbed) -> str:
    nodes, workload = testbed.nodes, testbed.workload
    fans = sum(node.cooling.endswith("fan") for node in nodes)
    wireless = sum(node.via is not None for node in nodes)
    arrive = (
        f"arrive {workload.arrival_gap_s:g} s apart on average"
        if workload.arrival_gap_s
        else "arrive together"
    )
    sentences = [
        f"{len(nodes)} nodes with speeds of {_span(node.speed for node in nodes)}, "
        f"{_span(node.cores for node in nodes)} cores and "
        f"{_span(node.memory_mib for node in nodes)} MiB each run "
        f"{'several tasks at once' if testbed.shared else 'one task at a time'}.",
        f"Fans cool {fans or 'none'} of them, in a room at {testbed.ambient_c:g} °C with a limit "
        f"of {testbed.overheat_c:g} °C, and Wi-Fi links {wireless or 'none'}.",
        f"Other work takes {_span(node.background.cpu_percent for node in nodes)}% of the CPU.",
        f"A batch has {workload.pipelines} "
        + (
            f"pipelines of up to {workload.branches} branches"
            if workload.branches > 1
            else "chains"
        )
        + f", which {arrive}, and tasks vary by {workload.noise:.0%}.",
    ]
    if failing := [node.failures for node in nodes if node.failures]:
        sentences.append(
            f"On {_share(len(failing), len(nodes))}, a failure comes every "
            f"{failing[0].up_s:,.0f} s and lasts {failing[0].down_s:.0f} s on average."
        )
    sentences += [
        f"{'After training' if drift.batch == 1 else f'At batch {drift.batch}'}, the speed of "
        f"{_share(len(drift.nodes or nodes), len(nodes))} "
        f"{'falls' if drift.speed < 1 else 'rises'} by {abs(drift.speed - 1):.0%}."
        for drift in testbed.drifts
    ]
    return " ".join(sentences)


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{round(end, 2):,g}" for end in (ordered[0], ordered[-1])))


def _share(count: int, total: int) -> str:
    return "every node" if count == total else f"{count} of the nodes"
