"""What a count of bad draws shows about the chance of one. `alpha` is 1 − confidence.

These are the exact binomial limits of Clopper and Pearson (1934).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special


def draws_needed(risk: float, alpha: float) -> int:
    """The fewest draws that can show a chance of at most `risk`, if none of them is bad."""
    return max(1, math.ceil(math.log(alpha) / math.log1p(-risk)))


@lru_cache(maxsize=256)
def most_events(draws: int, risk: float, alpha: float) -> int:
    """The most bad draws that still show a chance of at most `risk`; −1 if even 0 does not."""
    chances = special.bdtr(np.arange(draws), draws, risk)
    return int(np.count_nonzero(chances <= alpha * (1 + 1e-12))) - 1


def upper_limit(events: int, draws: int, alpha: float) -> float:
    """The one-sided Clopper–Pearson limit on the chance."""
    if events == draws:
        return 1.0
    return float(special.betaincinv(events + 1, draws - events, 1 - alpha))
