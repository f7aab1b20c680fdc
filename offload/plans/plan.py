"""A plan: which tasks each node runs, and in what order."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from offload.errors import InputError, blaming
from offload.plans.storage import read_sequences, write_sequences


@dataclass(frozen=True, init=False)
class Plan:
    """`sequences` is {node: [task, ...]}, in running order. An idle node may be left out."""

    sequences: dict[Any, list[Any]]

    def __init__(self, sequences: Mapping[Any, Iterable[Hashable]]) -> None:
        if not isinstance(sequences, Mapping):
            raise InputError(f"a plan maps each node to its tasks; got {type(sequences).__name__}")
        lists = {}
        seen: dict[Hashable, Hashable] = {}
        for node, tasks in sequences.items():
            if isinstance(tasks, str | set | frozenset) or not isinstance(tasks, Iterable):
                raise InputError(f"the plan needs a list of tasks for node {node!r}, not {tasks!r}")
            lists[node] = list(tasks)
            for task in lists[node]:
                try:
                    repeated = task in seen
                except TypeError:
                    raise InputError(f"task {task!r} on node {node!r} is not hashable") from None
                if repeated:
                    raise InputError(
                        f"the plan runs task {task!r} twice, on {seen[task]!r} and on {node!r}"
                    )
                seen[task] = node
        object.__setattr__(self, "sequences", lists)

    @property
    def assignment(self) -> dict[Any, Any]:
        """{task: node}."""
        return {task: node for node, tasks in self.sequences.items() for task in tasks}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. Names may be strings, numbers, None, or tuples of those."""
        write_sequences(self.sequences, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Plan":
        sequences = read_sequences(path)
        with blaming(os.fspath(path)):
            return cls(sequences)
