"""The designs that a search may try, and a model that says which to try next."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor

from sim.designs.bounds import Bounds, Floats
from sim.designs.catalogue import Catalogue, Design, Item, Pick
from sim.designs.trials import Estimate, Goal, quantile
from sim.spec.testbed import Node

# A catalogue of more designs is sampled, and then searched around the best ones.
MOST_LISTED = 20_000
_TREES = 40
_NOISE = 0.04  # of the logarithm of a time from one run, which the trees' spread leaves out
_NEVER = 10.0  # stands in for the ratio of an infinite time to its bound


class Candidates:
    """Lists in step with `designs`: the price, the bounds, and the features for the model."""

    def __init__(
        self, catalogue: Catalogue, bounds: Bounds, risk: float, rng: np.random.Generator
    ) -> None:
        self.catalogue, self._bounds, self._risk = catalogue, bounds, risk
        self.designs: list[Design] = []
        self.places: dict[Design, int] = {}
        self.prices = self.floors_s = self.memory_floors = np.empty(0)
        self._features: list[list[float]] = []
        # Of a kind of node, more than there are tasks would stand idle.
        self._items = tuple(
            replace(item, most=max(item.fewest, min(item.most, bounds.tasks)))
            for item in catalogue.items
        )
        useful = replace(catalogue, items=self._items)
        self.listed = useful.combinations <= MOST_LISTED
        self.add(useful if self.listed else self._sample(rng))
        whole = self.listed and useful.combinations == catalogue.combinations
        self.total = len(self.designs) if whole else catalogue.combinations

    def add(self, designs: Iterable[Design]) -> None:
        rows = []
        for design in designs:
            if design and design not in self.places:
                nodes, price = self.catalogue.nodes(design), self.catalogue.price(design)
                chain, load = self._bounds.chain_s(nodes), self._bounds.load_s(nodes)
                floor_s = max(quantile(np.maximum(chain, load), self._risk), 1e-9)
                rows.append((price, floor_s, self._bounds.memory_exceeded(nodes)))
                self.places[design] = len(self.designs)
                self.designs.append(design)
                busy = load.sum() / max(chain.sum(), 1e-9)
                self._features.append([floor_s, busy, *self._describe(design)])
        if rows:
            old = (self.prices, self.floors_s, self.memory_floors)
            self.prices, self.floors_s, self.memory_floors = np.hstack([old, np.transpose(rows)])

    def around(self, design: Design) -> Iterator[Design]:
        """Designs with a node more or less, one node in place of another, or another variant."""
        steps = [
            (i, each) for i, item in enumerate(self._items) for each in _steps(item, design[i])
        ]
        fewer = [(i, each) for i, each in steps if each.number < design[i].number]
        for changes in (dict([step, other]) for step in steps for other in [step, *fewer]):
            yield self.catalogue.tidy([changes.get(i, pick) for i, pick in enumerate(design)])

    def allowed(self, goal: Goal) -> np.ndarray:
        """Which designs the bounds do not rule out."""
        allowed: np.ndarray = (self.floors_s <= goal.deadline_s) & (self.memory_floors <= goal.risk)
        return allowed

    def predict(self, estimates: Mapping[Design, Estimate], goal: Goal) -> tuple[Floats, ...]:
        """For every design: its chance to keep the goal, its time, its energy, and its chance to
        keep the hazards' limits.

        Extremely randomised trees learn by how much the designs tried exceeded their bounds.
        """
        features = np.array(self._features, np.float32)
        tried = [self.places[design] for design in estimates]
        watts = features[:, 2].astype(float) + 1e-9
        time_s, energy_j, hazard = np.transpose(
            [(each.time_s, each.energy_j, each.hazard) for each in estimates.values()]
        )
        slower = np.clip(time_s / self.floors_s[tried], 1, _NEVER)
        targets = [
            np.log(slower),
            np.log(np.maximum(energy_j / (watts * self.floors_s)[tried], 1e-9)),
            np.minimum(hazard / (4 * goal.risk), 1) / 4,  # scaled to weigh like the others
        ]
        forest = ExtraTreesRegressor(_TREES, max_features=0.5, random_state=0)
        forest.fit(
            features[tried], np.transpose(targets), [e.runs**0.5 for e in estimates.values()]
        )
        slow, energy, unsafe = np.transpose(
            [tree.predict(features) for tree in forest.estimators_], (2, 0, 1)
        )
        times_s = self.floors_s * np.exp(slow.mean(axis=0))
        spread = np.hypot(slow.std(axis=0), _NOISE)
        safe = ((unsafe <= 1 / 8).sum(axis=0) + 1) / (_TREES + 1)
        chance = stats.norm.cdf(np.log(goal.deadline_s / times_s) / spread) * safe
        return chance, times_s, watts * self.floors_s * np.exp(energy.mean(axis=0)), safe

    def _describe(self, design: Design) -> list[float]:
        """Idle power first. Means and extremes of the hardware carry over between kinds."""
        nodes = self.catalogue.nodes(design)
        total = sum(number for number, _ in nodes)
        features = [sum(number * node.idle_w for number, node in nodes), total]
        traits = [
            (node.speed * node.clock_mhz, node.bandwidth_mbit, node.memory_mib, _rise_c(node))
            for _, node in nodes
        ]
        for values in zip(*traits, strict=True):
            mean = sum(n * value for (n, _), value in zip(nodes, values, strict=True)) / total
            features += [min(values), mean, max(values)]
        for item, pick in zip(self._items, design, strict=True):
            features += [pick.number, pick.variant, item.variants[pick.variant].price]
        return features

    def _sample(self, rng: np.random.Generator) -> Iterator[Design]:
        """Few kinds and small counts are the likelier, since cheap designs have them."""
        kinds = len(self.catalogue.kinds)
        for _ in range(MOST_LISTED // 2):
            share, picks = kinds ** -rng.random(), []
            for item in self._items:
                taken = item.most and rng.random() < share
                more = math.floor((item.most - item.fewest + 2) ** rng.random()) if taken else 0
                variant = int(rng.integers(len(item.variants)))
                picks.append(Pick(min(item.fewest + more, item.most), variant))
            yield self.catalogue.tidy(picks)


def _rise_c(node: Node) -> float:
    return node.heat.idle_rise_c + node.heat.die_rise_c + node.heat.board_rise_c


def _steps(item: Item, pick: Pick) -> list[Pick]:
    numbers = [n for n in (pick.number - 1, pick.number + 1) if item.fewest <= n <= item.most]
    variants = range(len(item.variants) if item.most else 0)
    others = [Pick(pick.number or 1, variant) for variant in variants]
    return [*(Pick(number, pick.variant) for number in numbers), *others]
