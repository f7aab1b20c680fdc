"""Strategies by name: the built-in ones, and a user's own as `module:name` or `file.py:name`."""

from __future__ import annotations

import copy
import functools
import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import cloudpickle
import pandas as pd

from offload import strategies
from offload.errors import InputError

if TYPE_CHECKING:
    from offload import Forecaster, Strategy

# A strategy's name; or a class or function that makes one; or a strategy, of which copies are used.
Recipe = Any


@dataclass(frozen=True)
class Supplies:
    """What a strategy is given, if its constructor has a parameter of that name."""

    history: pd.DataFrame | None = None
    forecaster: Forecaster | None = None
    risk: float = 0.05
    learn_every: int | None = None


def _planning(kind: str, *method: str) -> Callable[..., Strategy]:
    def make(forecaster: Forecaster, risk: float, learn_every: int | None) -> Strategy:
        made: Strategy = getattr(strategies, kind)(
            forecaster, *method, risk=risk, learn_every=learn_every
        )
        return made

    return make


BUILT_IN: dict[str, Callable[..., Strategy]] = {
    "random": strategies.Random,
    "round-robin": strategies.RoundRobin,
    "time-balanced": strategies.TimeBalanced,
    "closest": strategies.Closest,
    "guarded": strategies.Guarded,
    "heft": _planning("Planned", "heft"),
    "sheft": _planning("Planned", "sheft"),
    "chance": _planning("Chance"),
    "gated": _planning("Gated"),
}


def is_built_in(recipe: Recipe) -> bool:
    return isinstance(recipe, str) and recipe in BUILT_IN


def needs(recipe: Recipe) -> set[str]:
    """The supplies that a strategy asks for. An unknown name is an error."""
    maker = _find(recipe)
    if _is_instance(maker):
        return set()
    return set(inspect.signature(maker).parameters) & set(Supplies.__dataclass_fields__)


def make(recipe: Recipe, supplies: Supplies) -> Strategy:
    """A new strategy, which remembers nothing of any other simulation."""
    maker, name = _find(recipe), name_of(recipe)
    try:
        if _is_instance(maker):
            made: Strategy = copy.deepcopy(maker)
        else:
            made = maker(**{key: getattr(supplies, key) for key in needs(recipe)})
    except Exception as error:
        raise InputError(f"cannot make strategy {name!r}: {_describe(error)}") from error
    if not callable(getattr(made, "decide", None)):
        raise InputError(f"{name} is no strategy: it needs a method decide(self, view)")
    return made


def fingerprint(recipe: Recipe) -> str:
    """Changes when a user's strategy does, or the file that holds it."""
    if not isinstance(recipe, str):
        return hashlib.sha256(cloudpickle.dumps(recipe)).hexdigest()
    file = None if recipe in BUILT_IN else _module(recipe.rpartition(":")[0]).__file__
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file else recipe


def name_of(recipe: Recipe) -> str:
    if isinstance(recipe, str):
        return recipe
    return str(getattr(recipe, "name", getattr(recipe, "__name__", type(recipe).__name__)))


def _is_instance(maker: Any) -> bool:
    return hasattr(maker, "decide") and not isinstance(maker, type)


def _find(recipe: Recipe) -> Any:
    if not isinstance(name := recipe, str):
        if callable(recipe) or _is_instance(recipe):
            return recipe
        raise InputError(f"{recipe!r:.60} is no strategy: it needs a method decide(self, view)")
    if name in BUILT_IN:
        return BUILT_IN[name]
    place, _, attribute = name.rpartition(":")
    if not place:
        raise InputError(
            f"unknown strategy {name!r}; choose from {', '.join(BUILT_IN)}, "
            "or give your own as file.py:Name or module:Name"
        )
    module = _module(place)
    maker = getattr(module, attribute, None)
    if not (callable(maker) or _is_instance(maker)):
        found = [key for key, value in vars(module).items() if hasattr(value, "decide")]
        raise InputError(
            f"{place} has no strategy {attribute!r}; "
            + (f"it has {', '.join(found)}" if found else "it needs a class with a decide method")
        )
    return maker


def _module(place: str) -> ModuleType:
    try:
        if place.endswith(".py"):
            path = Path(place).resolve()
            return _load_file(path, path.read_bytes())
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        return importlib.import_module(place)
    except Exception as error:
        raise InputError(f"cannot load {place}: {_describe(error)}") from error


@functools.cache
def _load_file(path: Path, source: bytes) -> ModuleType:
    """Run a file once for each content that it has, with its neighbours importable."""
    module = ModuleType(f"fogcast_strategy_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
