"""`compare`: train the strategies, and run each on the same random numbers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from offload.errors import InputError
from offload.problems.arrays import check_count
from sim.comparison import catalogue
from sim.comparison.catalogue import Recipe
from sim.comparison.replications import Comparison, replicate
from sim.comparison.testbeds import DEFAULT, describe
from sim.comparison.training import Training
from sim.runner import Progress, Runner, no_progress
from sim.spec.testbed import Testbed

if TYPE_CHECKING:
    from offload import Forecaster


def compare(
    testbed: Testbed | Mapping[str, Testbed],
    strategies: Mapping[str, Recipe] | Iterable[Recipe],
    replications: int = 100,
    seed: int = 0,
    *,
    risk: float = 0.05,
    forecaster: Forecaster | str | os.PathLike[str] | None = None,
    train_on: Testbed | None = None,
    learn_every: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Simulate strategies on testbeds under common random numbers, as `fogcast compare` does.

    A simulation that fails is listed in `failures` with a warning, and the rest go on. If all fail,
    that is an error.

    Args:
        testbed: One, or several by name.
        strategies: By name, or a list. Each is a built-in strategy's name, a class or function that
            makes a strategy, or a strategy to be copied. Parameters named `history`, `forecaster`,
            `risk` or `learn_every` are filled in.
        forecaster: A fitted one or its file, in place of a fit to `training_history(testbed)`.
        train_on: The testbed on which strategies learn; by default, the one that they run on.
        jobs: How many processes; by default, one for each core.
        scheduler: The address of a Dask scheduler, whose workers then run the simulations.
        checkpoint: A folder for finished simulations, from which a repeated call goes on. It is
            emptied once all have succeeded.
        progress: Gets a step's label and length, and gives a context whose value counts the work.
    """
    testbeds = dict(testbed) if isinstance(testbed, Mapping) else {DEFAULT: testbed}
    for each in (*(testbeds.values() or [testbeds]), *filter(None, [train_on])):
        if not isinstance(each, Testbed):
            raise InputError(f"expected a sim.Testbed, not {each!r:.60}; see Testbed.load")
    recipes, seed = _named(strategies), check_count("seed", seed, 0)
    replications = check_count("replications", replications, 1)
    learn_every = None if learn_every is None else check_count("learn_every", learn_every, 0)
    jobs = None if jobs is None else check_count("jobs", jobs, 1)
    model = Path(forecaster) if isinstance(forecaster, str | os.PathLike) else forecaster
    training = Training(seed, risk, learn_every, model)
    runner = Runner(None if checkpoint is None else Path(checkpoint), jobs, scheduler, progress)
    runner.open(
        {
            "testbeds": {name: describe(each) for name, each in testbeds.items()},
            "train_on": train_on and describe(train_on),
            **training.describe(),
        }
    )
    shared = train_on and training.supply(train_on, recipes.values(), progress)
    supplies = {
        name: shared or training.supply(each, recipes.values(), progress)
        for name, each in testbeds.items()
    }
    comparison = replicate(testbeds, recipes, supplies, replications, seed, runner)
    if comparison.batches.empty:
        raise InputError("\n".join(comparison.failures))
    for failure in comparison.failures:
        warnings.warn(failure, FailureWarning, stacklevel=2)
    if not comparison.failures:
        runner.close()
    return comparison


class FailureWarning(UserWarning):
    """A strategy failed in some replications."""


def _named(strategies: Mapping[str, Recipe] | Iterable[Recipe]) -> dict[str, Recipe]:
    if isinstance(strategies, Mapping):
        pairs = [(str(name), recipe) for name, recipe in strategies.items()]
    elif isinstance(strategies, Iterable) and not isinstance(strategies, str):
        pairs = [(catalogue.name_of(recipe), recipe) for recipe in strategies]
    else:
        raise InputError(f"strategies must be a list, or a mapping by name, not {strategies!r:.60}")
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError("strategies needs one or more, with different names; give them by name")
    for _, recipe in pairs:
        catalogue.needs(recipe)  # A wrong one is refused before anything is written.
    return dict(pairs)
