"""A testbed: nodes, the network between them, the room and the workload."""

import os
import tomllib
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from offload.errors import suggest
from offload.formats.resources import CORES, MEMORY
from offload.formats.text import read_text, write_text
from sim.spec.hardware import BOARDS, CONTENTION, COOLING, MEAN_CONTENTION, Heat
from sim.spec.settings import Settings, TestbedError
from sim.spec.work import MIB

ORCHESTRATOR = "orchestrator"
DEFAULT_FILE = Path(__file__).with_name("testbed.toml")
MAX_NODES = 100_000

Name = Annotated[str, Field(min_length=1)]


class Background(Settings):
    """Other work on a node. Both levels are drawn anew at random times, around these means."""

    cpu_percent: float = Field(default=0.0, ge=0, lt=100)
    memory_mib: NonNegativeFloat = 0.0
    change_s: float = Field(default=30.0, ge=0.01)  # the mean time between changes


class Failures(Settings):
    """The mean lengths of a node's exponential spells up and down."""

    up_s: float = Field(ge=0.01)
    down_s: float = Field(ge=0.01)


class Drift(Settings):
    """A lasting change in the speed of nodes. Training histories are from before it."""

    speed: float = Field(ge=0.001, le=1000)  # the factor on their speeds
    batch: PositiveInt = 1  # it happens as this one begins
    nodes: tuple[str, ...] | None = Field(default=None, min_length=1)  # by default, all


class Uplink(Settings):
    """A full-duplex link to a switch, or to the main switch if `via` is not given."""

    bandwidth_mbit: PositiveFloat = 100.0
    latency_ms: NonNegativeFloat = 0.5
    via: str | None = None


class Switch(Uplink):
    """A switch or an access point. All that is behind it shares its uplink."""

    name: Name


class Node(Uplink):
    """A node. `board` and `cooling` give the defaults of the other hardware settings."""

    name: Name
    board: str = "pi3b"
    cooling: str = "bare"
    speed: PositiveFloat = 1.0  # work for each clock cycle, against a Pi 3's
    cores: PositiveInt = 4
    sharing: bool | None = None  # in place of the testbed's
    clock_mhz: PositiveFloat
    throttling: tuple[tuple[float, float], ...]  # (°C, fraction of the clock); empty for none
    memory_mib: PositiveFloat = 920.0
    swap_mib: NonNegativeFloat = 100.0
    idle_w: NonNegativeFloat
    loaded_w: NonNegativeFloat
    heat: Heat
    background: Background = Background()
    failures: Failures | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_hardware(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        board, cooling = str(given.get("board", "pi3b")), str(given.get("cooling", "bare"))
        for key, name, known in (("board", board, BOARDS), ("cooling", cooling, COOLING)):
            if name not in known:
                raise ValueError(f"unknown {key} {name!r}; {suggest(name, list(known))}")
        return {**BOARDS[board], "heat": COOLING[cooling], **given}

    @model_validator(mode="after")
    def _check_hardware(self) -> Self:
        if self.loaded_w < self.idle_w:
            raise ValueError("loaded_w is below idle_w")
        if self.background.memory_mib >= self.memory_mib:
            raise ValueError("background.memory_mib leaves no memory; it must be below memory_mib")
        knots = self.throttling
        falling = all(b[0] > a[0] and 0 < b[1] <= a[1] for a, b in pairwise(knots))
        if knots and not (knots[0][1] == 1 and falling):
            raise ValueError(
                "throttling lists [°C, fraction of the clock] pairs, starting at fraction 1, with "
                "rising temperatures and falling fractions, such as [[80, 1], [85, 0.5]]"
            )
        return self

    def replace(self, **changes: Any) -> Self:
        """A checked copy. A new `board` or `cooling` brings its own constants."""
        if "cooling" in changes:
            changes.setdefault("heat", COOLING.get(changes["cooling"]))
        return super().replace(**(BOARDS.get(changes.get("board", ""), {}) | changes))


class Workload(Settings):
    """What arrives. A batch begins when the one before it has ended."""

    batches: PositiveInt = 1
    warm_up_batches: NonNegativeInt = 0  # run first, in round robin, and left out of the outcome
    pipelines: int = Field(default=10, ge=1, le=1_000_000)  # in each batch
    branches: int = Field(default=1, ge=1, le=1000)  # the most into which a pipeline forks
    selection: Literal["random", "recommended"] = "random"
    copies: NonNegativeInt | Literal["all"] = 3  # nodes that hold each data set
    arrival_gap_s: NonNegativeFloat = 0.0  # the mean gap between Poisson arrivals; 0 for together
    noise: float = Field(default=0.1, ge=0, le=2)  # the coefficient of variation of a task's work
    preset: Path | None = None  # costs from `fogcast workload`, in place of the built-in ones
    tasks: Path | None = None  # a table of tasks to replay, in place of pipelines

    @field_validator("copies", mode="wrap")
    @classmethod
    def _explain_copies(cls, value: Any, check: Any) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError(f'should be a number of nodes or "all", not {value!r}') from None


class Testbed(Settings):
    """Everything that a simulation needs but a strategy and a seed."""

    __test__ = False  # pytest would collect it by its name

    version: Literal[1, 2] = 1  # 2 added `sharing`, `contention`, `drifts` and `branches`
    ambient_c: float = Field(default=25.0, ge=-60, le=100)
    overheat_c: float = Field(default=80.0, le=200)
    memory_limit_percent: float = Field(default=80.0, gt=0, le=100)
    retries: NonNegativeInt = 5
    sharing: bool = False  # whether a node runs as many tasks as fit
    # What each co-runner adds to a task's time, as a share of it: for all kinds, or for some.
    contention: float | dict[str, float] | None = None
    workload: Workload = Workload()
    orchestrator: Uplink = Uplink(bandwidth_mbit=1000)
    switches: tuple[Switch, ...] = ()
    nodes: tuple[Node, ...]
    drifts: tuple[Drift, ...] = ()

    @field_validator("nodes", mode="before")
    @classmethod
    def _expand_counts(cls, entries: Any) -> Any:
        """An entry with `count = 3` stands for three nodes, NAME-1 to NAME-3."""
        if not isinstance(entries, list | tuple):
            raise ValueError("should be a list of nodes, each under its own [[nodes]]")
        nodes = []
        for entry in entries:
            if not (isinstance(entry, Mapping) and "count" in entry):
                nodes.append(entry)
                continue
            count, name = entry["count"], entry.get("name")
            if not (name and isinstance(name, str)):
                raise ValueError(f"the entry with count = {count!r} needs a name, in quotes")
            if type(count) is not int or not 0 < count <= MAX_NODES - len(nodes):
                raise ValueError(f"{name!r} needs a count from 1 to {MAX_NODES}, not {count!r}")
            shared = {key: value for key, value in entry.items() if key != "count"}
            nodes += [shared | {"name": f"{name}-{i + 1}"} for i in range(count)]
        if not nodes:
            raise ValueError("a testbed needs at least one node")
        return nodes

    @field_validator("contention", mode="before")
    @classmethod
    def _check_contention(cls, given: Any) -> Any:
        for value in given.values() if isinstance(given, Mapping) else [given]:
            if given is not None and (
                isinstance(value, bool)
                or not (isinstance(value, Real) and 0 <= float(value) <= 100)
            ):
                raise ValueError(
                    "should be a number from 0 to 100, such as 0.3 for 30% longer beside one task, "
                    f"or a table of them by kind, not {value!r}"
                )
        return given

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        names = [ORCHESTRATOR, *(s.name for s in self.switches), *(n.name for n in self.nodes)]
        if len(set(names)) < len(names):
            name = Counter(names).most_common(1)[0][0]
            raise ValueError(f"the name {name!r} is taken; give each node and switch its own")
        switches = {switch.name: switch for switch in self.switches}
        for name, link in self.uplinks().items():
            path = [name]
            while link.via is not None:
                if link.via not in switches:
                    raise ValueError(
                        f"{name!r} is unreachable: there is no switch {link.via!r}; "
                        + suggest(link.via, list(switches))
                    )
                if link.via in path:
                    raise ValueError(
                        f"{name!r} is unreachable: {' → '.join([*path, link.via])} is a loop; "
                        "remove one `via`"
                    )
                path.append(link.via)
                link = switches[link.via]
        return self

    @model_validator(mode="after")
    def _check_drifts(self) -> Self:
        names = dict.fromkeys(node.name for node in self.nodes)
        for name in (name for drift in self.drifts for name in drift.nodes or ()):
            if name not in names:
                raise ValueError(f"drifts: there is no node {name!r}; {suggest(name, list(names))}")
        return self

    def uplinks(self) -> dict[str, Uplink]:
        """The link of every node, of every switch and of the orchestrator."""
        hosts: tuple[Node | Switch, ...] = (*self.nodes, *self.switches)
        return {host.name: host for host in hosts} | {ORCHESTRATOR: self.orchestrator}

    @property
    def shared(self) -> bool:
        """Whether some node runs several tasks at once."""
        return any(map(self.capacities, self.nodes))

    def capacities(self, node: Node) -> dict[str, float]:
        """What tasks can hold of a node; empty if it runs one at a time."""
        if not (self.sharing if node.sharing is None else node.sharing):
            return {}
        free_mib = node.memory_mib - node.background.memory_mib
        return {CORES: float(node.cores), MEMORY: free_mib * MIB}

    def contention_of(self, kind: str) -> float:
        """Beside k other tasks, one of this kind takes 1 + k × this times as long."""
        if isinstance(self.contention, float):
            return self.contention
        return (self.contention or {}).get(kind, CONTENTION.get(kind, MEAN_CONTENTION))

    def with_workload(self, **changes: Any) -> Self:
        """A copy with some settings of the workload changed."""
        return self.replace(workload=self.workload.replace(**changes))

    def save(self, path: str | os.PathLike[str], comment: str = "") -> None:
        """Write a TOML file from which `load` gives an equal testbed."""
        content = self.model_dump(mode="json", exclude_defaults=True)
        for entry, node in zip(content["nodes"], self.nodes, strict=True):
            for key, implied in (BOARDS[node.board] | {"heat": COOLING[node.cooling]}).items():
                if getattr(node, key) == implied:
                    del entry[key]
        for key in {"preset", "tasks"} & content.get("workload", {}).keys():
            content["workload"][key] = str(getattr(self.workload, key).resolve())
        head = "".join(f"# {line}\n" for line in comment.splitlines())
        write_text(head + tomli_w.dumps(content), path)

    @classmethod
    def default(cls) -> Self:
        """Ten unequal Raspberry Pi 3 nodes, after the testbed of Chen, Kang, Jin and Deng."""
        return cls.load(DEFAULT_FILE)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a TOML file. The files that it names are found relative to it."""
        return cls.checked(read_toml(path), str(path)).relative_to(Path(path).parent)

    def relative_to(self, folder: Path) -> Self:
        """A copy that finds the workload's files from `folder`."""
        files = {
            key: folder.resolve() / name
            for key in ("preset", "tasks")
            if (name := getattr(self.workload, key))
        }
        return self.with_workload(**files) if files else self


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(Path(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise TestbedError(
            f"{path}: {error}; quote text, and write numbers bare, with a decimal point"
        ) from None
