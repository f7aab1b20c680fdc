"""What a fit remembers of its data's form, and rows checked against that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from bsmrmr.arrays import Bools, Floats, Ints
from bsmrmr.errors import InputError
from bsmrmr.inputs import responses
from bsmrmr.inputs.basis import Basis, Measurements
from bsmrmr.inputs.curves import Curve, by_column, read_curves
from bsmrmr.inputs.labels import learn_levels, match_levels
from bsmrmr.inputs.predictors import Column, NewCategories, encode, learn_columns
from bsmrmr.inputs.tables import as_table


class RowOptions(NamedTuple):
    """The keywords that describe rows, as the caller gave them."""

    noise_labels: Any = None
    intercept_labels: Any = None
    offset: Any = None


@dataclass(frozen=True)
class Schema:
    columns: tuple[Column, ...]
    named: bool  # whether X had column names
    responses: tuple[str, ...]  # the columns of Y, of which a curve has several
    families: tuple[str, ...]
    vector: bool  # whether Y had one dimension
    noise_levels: tuple[str, ...]
    intercept_levels: tuple[str, ...]
    has_offset: bool
    curves: tuple[Basis, ...] = ()

    @cached_property
    def predictors(self) -> list[str]:
        return [name for column in self.columns for name in column.predictors]

    @cached_property
    def groups(self) -> Ints:
        """(predictors,): each one's group."""
        return np.array([c.group for c in self.columns for _ in c.predictors], dtype=np.int64)

    @property
    def continuous(self) -> Bools:
        return responses.of_family(self.families, "normal", "lognormal")

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis of the posterior."""
        return {
            "response": len(self.responses),
            "other_response": len(self.responses),
            "predictor": len(self.predictors),
            "group": 1 + max(column.group for column in self.columns),
            "noise_level": len(self.noise_levels),
            "intercept_level": len(self.intercept_levels),
            "hyperparameter": 5,
        }

    @cached_property
    def ordinary(self) -> Ints:
        """The columns of Y that belong to no curve."""
        return _outside(self.curves, len(self.responses))

    @property
    def scores(self) -> list[slice]:
        """Where each curve's scores are among the modelled responses."""
        ends = accumulate((basis.size for basis in self.curves), initial=len(self.ordinary))
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def modelled(self) -> "Schema":
        """What the sampler and the posterior hold: the ordinary responses, then the scores."""
        scores = [f"{basis.name}[{k}]" for basis in self.curves for k in range(basis.size)]
        names = (*(self.responses[r] for r in self.ordinary), *scores)
        families = (*(self.families[r] for r in self.ordinary), *["normal"] * len(scores))
        return replace(self, responses=names, families=families, curves=())

    def to_scores(self, rows: "Rows") -> "Rows":
        """The rows for `modelled`."""
        if not self.curves:
            return rows
        added = (0, 0), (0, len(self.modelled.responses) - len(self.ordinary))
        Y, offset = (np.pad(part[:, self.ordinary], added) for part in (rows.Y, rows.offset))
        censored = np.pad(rows.censored[:, self.ordinary], added)
        gaps = []
        for basis, scores in zip(self.curves, self.scores, strict=True):
            values = (rows.Y - rows.offset)[:, basis.columns]
            Y[:, scores], measured = basis.measure(values, rows.noise_level, scores)
            gaps += [measured] if len(measured.rows) else []
        return replace(rows, Y=Y, censored=censored, offset=offset, gaps=tuple(gaps))


def _outside(curves: Sequence[Basis | Curve], columns: int) -> Ints:
    return np.delete(np.arange(columns), [place for curve in curves for place in curve.columns])


@dataclass(frozen=True)
class Rows:
    """Checked rows. Codes beyond the schema's levels stand for new levels."""

    X: Floats  # (rows, predictors)
    Y: Floats  # (rows, responses), NaN where not seen; a lognormal response is not yet logged
    censored: Bools
    offset: Floats
    noise_level: Ints
    intercept_level: Ints
    new_categories: list[NewCategories]
    gaps: tuple[Measurements, ...] = ()

    @property
    def any_seen(self) -> bool:
        return bool(self.gaps) or not np.isnan(self.Y).all()


def read_training(
    X: Any, Y: Any, censored: Any, options: RowOptions, families: Any, groups: Any, curves: Any
) -> tuple[Schema, Rows, list[Curve]]:
    """The schema has no bases yet: they are learned from the rows and the checked curves."""
    if Y is None:
        raise InputError("BSMRMR requires y to be passed, but the target y is None")
    table, targets = as_table(X, "X", allow_vector=False), as_table(Y, "Y", allow_vector=True)
    n = table.rows
    if targets.rows != n:
        raise InputError(f"X has {n} rows, but Y has {targets.rows}")
    if n < 2:
        raise InputError(f"a fit needs at least 2 rows, but X has {n} sample(s)")
    if not targets.columns:
        raise InputError("Y has no columns")
    columns, named = learn_columns(table, groups), table.names is not None
    matrix, _ = encode(X, columns, named)
    names = tuple(targets.names or (f"y{r}" for r in range(len(targets.columns))))
    values = responses.as_matrix(targets, names, "Y")
    curves = read_curves(curves, names, targets.names is not None, values)
    ordinary = [names[r] for r in _outside(curves, len(names))]
    found = responses.choose_families(families, ordinary, values[:, np.isin(names, ordinary)])
    chosen = tuple(found.get(name, "normal") for name in names)
    responses.check_support(values, names, chosen, "Y")
    censored = by_column(censored, curves, names, n, "censored")
    kinds = [found.get(name, "curve") for name in names]
    bounds = responses.read_censored(censored, values, names, kinds)
    offset = by_column(options.offset, curves, names, n, "offset")
    offset = responses.read_offset(offset, names, chosen, n)
    noise, noise_levels = learn_levels(options.noise_labels, n, "noise_labels")
    level, levels = learn_levels(options.intercept_labels, n, "intercept_labels")
    vector = len(names) == 1 and np.asarray(Y).ndim == 1
    schema = Schema(columns, named, names, chosen, vector, noise_levels, levels, bool(offset.any()))
    return schema, Rows(matrix, values, bounds, offset, noise, level, []), curves


def _codes(labels: Any, levels: tuple[str, ...], rows: int, what: str) -> Ints:
    if levels:
        return match_levels(labels, levels, rows, what)
    if labels is not None:
        raise InputError(f"the model was fitted without {what}, so it cannot use them")
    return np.zeros(rows, dtype=np.int64)


def read_new(schema: Schema, X: Any, given: Any, options: RowOptions) -> Rows:
    matrix, new_categories = encode(X, schema.columns, schema.named)
    n, names = len(matrix), schema.responses
    seen = np.full((n, len(names)), np.nan)
    if given is not None:
        given = by_column(given, schema.curves, names, n, "given")
        seen = responses.per_response(given, names, n, "given", np.nan)
        responses.check_support(seen, names, schema.families, "given")
    if schema.has_offset and options.offset is None:
        raise InputError("the model was fitted with an offset; pass offset= here too (0 for none)")
    offset = by_column(options.offset, schema.curves, names, n, "offset")
    return Rows(
        matrix,
        seen,
        np.zeros(seen.shape, dtype=bool),
        responses.read_offset(offset, names, schema.families, n),
        _codes(options.noise_labels, schema.noise_levels, n, "noise_labels"),
        _codes(options.intercept_labels, schema.intercept_levels, n, "intercept_labels"),
        new_categories,
    )
