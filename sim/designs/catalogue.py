"""A catalogue: a testbed file with prices and choices, and the designs that it allows."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from sim.comparison import testbeds
from sim.spec.settings import Settings, TestbedError, nearest_key
from sim.spec.testbed import MAX_NODES, ORCHESTRATOR, Node, Switch, Testbed, Uplink, read_toml

_MAX_PRICE, _MAX_VARIANTS = 1e15, 10_000
_MAX_CHECKED = 1000  # of a kind's nodes: those whose names are checked, and which can drift


class Pick(NamedTuple):
    """What a design takes of one item."""

    number: int
    variant: int


Design = tuple[Pick, ...]  # one for each of the catalogue's items
NONE = Pick(0, 0)


class _Range(Settings):
    min: NonNegativeInt = 0
    max: NonNegativeInt

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min}) is above max ({self.max})")
        if self.min > MAX_NODES:
            raise ValueError(f"a testbed has at most {MAX_NODES} nodes")
        return self


class _Version(Settings):
    """That of the testbed file which it extends. A later one may have keys that are unknown."""

    version: Literal[1, 2]


class _Price(Settings):
    price: float = Field(default=0.0, ge=0, le=_MAX_PRICE)


class _Offer(_Price):
    """The keys that a catalogue adds to a node, a switch or the orchestrator."""

    count: _Range = _Range(min=1, max=1)
    owned: NonNegativeInt = 0
    choices: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @field_validator("count", mode="before")
    @classmethod
    def _widen(cls, given: Any) -> Any:
        if not (type(given) is int or isinstance(given, Mapping)):
            raise ValueError(f"should be a number, or {{ min = 0, max = 4 }}, not {given!r}")
        return given if isinstance(given, Mapping) else {"min": given, "max": given}

    @field_validator("choices", mode="before")
    @classmethod
    def _check_choices(cls, given: Any) -> Any:
        groups = given.values() if isinstance(given, Mapping) else [None]
        if not all(group and isinstance(group, Mapping) for group in groups):
            raise ValueError(
                "each needs named options, such as choices.cooling = { bare = 0, intake-fan = 6 }"
            )
        return given


@dataclass(frozen=True)
class Variant:
    """An item with one option of each of its choices."""

    options: tuple[str, ...]
    price: float  # of the options
    settings: Mapping[str, Any]  # as a testbed file has them
    hardware: Uplink


@dataclass(frozen=True)
class Item:
    """A kind of node, a switch, or the orchestrator."""

    name: str
    price: float
    owned: int
    fewest: int
    most: int
    numbered: bool  # whether its nodes are NAME-1, NAME-2 and so on
    choices: tuple[str, ...]
    variants: tuple[Variant, ...]

    @property
    def is_node(self) -> bool:
        return isinstance(self.variants[0].hardware, Node)

    def cost(self, pick: Pick) -> float:
        """Options are paid for on owned ones too."""
        bought = max(pick.number - self.owned, 0)
        return bought * self.price + pick.number * self.variants[pick.variant].price

    def names(self, number: int) -> list[str]:
        return [f"{self.name}-{i + 1}" if self.numbered else self.name for i in range(number)]


@dataclass(frozen=True)
class Catalogue:
    """A testbed with prices and choices. Iterating over it gives every design."""

    items: tuple[Item, ...]  # kinds of node, then switches, then the orchestrator
    base: Testbed  # all that is the same in every design; its hardware is only an example

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a TOML file. The files that it names are found relative to it."""
        catalogue = cls.checked(read_toml(path), str(path))
        return cls(catalogue.items, catalogue.base.relative_to(Path(path).parent))

    @classmethod
    def checked(cls, content: Mapping[str, Any], source: str = "catalogue") -> Self:
        """Validate what a file would hold; `source` names it in an error."""
        _Version.checked({"version": content.get("version", 1)}, source)
        items = []
        for key, model in (("nodes", Node), ("switches", Switch)):
            entries = content.get(key, [])
            if not (isinstance(entries, list) and all(isinstance(e, Mapping) for e in entries)):
                raise TestbedError(f"{source}: {key}: should be a list, each under [[{key}]]")
            for number, entry in enumerate(entries, 1):
                items.append(_item(entry, model, f"{source}: {key}[{entry.get('name', number)!r}]"))
        link = content.get(ORCHESTRATOR, {"bandwidth_mbit": 1000})
        if not isinstance(link, Mapping):
            raise TestbedError(f"{source}: {ORCHESTRATOR}: should be a table, [{ORCHESTRATOR}]")
        items.append(_item(link, Uplink, f"{source}: {ORCHESTRATOR}"))
        # One of each item, in each variant in turn, lets the testbed check the links.
        rest = {key: value for key, value in content.items() if key != "drifts"}
        for variant in range(max(len(item.variants) for item in items)):
            sample = [Pick(1, min(variant, len(item.variants) - 1)) for item in items]
            Testbed.checked(rest | _hardware(items, sample), source)
        if not any(item.most for item in items if item.is_node):
            raise TestbedError(f"{source}: every count is 0, and a design needs a node")
        if twice := [name for name, n in Counter(item.name for item in items).items() if n > 1]:
            raise TestbedError(f"{source}: the name {twice[0]!r} is taken; give each its own")
        largest = [Pick(min(item.most, _MAX_CHECKED), 0) for item in items]
        return cls(tuple(items), Testbed.checked({**content, **_hardware(items, largest)}, source))

    def __iter__(self) -> Iterator[Design]:
        """Every design."""
        for nodes in itertools.product(*map(_picks, self.kinds)):
            variants = (range(len(item.variants)) for item in self.items[len(nodes) :])
            links = itertools.product(*([Pick(1, v) for v in each] for each in variants))
            yield from filter(None, dict.fromkeys(self.tidy((*nodes, *each)) for each in links))

    @property
    def kinds(self) -> list[Item]:
        return [item for item in self.items if item.is_node]

    @property
    def combinations(self) -> int:
        """At least the number of designs: the options of an unused switch count here too."""
        return math.prod(
            (item.most - max(item.fewest, 1) + 1) * len(item.variants) + (item.fewest == 0)
            for item in self.items
        )

    def settings(self) -> dict[str, Any]:
        """All that a checkpoint must recognise."""
        items = [
            vars(item) | {"variants": [(v.options, v.price, v.settings) for v in item.variants]}
            for item in self.items
        ]
        return {"base": testbeds.describe(self.base), "items": items}

    def tidy(self, picks: Sequence[Pick]) -> Design:
        """The design with just the switches that it uses. It is empty if it has no node."""
        design = [pick if pick.number else NONE for pick in picks]
        places = {item.name: i for i, item in enumerate(self.items[:-1]) if not item.is_node}
        used = [i for i, item in enumerate(self.items) if item.is_node and design[i].number]
        if not used:
            return ()
        used.append(len(design) - 1)
        for i in used:  # grows as it is walked
            design[i] = Pick(design[i].number or 1, design[i].variant)
            via = self.items[i].variants[design[i].variant].hardware.via
            if via is not None and places[via] not in used:
                used.append(places[via])
        return tuple(pick if i in used else NONE for i, pick in enumerate(design))

    def price(self, design: Design) -> float:
        """Rounded, so that equal prices compare as equal."""
        return round(sum(map(Item.cost, self.items, design)), 6)

    def nodes(self, design: Design) -> list[tuple[int, Node]]:
        """Each kind of node in the design, after its number."""
        chosen = (
            (pick.number, item.variants[pick.variant].hardware)
            for item, pick in zip(self.items, design, strict=True)
        )
        return [(number, each) for number, each in chosen if number and isinstance(each, Node)]

    def testbed(self, design: Design) -> Testbed:
        names = {
            name
            for item, pick in zip(self.kinds, design, strict=False)
            for name in item.names(pick.number)
        }
        drifts = [
            drift.replace(nodes=drift.nodes and [name for name in drift.nodes if name in names])
            for drift in self.base.drifts
            if drift.nodes is None or names.intersection(drift.nodes)
        ]
        return self.base.replace(**_hardware(self.items, design), drifts=drifts)

    def describe(self, design: Design) -> str:
        """Such as `2 × pi3b (bare, cable) + 1 × pi3b+`. A link is named if it was a choice."""
        parts = []
        for item, (number, variant) in zip(self.items, design, strict=True):
            options = ", ".join(item.variants[variant].options)
            name = f"{item.name} ({options})" if options else item.name
            if number and (item.is_node or options or item.price):
                parts.append(f"{number} × {name}" if item.is_node else name)
        return " + ".join(parts)


def _picks(item: Item) -> list[Pick]:
    counts = range(max(item.fewest, 1), item.most + 1)
    some = [Pick(count, variant) for count in counts for variant in range(len(item.variants))]
    return some if item.fewest else [NONE, *some]


def _hardware(items: Sequence[Item], picks: Sequence[Pick]) -> dict[str, Any]:
    """The nodes, switches and orchestrator, as a testbed file has them."""
    nodes, switches = [], []
    for item, (number, variant) in zip(items[:-1], picks, strict=False):
        settings = item.variants[variant].settings
        if item.is_node:
            nodes += [{**settings, "name": name} for name in item.names(number)]
        elif number:
            switches.append(settings)
    link = items[-1].variants[picks[-1].variant].settings
    return {"nodes": nodes, "switches": switches, ORCHESTRATOR: link}


def _item(entry: Mapping[str, Any], model: type[Uplink], place: str) -> Item:
    own = ["price", "owned", "choices", *["count"] * (model is Node)]
    _check_keys(entry, model, own, place)
    given = {key: entry[key] for key in own if key in entry}
    if isinstance(given.get("owned"), bool):
        given["owned"] = MAX_NODES * given["owned"]
    elif model is Node and type(given.get("owned")) is int and given["owned"] > 1:
        given.setdefault("count", given["owned"])
    offer = _Offer.checked(given, place)
    fewest, most = offer.count.min, min(offer.count.max, MAX_NODES)
    if "price" not in given and most > max(fewest, offer.owned):
        raise TestbedError(f"{place}: needs a price, or owned = true if you have them all")
    groups = [
        [_option(group, *option, model, place) for option in options.items()]
        for group, options in offer.choices.items()
    ]
    keys = Counter(key for group in groups for key in {key for o in group for key in o[2]})
    if twice := [key for key in keys if keys[key] > 1]:
        raise TestbedError(f"{place}: two choices set {twice[0]!r}; make them one choice")
    if math.prod(map(len, groups)) > _MAX_VARIANTS:
        raise TestbedError(f"{place}: its choices combine in over {_MAX_VARIANTS:,} ways")
    variants = []
    for chosen in itertools.product(*groups):
        names = tuple(name for name, _, _ in chosen)
        settings = {key: value for key, value in entry.items() if key not in own}
        for _, _, changes in chosen:
            settings |= changes
        hardware = model.checked(settings, f"{place} with {', '.join(names)}" if names else place)
        variants.append(Variant(names, sum(price for _, price, _ in chosen), settings, hardware))
    name, numbered = entry.get("name", ORCHESTRATOR), "count" in given
    choices = tuple(offer.choices)
    return Item(name, offer.price, offer.owned, fewest, most, numbered, choices, tuple(variants))


def _option(
    group: str, name: str, given: Any, model: type[Uplink], place: str
) -> tuple[str, float, dict[str, Any]]:
    """Its name, price and settings. A bare price stands for setting `group` to `name`."""
    place += f".choices.{group}.{name}"
    changes = dict(given) if isinstance(given, Mapping) else {group: name, "price": given}
    if "name" in changes or "count" in changes:
        raise TestbedError(f"{place}: an option cannot set the name or the count")
    _check_keys(changes, model, ["price"], place)
    return name, _Price.checked({"price": changes.pop("price", 0)}, place).price, changes


def _check_keys(given: Mapping[str, Any], model: type[Uplink], own: list[str], place: str) -> None:
    """The hardware's own check would not suggest a catalogue's keys."""
    keys = [*own, *model.model_fields]
    for key, value in given.items():
        if key not in keys:
            raise TestbedError(f"{place}: unknown key {key!r}; {nearest_key(key, keys)}")
        single = key not in (*own, "throttling", "heat", "background", "failures")
        if single and isinstance(value, list | Mapping):
            raise TestbedError(
                f"{place}.{key}: takes one value; to offer several, write "
                f"choices.{key} = {{ VALUE = PRICE, VALUE = PRICE }}"
            )
