"""The search: designs race on common random numbers, and a model proposes new ones."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from sim.designs.bounds import Floats
from sim.designs.candidates import Candidates
from sim.designs.catalogue import Design
from sim.designs.trials import Estimate, Goal, Trials

# In each round, the designs that get a first run and those that get more. Neither depends on the
# number of cores, so that the answer does not.
_NEW, _RACED = 8, 4
_LEAST_CHANCE = 0.01  # a design that the model gives less is not tried
_AS_GOOD = 1.01  # a ratio of times
# Of all runs: how many a design begins with, and how many one on the front gets.
_OPENING_SHARE, _FRONT_SHARE = 0.05, 0.2


class Search:
    """Each method takes the most runs that it may begin, and counts them with `advance`."""

    def __init__(self, trials: Trials, rng: np.random.Generator) -> None:
        self.trials, self.estimates = trials, trials.estimates
        self.price = trials.job.catalogue.price
        self._opening = math.ceil(_OPENING_SHARE * trials.enough)
        self.candidates = Candidates(trials.job.catalogue, trials.bounds, trials.job.risk, rng)

    def cheapest(
        self,
        goal: Goal,
        budget: float,
        advance: Callable[[int], None],
        below: float = math.inf,
        passed: Collection[Design] = (),
    ) -> Design | None:
        """The cheapest design that keeps the goal and is not `passed`; among equals, the fastest.

        The leader and its cheaper rivals have their runs doubled until each is out or has had all.
        """
        end = self.trials.runs + budget
        while True:
            field = {
                design: estimate
                for design, estimate in self.estimates.items()
                if design not in passed and self.price(design) < below and goal.possible(estimate)
            }
            kept = [design for design in field if goal.kept(field[design])]
            leader = min(kept, key=lambda d: (self.price(d), field[d].time_s), default=None)
            ceiling = below if leader is None else self.price(leader)
            rivals = [design for design in field if self.price(design) < ceiling]
            rivals.sort(key=lambda design: goal.errors_late(field[design]))
            new = self._promising(goal, ceiling, leader) if self.trials.runs < end else []
            raced = [d for d in [leader, *rivals] if d is not None and not field[d].complete]
            # A leader that a new design may yet displace is not worth all its runs.
            raced = [d for d in raced if not (new and field[d].runs * 4 > self.trials.enough)]
            if self.trials.runs >= end or not (new or raced):
                return leader
            wanted = {design: 2 * field[design].runs for design in raced[:_RACED]}
            self._extend(dict.fromkeys(new, self._opening) | wanted, advance)

    def explore(self, goal: Goal, budget: float, advance: Callable[[int], None]) -> None:
        """Try what the model puts on the front, at any deadline, then run the front some more."""
        candidates, begun = self.candidates, self.trials.runs
        if not self.estimates:
            self._extend(dict.fromkeys(self._first(), self._opening), advance)
        while self.trials.runs < begun + budget / 2:
            self._widen(self.front(goal.risk))
            _, time_s, energy_j, safe = candidates.predict(self.estimates, goal)
            untried = self._untried()
            # Where no design seems safe, the safest are the ones to look at.
            places = np.flatnonzero(safe >= min(0.5, safe.max()))
            points = np.column_stack([candidates.prices, time_s, energy_j])[places]
            places = places[unbeaten(points)]
            places = places[untried[places]]
            if not len(places) and untried.sum() <= _NEW:
                places = np.flatnonzero(untried)
            if not len(places):
                break
            fastest_first = places[np.argsort(time_s[places], kind="stable")]
            self._extend(dict.fromkeys(self._spaced(fastest_first), self._opening), advance)
        enough = math.ceil(_FRONT_SHARE * self.trials.enough)
        while self.trials.runs < begun + budget:
            front = [d for d in self.front(goal.risk) if self.estimates[d].runs < enough]
            if not front:
                break
            front.sort(key=lambda design: self.estimates[design].runs)
            self._extend(
                {d: min(2 * self.estimates[d].runs, enough) for d in front[:_NEW]}, advance
            )

    def front(self, risk: float) -> list[Design]:
        """The designs tried, within the hazards' limits, that none of those beats on all of price,
        time and energy."""
        safe = {d: e for d, e in self.estimates.items() if e.hazard <= risk and e.time_s < math.inf}
        points = np.array([(self.price(d), e.time_s, e.energy_j) for d, e in safe.items()])
        designs = list(safe)
        return [designs[place] for place in unbeaten(points.reshape(-1, 3))]

    def count(self, goal: Goal, price: float) -> dict[str, int]:
        """What became of the designs that cost less than `price`."""
        candidates, untried = self.candidates, self._untried()
        cheaper, allowed = candidates.prices < price, candidates.allowed(goal)
        left = [e for d, e in self.estimates.items() if self.price(d) < price and not e.complete]
        return {
            "designs": candidates.total,
            "considered": len(untried),
            "screened": len(self.estimates),
            "cheaper": int(cheaper.sum()),
            "cheaper_out_by_bounds": int((cheaper & untried & ~allowed).sum()),
            "cheaper_passed_over": int((cheaper & untried & allowed).sum()),
            "cheaper_open": sum(map(goal.possible, left)),
        }

    def _promising(self, goal: Goal, ceiling: float, leader: Design | None) -> list[Design]:
        """The untried designs with the greatest expected saving."""
        candidates = self.candidates
        self._widen([leader] if leader else [])
        open_ = self._untried() & candidates.allowed(goal) & (candidates.prices < ceiling)
        if not open_.any():
            return []
        chance = candidates.predict(self.estimates, goal)[0]
        # A model of a few designs is not trusted to pass any over.
        open_ &= (chance >= _LEAST_CHANCE) | (len(self.estimates) < 4 * _NEW)
        saving = min(ceiling, 2 * candidates.prices.max() + 1) - candidates.prices
        places = np.flatnonzero(open_)
        best = places[np.argsort(-(chance * saving)[places], kind="stable")]
        return [candidates.designs[place] for place in best[:_NEW]]

    def _first(self) -> list[Design]:
        """With no model yet: designs from the cheapest to the dearest, more of them cheap."""
        places = np.argsort(self.candidates.prices, kind="stable")
        if len(places) > _NEW:
            ranks = np.geomspace(1, len(places) - _NEW + 1, _NEW).astype(int) - 1
            places = places[ranks + np.arange(_NEW)]
        return [self.candidates.designs[place] for place in places]

    def _spaced(self, places: NDArray[np.intp]) -> list[Design]:
        ranks = np.unique(np.linspace(0, len(places) - 1, _NEW).astype(int))
        return [self.candidates.designs[place] for place in places[ranks]]

    def _widen(self, designs: list[Design]) -> None:
        if not self.candidates.listed:
            self.candidates.add(near for each in designs for near in self.candidates.around(each))

    def _untried(self) -> NDArray[np.bool_]:
        untried = np.ones(len(self.candidates.designs), bool)
        untried[[self.candidates.places[design] for design in self.estimates]] = False
        return untried

    def _extend(self, wanted: Mapping[Design, int], advance: Callable[[int], None]) -> None:
        before = self.trials.runs
        self.trials.extend(wanted)
        advance(self.trials.runs - before)


def nearest(
    estimates: Mapping[Design, Estimate], risk: float, price: Callable[[Design], float]
) -> Design:
    """The fastest design within the hazards' limits, or of the least outside them; or a cheaper
    one that is as good as that."""
    excess = {d: (e.time_s == math.inf, max(e.hazard, risk)) for d, e in estimates.items()}
    least = min(excess.values())
    times = {design: estimates[design].time_s for design in excess if excess[design] == least}
    fastest_s = min(times.values())
    return min((design for design in times if times[design] <= _AS_GOOD * fastest_s), key=price)


def unbeaten(points: Floats) -> list[int]:
    """The rows that no other is at most equal to in every column; of equal rows, the first."""
    left, front = np.lexsort(points.T[::-1]), []
    while len(left):
        front.append(int(left[0]))
        left = left[(points[left] < points[left[0]]).any(axis=1)]
    return front
