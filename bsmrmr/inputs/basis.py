"""Between a curve's points and its scores, which the sampler takes as normal responses.

A standardised curve is z = Φs + (I − ΦΦᵀ)e: scores s in an orthonormal basis Φ, and the part of a
white noise e that the basis leaves out. A whole curve fixes its scores, s = Φᵀz. One with gaps only
measures them, with errors that follow from G = ΦᵀΦ over the points that were seen.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Bools, Floats, Ints

_LEAST_ERROR = 1e-6  # A variance. It keeps the matrices of an exact measurement invertible.


class Measurements(NamedTuple):
    """What the rows with gaps say of one curve: value ~ N(design @ scores, sd²)."""

    scores: slice  # among the modelled responses
    rows: Ints
    design: Floats  # (rows, K, K)
    value: Floats  # (rows, K)
    sd: Floats  # (rows, K)

    def within(self, start: int, stop: int) -> "Measurements":
        """Those of these rows, counted from `start`."""
        part = slice(*np.searchsorted(self.rows, [start, stop]))
        rows = self.rows[part] - start
        return Measurements(self.scores, rows, self.design[part], self.value[part], self.sd[part])

    def weights(self, rng: np.random.Generator, drawn: Floats, covariance: Floats) -> Floats:
        """Matheron's rule, for scores `drawn` (rows, K) from a normal with this covariance.

        Adding weights @ Cov(scores, u) to any u that was drawn with them makes it a draw given
        the measurements.
        """
        design, diagonal = self.design, np.arange(drawn.shape[1])
        total = design @ covariance @ design.mT
        total[:, diagonal, diagonal] += self.sd**2
        surprise = rng.normal(self.value, self.sd)[:, :, None] - design @ drawn[:, :, None]
        return np.asarray(design.mT @ np.linalg.solve(total, surprise))[:, :, 0]


def outer_products(functions: Floats) -> Floats:
    """(points, K, K)."""
    return functions[:, :, None] * functions[:, None, :]


def gram_matrices(functions: Floats, seen: Bools) -> tuple[Floats, Ints]:
    """G (patterns, K, K) for each distinct row of `seen`, and each row's pattern."""
    packed = np.packbits(seen, axis=1)
    _, first, pattern = np.unique(packed, axis=0, return_index=True, return_inverse=True)
    return np.tensordot(seen[first].astype(float), outer_products(functions), 1), pattern.ravel()


@dataclass(frozen=True, eq=False)
class Basis:
    """A fitted curve: its points are offset + centre + noise_sd · z.

    Attributes:
        name: the curve's.
        columns: (points,): its positions in Y, and so in every forecast.
        grid, centre, noise_sd: (points,).
        functions: (points, K): Φ.
        noise_scale: (noise levels, or 1): multiplies what the basis leaves out.
    """

    name: str
    columns: Ints
    grid: Floats
    centre: Floats
    noise_sd: Floats
    functions: Floats
    noise_scale: Floats

    @property
    def size(self) -> int:
        return int(self.functions.shape[1])

    def measure(self, values: Floats, level: Ints, scores: slice) -> tuple[Floats, Measurements]:
        """The scores of whole curves, NaN in other rows, and what the curves with gaps measure.

        `values` is (rows, points), less any offset.
        """
        z, seen = (values - self.centre) / self.noise_sd, ~np.isnan(values)
        rows = np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1))
        gram, pattern = gram_matrices(self.functions, seen[rows])
        # Along G's axes the errors are independent. A share is from 0, unseen, to 1, exact.
        share, axes = (part[pattern] for part in np.linalg.eigh(gram))
        root = np.sqrt(np.where(share > 1e-12, share, 0.0))
        along = np.einsum("ik,ikl->il", np.nan_to_num(z[rows]) @ self.functions, axes)
        value = np.divide(along, root, out=np.zeros_like(root), where=root > 0)
        scale = np.append(self.noise_scale, 1.0).take(level[rows], mode="clip")
        sd = scale[:, None] * np.sqrt(1.0 + _LEAST_ERROR - share)
        return z @ self.functions, Measurements(scores, rows, root[:, :, None] * axes.mT, value, sd)

    def expand(self, scores: Floats, given: Floats, noise: Floats | float) -> Floats:
        """Points (..., rows, points) from scores (..., rows, K) and e, less any offset.

        The curves pass through `given` (rows, points) where that is not NaN.
        """
        functions, seen = self.functions, ~np.isnan(given)
        z = scores @ functions.T + noise
        z[..., seen] = ((given - self.centre) / self.noise_sd)[seen]
        # The free points take up whatever keeps Φᵀz from being the scores.
        gram, pattern = gram_matrices(functions, seen)
        inverse = np.linalg.inv((1.0 + _LEAST_ERROR) * np.eye(self.size) - gram)[pattern]
        lacking = np.einsum("...ik,ikl->...il", scores - z @ functions, inverse, optimize=True)
        z += lacking @ functions.T * ~seen
        return np.asarray(self.centre + self.noise_sd * z)
