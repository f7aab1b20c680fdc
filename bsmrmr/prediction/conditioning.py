"""Draws given the responses already seen in the same row.

The links are jointly normal. A seen continuous response fixes its link, and the link of a seen
count or flag is drawn by Gibbs sampling. A free draw of the other links is then moved by its
regression on the difference, which makes it a draw from the conditional distribution.
"""

import numpy as np

from bsmrmr.arrays import Floats, Ints
from bsmrmr.compiling import announce_compilation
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
    traits = np.column_stack([*~np.isnan(y), *(e.codes >= 0 for e in effects), rows.noise_level])
    kinds, kind_of = np.unique(traits, axis=0, return_inverse=True)
    for number, kind in enumerate(kinds):
        seen, alike = np.flatnonzero(kind[:q]), np.flatnonzero(kind_of.ravel() == number)
        if not len(seen):
            continue
        covariance = parameters.covariance.copy()
        if scales is not None:
            covariance *= scales[:, :, None, alike[0]] * scales[:, None, :, alike[0]]
        for effect, is_new in zip(effects, kind[q:-1], strict=True):
            covariance[:, range(q), range(q)] += is_new * effect.sd**2
        sd = np.sqrt(covariance[:, seen, seen])
        outer = sd[:, :, None] * sd[:, None, :]
        precision = np.linalg.inv(covariance[:, seen[:, None], seen] / outer) / outer
        cells = slice(None), seen[:, None], alike
        links = _seen_links(rng, codes[seen], y[cells[1:]], centres[cells], precision)
        values[:, :, alike] += covariance[:, :, seen] @ (precision @ (links - values[cells]))
        values[cells] = links
