"""The latent values of counts and flags, whose conditionals have no closed form.

Each is drawn by Metropolis–Hastings, with proposals that keep a logistic distribution fitted to the
conditional. Its tails are heavier than the target's, so no start is sticky.
"""

import math

import numpy as np

from bsmrmr.arrays import Floats, Ints
from bsmrmr.sampler.numerics import entry, exp, inner, log, softplus
from bsmrmr.sampler.state import COUNT, NORMAL
from bsmrmr.sampler.vectors import add, assign

_WIDTH = 0.58  # The logistic scale that best matches a standard normal.


# Places in the scratch rows. Short passes over them run faster than one long pass would.
MEAN, CENTRE, WIDTH, CANDIDATE, NEEDED, TAIL = range(6)


@inner
def _fit_counts(rows: Floats, variance: float, y: Floats, seen: Floats) -> None:
    """The mode and curvature of each log rate's conditional.

    At the mode, w = variance · rate solves w + log w = t: Winitzki's guess, then a Halley step.
    """
    mean, centre, width, log_variance = rows[MEAN], rows[CENTRE], rows[WIDTH], math.log(variance)
    for i in range(len(y)):
        width[i] = softplus(max(mean[i] + variance * y[i] + log_variance, -20.0))
    for i in range(len(y)):
        width[i] *= 1.0 - log(1.0 + width[i]) / (2.0 + width[i])
    for i in range(len(y)):
        w, log_w = width[i], log(width[i])
        share = 1.0 / (1.0 + seen[i] * w)
        step = (mean[i] + variance * y[i] + log_variance - seen[i] * w - log_w) * share
        curved = step - 0.5 * (1.0 - share) * step * max(min(step, 0.1), -0.1)
        centre[i] = log_w - log_variance + curved
        width[i] = _WIDTH * math.sqrt(variance * share)


@inner
def _fit_flags(rows: Floats, variance: float, y: Floats, seen: Floats) -> None:
    """The moments of each log odds that follow from P(flag) ≈ logistic(slope · mean)."""
    mean, centre, width = rows[MEAN], rows[CENTRE], rows[WIDTH]
    slope = 1.0 / math.sqrt(1.0 + math.pi * variance / 8.0)
    for i in range(len(y)):
        sign = 2.0 * y[i] - 1.0
        prior = sign * mean[i]
        surprise = seen[i] / (1.0 + exp(slope * prior))
        # The approximation alone pulls too weakly on a very unlikely flag.
        least = min(prior + seen[i] * variance, 0.0)
        centre[i] = sign * max(prior + variance * slope * surprise, least)
        shrink = 1.0 - variance * slope * slope * surprise * (1.0 - surprise)
        width[i] = _WIDTH * math.sqrt(variance * shrink)


@inner
def fit_conditionals(family: int, rows: Floats, variance: float, y: Floats, seen: Floats) -> None:
    """Fill CENTRE and WIDTH from MEAN. They do not depend on the links themselves."""
    if family == COUNT:
        _fit_counts(rows, variance, y, seen)
    else:
        _fit_flags(rows, variance, y, seen)


@inner
def _propose(
    rng: np.random.Generator, rows: Floats, link: Floats, variance: float, blur: float
) -> None:
    """Draw candidates, and the gain in log likelihood that each needs to be accepted.

    A link at quantile u of the logistic is offered one within `blur` of 1 − u, folded into (0, 1).
    """
    mean, centre, width = rows[MEAN], rows[CENTRE], rows[WIDTH]
    candidate, needed, tail = rows[CANDIDATE], rows[NEEDED], rows[TAIL]
    for i in range(len(link)):
        candidate[i], needed[i] = rng.random(), rng.random()
    for i in range(len(link)):
        tail[i] = exp(-abs(link[i] - centre[i]) / width[i])
    for i in range(len(link)):
        above = (tail[i] if link[i] > centre[i] else 1.0) / (1.0 + tail[i])
        u = abs(above + blur * (2.0 * candidate[i] - 1.0))
        u = min(max(min(u, 2.0 - u), 1e-16), 1.0 - 1e-15)
        needed[i] *= u * (1.0 - u) * (1.0 + tail[i]) ** 2
        candidate[i] = u / (1.0 - u)
    for i in range(len(link)):
        candidate[i] = centre[i] + width[i] * log(candidate[i])
        width[i] = abs(link[i] - centre[i]) / width[i]
    for i in range(len(link)):
        old, new = link[i], candidate[i]
        prior_loss = (new - old) * (0.5 * (new + old) - mean[i]) / variance
        needed[i] = log(needed[i]) + width[i] + prior_loss


@inner
def draw_discrete(
    rng: np.random.Generator,
    family: int,
    link: Floats,
    variance: float,
    y: Floats,
    seen: Floats,
    rows: Floats,
    blur: float,
) -> None:
    """Update one response's links, whose prior is N(rows[MEAN], variance). `rows` is (6, n)."""
    candidate, needed, ratio = rows[CANDIDATE], rows[NEEDED], rows[WIDTH]
    fit_conditionals(family, rows, variance, y, seen)
    _propose(rng, rows, link, variance, blur)
    if family == COUNT:
        for i in range(len(link)):
            old, new = link[i], candidate[i]
            gain = (new - old) * y[i] - seen[i] * (exp(new) - exp(old))
            link[i] = new if gain > needed[i] else old
        return
    for i in range(len(link)):
        ratio[i] = (1.0 + exp(-abs(link[i]))) / (1.0 + exp(-abs(candidate[i])))
    for i in range(len(link)):
        old, new = link[i], candidate[i]
        gain = (new - old) * y[i] + seen[i] * (log(ratio[i]) + max(old, 0.0) - max(new, 0.0))
        link[i] = new if gain > needed[i] else old


@entry
def draw_seen_links(
    rng: np.random.Generator,
    family: Ints,
    y: Floats,
    prior: tuple[Floats, Floats],
    links: Floats,
    rows: Floats,
    sweeps: int,
) -> None:
    """Update new rows' links (draws, k, n), given `y` (k, n) and each draw's mean and precision.

    The links of continuous responses stay as they are. `rows` is (7, n), and comes in as ones.
    """
    means, precisions = prior
    for draw in range(len(links)):
        for turn in range(sweeps * len(family)):
            r = turn % len(family)
            if family[r] == NORMAL:
                continue
            precision = precisions[draw, r]
            assign(rows[MEAN], 1.0, links[draw, r])
            for s in range(len(family)):
                add(rows[MEAN], -precision[s] / precision[r], links[draw, s])
                add(rows[MEAN], precision[s] / precision[r], means[draw, s])
            link, variance = links[draw, r], 1.0 / precision[r]
            draw_discrete(rng, family[r], link, variance, y[r], rows[6], rows, 1.0)


@inner
def log_likelihood(
    family: int, y: Floats, seen: Floats, link: Floats, distance: float, direction: Floats
) -> float:
    """One response's log likelihood at link + distance · direction, up to a constant."""
    total = 0.0
    if family == COUNT:
        for i in range(len(link)):
            x = link[i] + distance * direction[i]
            total += y[i] * x - seen[i] * exp(x)
        return total
    for start in range(0, len(link), 512):
        # One logarithm serves a block: its factors are at most 2, so the product stays finite.
        block = slice(start, start + 512)
        flags, known, origin, path = y[block], seen[block], link[block], direction[block]
        product = 1.0
        for i in range(len(origin)):
            x = origin[i] + distance * path[i]
            total += flags[i] * x - known[i] * max(x, 0.0)
            product *= 1.0 + known[i] * exp(-abs(x))
        total -= math.log(product)
    return total
