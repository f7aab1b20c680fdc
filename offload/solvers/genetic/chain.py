"""One population: how large it is, and how varied it is kept."""

import math

import numpy as np

from offload.plans.layout import Layout
from offload.solvers.genetic.breeding import Members, Settings, breed
from offload.solvers.genetic.schedules import ANY_NODE, Project, new_schedule
from offload.solvers.inner import new_stream
from offload.solvers.ranks import by_falling_rank, upward_ranks

# A child costs about as much as this many moves of the other searches.
_MOVES_A_CHILD = 16

# The members are this multiple of the root of the children to come, within these limits.
_SIZE, _FEWEST, _MOST = 0.4, 4, 300

# Until this share of the run the population grows, by HEFT's lists for durations with this noise.
_GROWING, _NOISE = 0.15, 0.4

# Members are first kept this far apart, as a share of how far such lists are. It falls to 0.
_SPACING = 0.35


class Breeder:
    batch = 1024

    def __init__(self, project: Project, generator: np.random.Generator) -> None:
        self._project, self._generator = project, generator
        order, node = np.zeros((2, _MOST, len(project.seconds)), np.int64)
        self._members = Members(order, node, np.zeros(order.shape), np.full(_MOST, np.inf))
        self._child = new_schedule(project.structure)
        self._scratch = np.zeros(len(project.seconds), np.bool_), new_stream(generator)
        self._settings = Settings(_FEWEST, 0.0)
        self._distances_s: list[float] = []  # from each random schedule to the one before it
        self._moves = 0

    @property
    def best(self) -> Layout:
        place = self._members.makespan.argmin()
        return Layout(self._members.order[place].copy(), self._members.node[place].copy())

    @property
    def rank(self) -> tuple[int, float]:
        return 0, math.log(self.value + 1e-30)

    @property
    def value(self) -> float:
        return float(self._members.makespan.min())

    def adopt(self, layout: Layout) -> None:
        self._child.order[:], self._child.node[:] = layout
        self._breed(0)

    def advance(self, moves: int, progress: float, planned: float) -> None:
        children, self._moves = divmod(self._moves + moves, _MOVES_A_CHILD)
        size, fresh = self._settings.size, 0
        if progress < _GROWING:
            size = max(size, min(_MOST, round(_SIZE * math.sqrt(planned / _MOVES_A_CHILD))))
            fresh = min(children, size - len(self._distances_s))
        usual_s = sum(self._distances_s) / max(len(self._distances_s), 1)
        self._settings = Settings(size, _SPACING * usual_s * (1 - progress))
        for _ in range(fresh):
            last = self._child.start.copy()
            self.adopt(self._random())
            self._distances_s.append(float(np.abs(self._child.start - last).mean()))
        if children > fresh:
            self._breed(children - fresh)

    def _breed(self, children: int) -> None:
        breed(self._project, self._members, self._child, self._settings, children, *self._scratch)

    def _random(self) -> Layout:
        structure, seconds, _ = self._project
        noise = self._generator.lognormal(0, _NOISE, (len(seconds), 1))
        order = by_falling_rank(structure, upward_ranks(structure, seconds * noise))
        return Layout(order, np.full(len(order), ANY_NODE))
