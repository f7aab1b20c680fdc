"""The nodes to plan on, as a user writes them: `4`, or `small=3,large`."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from offload.errors import InputError
from offload.formats import limits

_COUNT = re.compile(r"[0-9]{1,12}")
_COPIES = re.compile(rf"(.+?)\s*=\s*({_COUNT.pattern})", re.DOTALL)


def parse_nodes(given: Iterable[str] | int | None, known: Collection[str] = ()) -> dict[str, str]:
    """Each node's name, and the node of the log that it is like. `known` are the log's nodes.

    A name that the log has is always that node, even if it looks like a count or holds a comma.
    """
    if given is None:
        if not known:
            raise InputError("there are no nodes to plan on; give their number with `nodes=N`")
        return {node: node for node in known}
    if isinstance(given, Iterable) and not isinstance(given, str):
        names = list(given)
        if not names or len(set(names)) < len(names):
            raise InputError(f"`nodes` must be a list of different names, not {names!r}")
        return {name: name for name in names}
    text = str(given).strip()
    if text not in known and _COUNT.fullmatch(text):
        if len(known) > 1:
            first, second, *_ = known
            raise InputError(
                f"`nodes={text}` does not say which of the model's {len(known)} nodes are meant; "
                f"name them, as in `nodes={f'{first}={text},{second}'!r}`"
            )
        return _copies(next(iter(known), "node"), int(text))
    nodes: dict[str, str] = {}
    for part in [text] if text in known else map(str.strip, text.split(",")):
        copies = None if part in known else _COPIES.fullmatch(part)
        named = _copies(copies[1], int(copies[2])) if copies else {part: part}
        if not part or not nodes.keys().isdisjoint(named):
            raise InputError(f"`nodes={text!r}` has an empty name or one name twice")
        nodes |= named
        limits.check("`nodes`", len(nodes), limits.NODES, "nodes")
    return nodes


def _copies(name: str, count: int) -> dict[str, str]:
    if not count:
        raise InputError(f"`nodes` asks for 0 of {name!r}; ask for 1 or more")
    limits.check("`nodes`", count, limits.NODES, "nodes")
    return {f"{name}-{number}": name for number in range(1, count + 1)}
