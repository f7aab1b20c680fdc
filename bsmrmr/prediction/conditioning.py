"""Draws given the responses already seen in the same row.

The links are jointly normal. A seen continuous response fixes its link, and the link of a seen
count or flag is drawn by Gibbs sampling. A free draw of the other links is then moved by its
regression on the difference, which makes it a draw from the conditional distribution. The seen
points of a curve with gaps move the draws in the same way, and do so first.
"""

import numpy as np

from bsmrmr.arrays import Floats, Ints
from bsmrmr.compiling import announce_compilation
from bsmrmr.inputs.basis import Measurements
from bsmrmr.inputs.schema import Rows
from bsmrmr.prediction.parameters import Parameters
from bsmrmr.sampler.state import COUNT, FAMILY_CODES, NORMAL

_GIBBS_SWEEPS = 12


def _seen_links(
    rng: np.random.Generator, family: Ints, y: Floats, centres: Floats, precision: Floats
) -> Floats:
    """(draws, seen, rows), from `y` (seen, rows) and the links' prior."""
    links = np.where((family == NORMAL)[:, None], y, centres).copy()
    if (family != NORMAL).any():
        from bsmrmr.sampler.steps.discrete import draw_seen_links

        links[:, family == COUNT] = np.log(y[family == COUNT] + 0.5)
        sweeps = _GIBBS_SWEEPS * int(np.count_nonzero(family != NORMAL))
        scratch = np.ones((7, y.shape[1]))
        with announce_compilation("the conditional forecast"):
            prior = centres.copy(), precision.copy()
            draw_seen_links(rng, family, y.copy(), prior, links, scratch, sweeps)
    return links


def _patterns(gaps: Measurements, rows: int) -> Ints:
    """(rows,): equal for rows that have the same points of the curve, and −1 without gaps."""
    pattern = np.full(rows, -1)
    pattern[gaps.rows] = np.unique(gaps.design, axis=0, return_inverse=True)[1].ravel()
    return pattern


def _measure(
    rng: np.random.Generator,
    gaps: Measurements,
    alike: Ints,
    values: Floats,
    centres: Floats,
    covariance: Floats,
) -> None:
    """Condition the values, their centres and their covariance, in rows of one pattern."""
    own = np.searchsorted(gaps.rows, alike)
    design, sd, value = gaps.design[own[0]], gaps.sd[own[0]], gaps.value[own].T
    cross = covariance[:, :, gaps.scores] @ design.T
    gain = np.linalg.solve(design @ cross[:, gaps.scores] + np.diag(sd**2), cross.mT).mT
    noisy = rng.normal(value, sd[:, None], (len(values), *value.shape))
    for links, target in ((values, noisy), (centres, value)):
        links[:, :, alike] += gain @ (target - design @ links[:, gaps.scores, alike])
    covariance -= gain @ cross.mT


def condition(
    rng: np.random.Generator,
    parameters: Parameters,
    rows: Rows,
    values: Floats,
    centres: Floats,
    scales: Floats | None,
) -> None:
    """Change `values` (draws, q, rows), drawn around `centres` as if nothing had been seen."""
    families, effects = parameters.schema.families, parameters.new_effects(rows)
    codes, q = np.array([FAMILY_CODES[family] for family in families]), len(families)
    y = rows.Y.T.copy()
    for r in np.flatnonzero(np.array(families) == "lognormal"):
        y[r] = np.log(y[r])
    # Rows that agree in all of these share a covariance.
    patterns = [_patterns(gaps, len(rows.Y)) for gaps in rows.gaps]
    new = [effect.codes >= 0 for effect in effects]
    traits = np.column_stack([*~np.isnan(y), *new, *patterns, rows.noise_level])
    kinds, kind_of = np.unique(traits, axis=0, return_inverse=True)
    for number, kind in enumerate(kinds):
        seen, alike = np.flatnonzero(kind[:q]), np.flatnonzero(kind_of.ravel() == number)
        measured = [g for g, p in zip(rows.gaps, patterns, strict=True) if p[alike[0]] >= 0]
        if not len(seen) and not measured:
            continue
        covariance = parameters.covariance.copy()
        if scales is not None:
            covariance *= scales[:, :, None, alike[0]] * scales[:, None, :, alike[0]]
        for effect, is_new in zip(effects, new, strict=True):
            covariance[:, range(q), range(q)] += is_new[alike[0]] * effect.sd**2
        for gaps in measured:
            _measure(rng, gaps, alike, values, centres, covariance)
        sd = np.sqrt(covariance[:, seen, seen])
        outer = sd[:, :, None] * sd[:, None, :]
        precision = np.linalg.inv(covariance[:, seen[:, None], seen] / outer) / outer
        cells = slice(None), seen[:, None], alike
        links = _seen_links(rng, codes[seen], y[cells[1:]], centres[cells], precision)
        values[:, :, alike] += covariance[:, :, seen] @ (precision @ (links - values[cells]))
        values[cells] = links
