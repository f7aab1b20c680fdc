"""The sample-average model for nodes with capacities.

The order of starting is one for all scenarios. Which earlier tasks are still running as a task
starts is chosen in each scenario, and they must fit beside it. Use only rises at a start, so
nothing else needs checking.
"""

from collections import defaultdict

import numpy as np

from offload.problems.arrays import Floats
from offload.problems.resources import FULL
from offload.solvers.exact.model import Model


class SharingModel(Model):
    def _order_pairs(self) -> None:
        """Tasks that start together could each precede the next in a ring, were they not ranked."""
        super()._order_pairs()
        program, edges, tasks = self._program, self._problem.structure.edges, len(self._runs_on)
        self._ranks = ranks = [program.real(0, tasks - 1) for _ in range(tasks)]
        for parent, child in zip(edges.parent, edges.child, strict=True):
            program.at_most([(ranks[parent], 1), (ranks[child], -1)], -1)
        for (first, second), precedes in self._precedes.items():
            program.at_most([(ranks[first], 1), (ranks[second], -1), (precedes, tasks)], tasks - 1)

    def _places(self, values: Floats) -> Floats:
        return values[self._ranks]

    def _keep_apart(self, draw: int) -> None:
        program, structure = self._program, self._problem.structure
        start, finish = self._start[draw], self._finish[draw]
        beside: dict[int, dict[int, int]] = defaultdict(dict)
        for (first, second), precedes in self._precedes.items():
            slack = self._latest(draw, first) - self._numbers.heads[draw, second]
            if slack <= 0:
                continue
            terms = [(start[second], -1.0), (precedes, slack)]
            fit = (structure.shares[first] + structure.shares[second] <= FULL).all(axis=1)
            if (fit & structure.allowed[first] & structure.allowed[second]).any():
                program.at_most([(start[first], 1), *terms], slack)
                beside[second][first] = program.binary()
                terms.append((beside[second][first], -slack))
            program.at_most([(finish[first], 1), *terms], slack)
        for task, others in beside.items():
            self._fit(task, others)

    def _fit(self, task: int, others: dict[int, int]) -> None:
        """`others` holds, for each task, whether it is running as this one starts."""
        shares = self._problem.structure.shares
        for node, runs_here in self._runs_on[task].items():
            for held, own in zip(shares[list(others), node].T, shares[task, node], strict=True):
                if (excess := held.sum() + own - FULL) > 0:
                    terms = [*zip(others.values(), held, strict=True), (runs_here, excess)]
                    self._program.at_most(terms, float(np.sum(held)))
