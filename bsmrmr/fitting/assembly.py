"""Lay the rows out for the sampler."""

from collections.abc import Iterator

import numpy as np

from bsmrmr.arrays import Floats, Ints
from bsmrmr.fitting.scaling import Scaling
from bsmrmr.inputs.basis import Measurements
from bsmrmr.inputs.responses import of_family
from bsmrmr.inputs.schema import Rows, Schema
from bsmrmr.priors import Priors
from bsmrmr.sampler.design import pack, row_order
from bsmrmr.sampler.state import FAMILY_CODES, Data, Hyperparameters, Model


def fill_defaults(priors: Priors, q: int) -> Hyperparameters:
    defaults = {
        "a5": q,
        "a6": max(q * (q - 1) / 2, 1),
        "slab_freedom": np.inf,
        "diagonal_rate": q,
        "determinant_power": min(0.4 * (q - 1), 2.0),
        "noise_scale": 0.5 / q,
    }
    values = {name: getattr(priors, name) for name in Hyperparameters._fields}
    return Hyperparameters(
        *(float(defaults[name] if value is None else value) for name, value in values.items())
    )


def _columns(
    schema: Schema, rows: Rows, scaling: Scaling, order: Ints
) -> Iterator[tuple[Ints, Floats]]:
    for j, shift, spread in zip(scaling.kept, scaling.shift, scaling.spread, strict=True):
        values = (rows.X[order, j] - shift) / spread
        filled = np.flatnonzero(values)
        yield filled, values[filled]
    yield np.arange(len(order)), np.ones(len(order))
    if schema.intercept_levels:
        level = rows.intercept_level[order]
        ends = np.cumsum(np.bincount(level))[:-1]
        for members in np.split(np.argsort(level, kind="stable"), ends):
            yield members, np.ones(len(members))


def _starts(sorted_codes: Ints) -> Ints:
    """Where each run of equal codes begins, and where the last one ends."""
    return np.append(np.flatnonzero(np.diff(sorted_codes, prepend=-1)), len(sorted_codes))


def _standardised(gaps: Measurements, scaling: Scaling, order: Ints) -> Measurements:
    return gaps._replace(
        rows=np.argsort(order)[gaps.rows],
        design=gaps.design * scaling.scale[gaps.scores],
        value=gaps.value - gaps.design @ scaling.centre[gaps.scores],
    )


def assemble(
    schema: Schema, rows: Rows, scaling: Scaling, priors: Priors
) -> tuple[Model, list[Measurements]]:
    """A continuous response is standardised here. A count cannot be, so its link is instead."""
    continuous = schema.continuous
    scaled_noise = len(schema.noise_levels) > 1 and bool(continuous.any())
    noise_level = rows.noise_level * scaled_noise
    sparse = scaling.kept[scaling.shift == 0.0]
    order = row_order((rows.X != 0)[:, sparse], noise_level, rows.intercept_level)

    y, offset = rows.Y[order], rows.offset[order] + scaling.centre
    logged = of_family(schema.families, "lognormal")
    y[:, logged] = np.log(y[:, logged])
    y = np.ascontiguousarray(np.where(continuous, (y - offset) / scaling.scale, y).T)
    censored = rows.censored[order].T
    data = Data(
        family=np.array([FAMILY_CODES[family] for family in schema.families]),
        seen=1.0 - np.isnan(y),
        censored=np.ascontiguousarray(np.argwhere(censored)),
        bounds=y[censored],
        link_scale=np.where(continuous, 1.0, scaling.scale),
        intercept_sd=priors.intercept_sd * scaling.width,
        level_start=_starts(noise_level[order]),
        group_start=_starts(schema.groups[scaling.kept]),
        scaled_noise=scaled_noise,
    )
    model = Model(
        pack(_columns(schema, rows, scaling, order), noise_level[order]),
        data,
        fill_defaults(priors, len(y)),
        np.nan_to_num(y),
        np.ascontiguousarray(np.where(continuous, 0.0, offset).T),
        np.asarray(rows.intercept_level[order], np.int64),
    )
    return model, [_standardised(gaps, scaling, order) for gaps in rows.gaps]
