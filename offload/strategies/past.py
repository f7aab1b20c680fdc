"""Learning from a history once, however many strategies start from it."""

from __future__ import annotations

import copy
import hashlib
import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

import cloudpickle

from offload.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")


class Past:
    """A history's `needed` columns and any of the `others`, as they are now."""

    def __init__(self, history: pd.DataFrame, needed: Sequence[str], others: Sequence[str]) -> None:
        if missing := [name for name in needed if name not in history]:
            raise InputError(f"the history needs a column {missing[0]!r}")
        wanted = {*needed, *others}
        places = [place for place, name in enumerate(history.columns.tolist()) if name in wanted]
        self._content = cloudpickle.dumps(history.take(places, axis=1))

    def learned(self, learn: Callable[..., T], *options: Hashable) -> T:
        """The caller's own copy of `learn(history, *options)`, which must depend on nothing else.

        It is remembered by the history's content, so a frame that has changed is read again.
        """
        kept = _kept(hashlib.sha256(self._content).digest(), learn, options)
        if not kept:
            kept.append(learn(pickle.loads(self._content), *options))
        own: T = copy.deepcopy(kept[0])
        return own


@lru_cache(maxsize=32)
def _kept(*key: Hashable) -> list[Any]:
    """The place for one result. Unlike a cache on the history itself, it does not hold that."""
    return []


class Latest(deque[T]):
    """The latest `maxlen` values. They must be immutable, since copies share them."""

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()


def latest_by_key(count: int) -> dict[Any, Latest[Any]]:
    """A new key has no values yet."""
    return defaultdict(partial(Latest, maxlen=count))
