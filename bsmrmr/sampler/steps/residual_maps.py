"""What happens to Ω when one response's residual is stretched, or gains a share of another's.

The map is ε → Aε with A = I + δ·eᵣeₛᵀ. If Σ → AΣAᵀ goes with it, the residuals' density times their
Jacobian is unchanged, and only row and column s of Ω move.
"""

import math

from bsmrmr.arrays import Floats
from bsmrmr.sampler.numerics import inner
from bsmrmr.sampler.state import Hyperparameters
from bsmrmr.sampler.steps.precision import edge_precision
from bsmrmr.sampler.vectors import add, dot


@inner
def precision_gain(
    prior: Hyperparameters, precision: Floats, edges: Floats, r: int, s: int, delta: float
) -> float:
    """The change in Ω's log prior, with the Jacobian of the map on Ω."""
    back = delta / (1.0 + delta) if r == s else delta
    gain: float = back * prior.diagonal_rate * (precision[r, s] - 0.5 * back * precision[r, r])
    for t in range(len(precision)):
        if t != s:
            old, new = precision[s, t], precision[s, t] - back * precision[r, t]
            gain -= 0.5 * edge_precision(prior, edges[s, t]) * (new * new - old * old)
    if r == s:
        gain -= (len(precision) + 1.0 + prior.determinant_power) * math.log(1.0 + delta)
    return gain


@inner
def slab_gain(
    precision: Floats, scatter: Floats, rows_on: float, r: int, s: int, delta: float
) -> float:
    """The change in the log prior of B̃, when B stays as it is."""
    back = delta / (1.0 + delta) if r == s else delta
    gain = back * dot(precision[r], scatter[s])
    gain -= 0.5 * back * back * precision[r, r] * scatter[s, s]
    return float(gain - rows_on * math.log(1.0 + delta) if r == s else gain)


@inner
def apply_map(precision: Floats, residual: Floats, r: int, s: int, delta: float) -> None:
    back = delta / (1.0 + delta) if r == s else delta
    add(precision[s], -back, precision[r])
    precision[s, s] -= back * precision[s, r]
    for t in range(len(precision)):
        precision[t, s] = precision[s, t]
    add(residual[r], delta, residual[s])
