"""From a plan's measures in each scenario to its score, and to early evidence against a move."""

import math

from bsmrmr.compiling import inner, kernel
from offload.problems.arrays import Floats
from offload.solvers.annealing.lanes import (
    WIDTH,
    count_above,
    largest,
    load,
    maximum,
    minimum,
    repeat,
    total,
    where_above,
)
from offload.solvers.annealing.packing import Rules
from offload.solvers.annealing.state import Prices, Score, Times

# Once a hazard occurs in every scenario, only the number of tasks that it befalls can guide the
# search. Plans within the risks are compared at these prices, and the search begins with them.
USUAL = Prices(deadline=3.0, hazard=3.0, further_hits=0.25)

# Where a risk cannot be kept, the miss is made small, but not at the cost of much time. Only its
# first points have the usual price. The other two numbers are the percent of the objective that a
# further point is worth, and sparing 1% of the tasks.
NEAR_MISS, _A_POINT_OF_RISK, _A_PERCENT_OF_TASKS = 0.1, 1.0, 0.25

# A move is dropped when it is too bad even after allowing this many standard errors.
_STANDARD_ERRORS = 1.0

_SINGLE_ROUNDING = 3e-7
_HALVINGS = 60


@inner
def ranked(measures: Floats, side: int, measure: int, rank: int) -> float:
    """The value with `rank` draws above it. Halving with vector counts is faster than sorting."""
    blocks = measures.shape[2]
    lanes = repeat(0.0)
    for block in range(blocks):
        lanes = maximum(lanes, load(measures, (side, measure, block)))
    low, high = 0.0, largest(lanes)
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        count = 0
        for block in range(blocks):
            count += count_above(load(measures, (side, measure, block)), middle)
        low, high = (middle, high) if count > rank else (low, middle)
        if count == rank or high - low <= 3e-8 * high:
            break
    lanes = repeat(0.0)
    for block in range(blocks):
        values = load(measures, (side, measure, block))
        lanes = maximum(lanes, where_above(values, high, 0.0, values))
    return float(largest(lanes))


@kernel(_nrt=False, forceinline=True)
def compromise(tasks: int) -> Prices:
    return Prices(USUAL.deadline, _A_POINT_OF_RISK, _A_PERCENT_OF_TASKS / _A_POINT_OF_RISK / tasks)


@inner
def score(rules: Rules, times: Times, side: int, prices: Prices) -> Score:
    measures, blocks = times.measures, times.measures.shape[2]
    objective = side * 0  # a literal 0 would have numba compile `ranked` a second time
    edge = 0.0
    if rules.counted < rules.draws:
        edge = ranked(measures, side, objective, int(rules.counted))
    cap = ranked(measures, side, objective, int(rules.skipped)) if rules.skipped else 1e38
    lanes = repeat(0.0)
    for block in range(blocks):
        lanes = lanes + maximum(minimum(load(measures, (side, 0, block)), cap) - edge, 0.0)
    band = total(lanes) - (rules.skipped * (cap - edge) if rules.skipped else 0.0)
    value = edge + band / (rules.counted - rules.skipped)

    late, chance, further, grade = 0.0, 0.0, 0.0, 0
    hazards = len(times.hits)
    for limit in range(len(rules.targets)):
        due = 0.0 if limit < hazards else rules.deadlines_s[limit - hazards]
        count, lanes = 0, repeat(0.0)
        for block in range(blocks):
            values = load(measures, (side, 1 + limit, block))
            count += count_above(values, due * (1 + _SINGLE_ROUNDING))
            lanes = lanes + values
        excess = (count - rules.targets[limit]) / rules.draws
        if excess > 0:
            grade = max(grade, 1 if count <= rules.tolerated[limit] else 2)
            if limit < hazards:
                hits = excess * (total(lanes) / count - 1)
                chance, further = chance + excess, further + hits
                excess += prices.further_hits * hits
            else:
                finish = ranked(measures, side, 1 + limit, rules.targets[limit])
                excess = math.log(finish / max(due, 1e-30))
                late += excess
        times.excess[side, limit] = excess
    fixed = compromise(times.finish.shape[1] // 2) if grade == 2 else USUAL
    merit = math.log(value + 1e-30) + _penalty(fixed, late, chance, further)
    merit += (USUAL.hazard - fixed.hazard) * min(chance, NEAR_MISS)
    return Score(value, edge, _penalty(prices, late, chance, further), merit, chance, grade)


@inner
def _penalty(prices: Prices, late: float, chance: float, further: float) -> float:
    return prices.deadline * late + prices.hazard * (chance + prices.further_hits * further)


@inner
def least_rise(
    rules: Rules, times: Times, side: int, now: Score, prices: Prices, first: int, count: int
) -> float:
    """An optimistic estimate of the trial's rise in cost, from `count` blocks after `first`."""
    measures, blocks = times.measures, times.measures.shape[2]
    sums, squares, tail = repeat(0.0), repeat(0.0), 0
    for step in range(count):
        block = first + step - (blocks if first + step >= blocks else 0)
        new, old = load(measures, (side, 0, block)), load(measures, (side ^ 1, 0, block))
        change = maximum(new, now.edge) - maximum(old, now.edge)
        sums, squares = sums + change, squares + change * change
        tail += count_above(new, now.edge) + count_above(old, now.edge)
    lanes = max(0.5 * tail, count * WIDTH * rules.counted / rules.draws)
    rise: float = (total(sums) - _STANDARD_ERRORS * math.sqrt(total(squares))) / (lanes * now.value)

    rise -= now.penalty
    for limit in range(len(times.hits)):
        sums, squares = repeat(0.0), repeat(0.0)
        for step in range(count):
            block = first + step - (blocks if first + step >= blocks else 0)
            new = load(measures, (side, 1 + limit, block))
            old = load(measures, (side ^ 1, 1 + limit, block))
            change = (minimum(new, 1.0) - minimum(old, 1.0)) * (1 - prices.further_hits)
            change = change + (new - old) * prices.further_hits
            sums, squares = sums + change, squares + change * change
        growth = (total(sums) - _STANDARD_ERRORS * math.sqrt(total(squares))) / (count * WIDTH)
        rise += prices.hazard * max(times.excess[side ^ 1, limit] + growth, 0.0)
    return rise
