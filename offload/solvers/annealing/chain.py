"""One annealing chain: its temperature, and the price that it puts on missed limits."""

import math

import numpy as np

from offload.plans.layout import Layout
from offload.problems.structure import Structure
from offload.solvers.annealing.packing import Blocks, Rules
from offload.solvers.annealing.scoring import NEAR_MISS, USUAL, compromise
from offload.solvers.annealing.sharing import Sharing
from offload.solvers.annealing.state import Score, new_candidate, new_changes, new_times
from offload.solvers.annealing.walk import Acceptance, ChainState, walk
from offload.solvers.inner import new_stream

_UNSCORED = Score(math.inf, 0.0, 0.0, math.inf, 0.0, 3)
_WEIGHTS = (0.3, 3000.0)

# With no plan within the risks by this point, the rest of the run seeks the best compromise.
_GIVE_UP = 0.6

_HOT, _COLD = 0.04, 0.002


class Annealer:
    batch = 512

    def __init__(
        self,
        structure: Structure,
        data: Blocks,
        rules: Rules,
        generator: np.random.Generator,
        sharing: Sharing | None = None,
    ) -> None:
        tasks, nodes = structure.allowed.shape
        self._problem = (structure, data, rules, sharing)
        self.state = ChainState(
            new_candidate(tasks, nodes),
            new_candidate(tasks, nodes),
            new_times(data, rules),
            new_changes(structure),
            Layout(np.zeros(tasks, np.int64), np.zeros(tasks, np.int64)),
            np.zeros(tasks),
            np.zeros(tasks, np.int64),
            new_stream(generator),
        )
        self.scores = (_UNSCORED, _UNSCORED)
        self._prices = USUAL
        self._progress = 0.0

    @property
    def best(self) -> Layout:
        return Layout(*(array.copy() for array in self.state.best))

    @property
    def rank(self) -> tuple[int, float]:
        """The best plan's rank; lower is better."""
        best = self.scores[1]
        return best.grade, best.merit

    @property
    def value(self) -> float:
        """The best plan's objective, or inf if it misses a limit."""
        return math.inf if self.scores[1].grade else self.scores[1].value

    def adopt(self, layout: Layout) -> None:
        """Go on from `layout`, which becomes the best plan if it is."""
        now, trial = self.state.now, self.state.trial
        trial.cells[:] = now.cells
        trial.order[:], trial.node[:] = layout
        trial.place[layout.order] = np.arange(len(layout.order))
        now.previous[:] = -2  # unlike any plan's, so that every task counts as changed
        if self.scores[1] is _UNSCORED:
            self.state.best.order[:], self.state.best.node[:] = layout
        self._walk(0.0, 0)

    def advance(self, moves: int, progress: float, planned: float) -> None:
        """Make `moves` moves at `progress` (0 to 1) of a run of about `planned` moves."""
        self._reweigh(progress)
        self._walk(self._temperature(progress, planned), moves)

    def _walk(self, temperature: float, moves: int) -> None:
        acceptance = Acceptance(temperature, self._prices)
        self.scores = walk(*self._problem, self.state, acceptance, self.scores, moves)

    def _temperature(self, progress: float, planned: float) -> float:
        """In shares of the objective. A short run starts cooler: it has no time to recover."""
        structure, _, rules, _ = self._problem
        tasks, nodes = structure.allowed.shape
        task_share = min(1.0, max(nodes, 4) / tasks)
        thoroughness = min(1.0, planned / (2000 * tasks * nodes))
        hot, cold = _HOT * thoroughness**0.5, _COLD * thoroughness**0.5
        if not rules.screens:
            hot *= 4
        return float(task_share * hot * (cold / hot) ** progress)

    def _reweigh(self, progress: float) -> None:
        """Raise the price of a miss while the chain misses a limit, and lower it while not."""
        current, best = self.scores
        elapsed, self._progress = progress - self._progress, progress
        if best.grade == 2 and progress >= _GIVE_UP:
            final = USUAL if best.chance <= NEAR_MISS else compromise(len(self.state.keys))
            if self._prices != final:
                self._prices = final
                self.adopt(self.best)
            return
        step = math.exp(min(0.7, 30 * abs(elapsed)))
        weight = self._prices.hazard * step if current.grade else self._prices.hazard / step
        weight = min(max(weight, _WEIGHTS[0]), _WEIGHTS[1])
        self._prices = USUAL._replace(deadline=weight, hazard=weight)
