"""Partial pooling: a two-way random-effects model of the levels.

    level[kind, node] = kind effect + node effect + pair effect

Given the three spreads the posterior is normal, and is found exactly by eliminating the kinds
from Henderson's mixed-model equations. The spreads are found by the fixed-point iteration of
MacKay (1992), "Bayesian interpolation".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from offload.forecast import settings
from offload.forecast.arrays import Floats, Ints

_ITERATIONS = 6


class Pooled(NamedTuple):
    """Arrays are (kinds + 1, nodes + 1). The last row and column are a new kind's and node's."""

    mean: Floats
    # The level's posterior variance, split by who shares it.
    kind_variance: Floats
    node_variance: Floats
    pair_variance: Floats
    node_effects: Floats  # (nodes + 1,), against the mean of all nodes

    @property
    def variance(self) -> Floats:
        return self.kind_variance + self.node_variance + self.pair_variance


def pool(
    kind: Ints, node: Ints, estimate: Floats, variance: Floats, shape: tuple[int, int], unit: float
) -> Pooled:
    """From one estimate for each pair that was seen. `shape` counts the kinds and the nodes."""
    kinds, nodes = shape[0] + 1, shape[1] + 1
    seen, uncertainty = np.zeros((kinds, nodes)), np.full((kinds, nodes), np.inf)
    seen[kind, node], uncertainty[kind, node] = estimate, variance
    prior = np.square(unit * np.array([settings.KIND_SD, settings.NODE_SD, settings.PAIR_SD]))
    of_kinds, of_nodes, of_pairs = prior
    # The node effects hold the overall mean, which has a nearly flat prior.
    centring = np.eye(nodes) - (1 - 1e-9) / nodes
    for _ in range(_ITERATIONS):
        weight = 1 / (of_pairs + uncertainty)
        precision = weight.sum(axis=1) + 1 / of_kinds
        blend, totals = weight / precision[:, None], weight * seen
        covariance = np.linalg.inv(
            np.diag(weight.sum(axis=0)) + centring / of_nodes - weight.T @ blend
        )
        node_effects = covariance @ (totals.sum(axis=0) - blend.T @ totals.sum(axis=1))
        kind_effects = totals.sum(axis=1) / precision - blend @ node_effects
        additive, own_share = kind_effects[:, None] + node_effects, of_pairs * weight
        pair_effects = own_share * (seen - additive)
        node_effects = node_effects - node_effects.mean()

        across = blend @ covariance
        of_blend, by_kind = (across * blend).sum(axis=1), 1 / precision[:, None]
        by_node = np.maximum(np.diag(covariance) - 2 * across + of_blend[:, None], 0)
        by_pair = of_pairs * (1 - own_share)
        freedom = np.array(
            [
                np.sum(1 - (1 / precision + of_blend) / of_kinds),
                nodes - 1 - np.sum(centring * covariance) / of_nodes,
                np.sum(own_share * (1 - weight * (by_kind + by_node))),
            ]
        ).clip(min=0)
        squares = [np.sum(effects**2) for effects in (kind_effects, node_effects, pair_effects)]
        of_kinds, of_nodes, of_pairs = (squares + settings.PRIOR_COUNT * prior) / (
            freedom + settings.PRIOR_COUNT
        )
    borrowed = (1 - own_share) ** 2
    return Pooled(
        additive + pair_effects, borrowed * by_kind, borrowed * by_node, by_pair, node_effects
    )
