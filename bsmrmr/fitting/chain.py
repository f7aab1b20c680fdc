"""One chain: Python owns the loop, and compiled code does a batch of sweeps at a time."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.fitting.schedule import Schedule
from bsmrmr.sampler.state import FLAG, NORMAL, Model, State
from bsmrmr.sampler.steps.blocks import draw_block, inverse_link
from bsmrmr.sampler.steps.flag_variance import draw_flag_variance
from bsmrmr.sampler.steps.gaps import draw_scores
from bsmrmr.sampler.steps.swaps import swap_predictors
from bsmrmr.sampler.sweep import Moves, run_sweeps

_SETTLING_SWEEPS = 5
_MOST_SWAPS = 16


class Chain:
    """`tick` is told of every batch of sweeps, and may raise to stop the chain."""

    def __init__(
        self,
        rng: np.random.Generator,
        model: Model,
        state: State,
        schedule: Schedule,
        tick: Callable[[int], None],
    ) -> None:
        self.rng, self.model, self.state = rng, model, state
        self.schedule, self.tick = schedule, tick
        self.moves, self.discrete = schedule.moves, deepcopy(schedule.discrete)
        self.step_sizes = np.full(len(model.y), 0.5)
        self.until_block = 1
        self.unkept = np.empty((1, len(state.vector)))

    def settle(self) -> None:
        """Draw ξ alone a few times, so that its start does not drag the parameters."""
        moves = self.moves._replace(parameters=False, overrelaxation=0.0)
        self._sweep(moves, _SETTLING_SWEEPS, self.unkept)

    def burn(self, sweeps: int, early: bool) -> float:
        """Sweep and tune the proposals. Returns the sum of 1/σ_τ² over the sweeps.

        `early`, groups stay on until their rows have found what there is to find, and nothing
        is over-relaxed, which would throw a far start as far to the other side.
        """
        moves, total = self.moves._replace(tune=True), 0.0
        if early:
            moves = moves._replace(switch_groups=False, overrelaxation=0.0)
        while sweeps:
            count = min(sweeps, self.schedule.batch, self.until_block)
            total += self._sweep(moves, count, self.unkept)
            sweeps -= count
            self._learn_curvature()
            self._finish_batch(count, tune=True)
        return total

    def sample(self, draws: int, thin: int, record: Callable[[int, Floats], None]) -> None:
        """Keep one sweep in `thin`. `record` gets the first draw's number and some draws."""
        held = np.empty((int(np.clip(200_000 // len(self.state.vector), 8, 500)), self.unkept.size))
        for first in range(0, draws, len(held)):
            wanted = held[: draws - first]
            self._fill(wanted, thin)
            record(first, wanted)

    def _fill(self, out: Floats, thin: int) -> None:
        done = 0
        while done < len(out) * thin:
            room, (row, into) = min(self.schedule.batch, self.until_block), divmod(done, thin)
            if into or room < thin:
                each, rows = min(room, thin - into), out[row : row + 1]
            else:
                each, rows = thin, out[row : row + room // thin]
            self._sweep(self.moves, each, rows)
            done += each * len(rows)
            self._finish_batch(each * len(rows), tune=False)

    def _sweep(self, moves: Moves, sweeps: int, out: Floats) -> float:
        return run_sweeps(self.rng, self.model, self.state, moves, self.discrete, sweeps, out)

    def _finish_batch(self, sweeps: int, tune: bool) -> None:
        for gaps in self.schedule.gaps:
            draw_scores(self.rng, self.model, self.state, gaps)
        self.until_block -= sweeps
        if not self.until_block:
            self.until_block = self.schedule.block_every
            self._swap()
            for r, step_size in enumerate(self.step_sizes):
                chance = draw_block(self.rng, self.model, self.state, r, step_size)
                if tune:
                    self.step_sizes[r] = np.clip(
                        step_size * np.exp(0.6 * (chance - 0.75)), 0.01, 0.8
                    )
                if self.rng.random() < self.schedule.flag_draws[r]:
                    draw_flag_variance(self.rng, self.model, self.state, r)
                self.tick(0)
        self.tick(sweeps)

    def _swap(self) -> None:
        """Pairs are drawn at random: exact copies would otherwise trade places like clockwork."""
        if collinear := self.schedule.collinear:
            count = self.rng.binomial(min(len(collinear), _MOST_SWAPS), 0.5)
            for pair in self.rng.integers(len(collinear), size=count):
                swap_predictors(self.rng, self.model, self.state, collinear[pair])

    def _learn_curvature(self) -> None:
        data, latents = self.model.data, self.state.latents
        for r in np.flatnonzero(data.family != NORMAL):
            mean = inverse_link(data.family[r], latents.link[r])
            variance = mean * (1.0 - mean) if data.family[r] == FLAG else mean
            latents.curvature[r] += 0.2 * (data.seen[r] * variance - latents.curvature[r])
