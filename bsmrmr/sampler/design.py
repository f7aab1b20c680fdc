"""The design matrix, stored as runs of neighbouring rows in which a column is not zero.

Rows are sorted so that a dummy or an interaction falls into a few long runs. A pass over a column
then costs its non-zero entries and still uses vector instructions. No run crosses from one noise
level to the next, so within a run every row has the same covariance.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Bools, Floats, Ints
from bsmrmr.sampler.numerics import clear, entry, inline
from bsmrmr.sampler.vectors import add, dot

_LONGEST_GAP = 8  # Storing this many zeros is cheaper than starting another run.
START, STOP, OFFSET, LEVEL = range(4)


class Design(NamedTuple):
    """Columns: the p predictors, the intercept, then one for each random intercept."""

    first_run: Ints  # (columns + 1,)
    runs: Ints  # (runs, 4): START and STOP in the rows, OFFSET in `values`, noise LEVEL
    squares: Floats  # (runs,): each run's sum of squares
    values: Floats


def row_order(filled: Bools, noise_level: Ints, intercept_level: Ints) -> Ints:
    """An order of the rows that makes the runs long, from where the sparse columns are not 0."""
    pattern = np.packbits(filled[:, np.argsort(-filled.sum(axis=0), kind="stable")], axis=1)
    return np.lexsort((intercept_level, *pattern.T[::-1], noise_level))


def pack(columns: Iterable[tuple[Ints, Floats]], noise_level: Ints) -> Design:
    """Build a design from each column's non-zero rows, in order, and their values."""
    first_run, runs, squares, values, offset = [0], [], [], [], 0
    for rows, entries in columns:
        opens = np.ones(len(rows), dtype=bool)
        opens[1:] = (np.diff(rows) > _LONGEST_GAP + 1) | (np.diff(noise_level[rows]) != 0)
        run = np.cumsum(opens) - 1
        start, stop = rows[opens], rows[np.roll(opens, -1)] + 1
        place = np.cumsum(stop - start) - (stop - start)
        stored = np.zeros((stop - start).sum())
        stored[place[run] + rows - start[run]] = entries
        runs.append(np.column_stack([start, stop, place + offset, noise_level[start]]))
        squares.append(np.bincount(run, entries**2).astype(float))
        values.append(stored)
        first_run.append(first_run[-1] + len(start))
        offset += len(stored)
    return Design(
        np.array(first_run), np.concatenate(runs), np.concatenate(squares), np.concatenate(values)
    )


@inline
def run_of(design: Design, run: int) -> tuple[int, int, Floats]:
    """A run's first row, the row after its last, and its values."""
    start, stop, offset = design.runs[run, START], design.runs[run, STOP], design.runs[run, OFFSET]
    return start, stop, design.values[offset : offset + stop - start]


@entry
def multiply(design: Design, columns: Ints, coef: Floats, out: Floats) -> None:
    """out = X[:, columns] @ coef."""
    clear(out)
    for a in range(len(columns)):
        for run in range(design.first_run[columns[a]], design.first_run[columns[a] + 1]):
            start, stop, x = run_of(design, run)
            add(out[start:stop], coef[a], x)


@entry
def correlate(design: Design, columns: Ints, vector: Floats, out: Floats) -> None:
    """out = X[:, columns].T @ vector."""
    for a in range(len(columns)):
        total = 0.0
        for run in range(design.first_run[columns[a]], design.first_run[columns[a] + 1]):
            start, stop, x = run_of(design, run)
            total += dot(x, vector[start:stop])
        out[a] = total


@entry
def weighted_gram(design: Design, columns: Ints, weights: Floats, row: Floats, out: Floats) -> None:
    """Add XᵀWX for these columns to `out`, from the diagonal rightwards.

    The scratch vector `row` (n,) must come in as zeros. Dense columns should come first.
    """
    for a in range(len(out)):
        first, last = design.first_run[columns[a]], design.first_run[columns[a] + 1]
        if first == last:
            continue
        for run in range(first, last):
            start, stop, x = run_of(design, run)
            target, weight = row[start:stop], weights[start:stop]
            for i in range(len(x)):
                target[i] = x[i] * weight[i]
        low, high = design.runs[first, START], design.runs[last - 1, STOP]
        for b in range(a, len(columns)):
            for run in range(design.first_run[columns[b]], design.first_run[columns[b] + 1]):
                start, stop, x = run_of(design, run)
                if start < high and stop > low:
                    out[a, b] += dot(x, row[start:stop])
        clear(row[low:high])


@entry
def sum_by_level(design: Design, columns: Ints, weights: Floats, level: Ints, out: Floats) -> None:
    """Add XᵀWZ to `out` (columns, levels), where row i of Z is 1 at `level[i]` and else 0."""
    for a in range(len(columns)):
        for run in range(design.first_run[columns[a]], design.first_run[columns[a] + 1]):
            start, stop, x = run_of(design, run)
            for i in range(start, stop):
                out[a, level[i]] += x[i - start] * weights[i]
