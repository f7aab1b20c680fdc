"""HGT's second stage: the compiled sweep of MBSGSSS (Liquet, Mengersen, Pettitt and Sutton 2017).

The rows of H (n, q) are N(xB, Σ), with X and H centred. A group of B's rows is 0 with chance π₁;
otherwise row j is N(0, τⱼ²Σ), where τⱼ is 0 with chance π₂ and else half-normal with variance s².
Both chances are uniform, s² ~ IG(1, t), and Σ is inverse-Wishart with scale Q.

A sweep works on W = BL, where LLᵀ = Σ⁻¹, whose columns are independent. It reads H only through
XᵀH and HᵀH, which may differ from one sweep to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmrmr.arrays import Bools, Floats, Ints
from bsmrmr.compiling import kernel

EMPTY_GROUP, EMPTY_ROW, SLAB_VARIANCE = range(3)  # π₁, π₂ and s², in `hyper`


class Model(NamedTuple):
    gram: Floats  # (p, p): XᵀX, with each group's columns together
    starts: Ints  # (groups + 1,): each group's first column, then p
    prior_scale: Floats  # (q,): the diagonal of Q
    freedom: int  # the prior's degrees of freedom, plus the n − 1 of the centred rows
    slab_scale: float  # t
    settling: bool  # hold every group in, while the rows find their places


class State(NamedTuple):
    coef: Floats  # (p, q): B
    tau: Floats  # (p,)
    group_in: Bools  # (groups,)
    whiten: Floats  # (q, q): L
    colour: Floats  # (q, q): L⁻¹
    hyper: Floats  # (3,)


class Draws(NamedTuple):
    coef: Floats  # (sweeps, p, q)
    variance: Floats  # (sweeps, q): the diagonal of Σ


@kernel()
def _cholesky(matrix: Floats) -> None:
    """In place; the lower triangle is the factor."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = (
                math.sqrt(max(rest, 1e-14 * matrix[i, i])) if i == j else rest / matrix[j, j]
            )


@kernel()
def _subtract(target: Floats, i: int, factor: float, source: Floats, k: int) -> None:
    """Row i of `target` loses `factor` times row k of `source`."""
    for r in range(target.shape[1]):
        target[i, r] -= factor * source[k, r]


@kernel()
def _forward(lower: Floats, values: Floats) -> None:
    """values ← lower⁻¹ values."""
    for i in range(len(values)):
        for k in range(i):
            _subtract(values, i, lower[i, k], values, k)
        for r in range(values.shape[1]):
            values[i, r] /= lower[i, i]


@kernel()
def _backward(lower: Floats, values: Floats) -> None:
    """values ← lower⁻ᵀ values."""
    for i in range(len(values) - 1, -1, -1):
        for k in range(i + 1, len(values)):
            _subtract(values, i, lower[k, i], values, k)
        for r in range(values.shape[1]):
            values[i, r] /= lower[i, i]


@kernel()
def _set_row(gram: Floats, W: Floats, left: Floats, j: int, row: Floats) -> None:
    """Replace row j of W, and keep `left` (q, p), which is (XᵀHL − XᵀXW)ᵀ, up to date."""
    for r in range(len(row)):
        change = row[r] - W[j, r]
        if change != 0.0:
            W[j, r] = row[r]
            for k in range(len(gram)):
                left[r, k] -= change * gram[j, k]


@kernel()
def _prior_tau(rng: np.random.Generator, hyper: Floats) -> float:
    if rng.random() < hyper[EMPTY_ROW]:
        return 0.0
    return float(abs(rng.standard_normal()) * math.sqrt(hyper[SLAB_VARIANCE]))


@kernel()
def _draw_group(
    rng: np.random.Generator, model: Model, state: State, W: Floats, left: Floats, g: int
) -> None:
    """Switch a group with its rows integrated out, then draw those rows together."""
    gram, q = model.gram, W.shape[1]
    members, size = np.empty(model.starts[g + 1] - model.starts[g], np.int64), 0
    for j in range(model.starts[g], model.starts[g + 1]):
        if state.tau[j] > 0.0:
            members[size] = j
            size += 1
    root, rows = np.empty((size, size)), np.empty((size, q))
    for a in range(size):
        for r in range(q):
            rows[a, r] = left[r, members[a]]
        for b in range(size):
            root[a, b] = gram[members[a], members[b]]
            if state.group_in[g]:
                _subtract(rows, a, -root[a, b], W, members[b])
        root[a, a] += 1.0 / state.tau[members[a]] ** 2
    _cholesky(root)
    _forward(root, rows)
    log_odds = math.log((1.0 - state.hyper[EMPTY_GROUP]) / state.hyper[EMPTY_GROUP])
    for a in range(size):
        log_odds -= q * math.log(root[a, a] * state.tau[members[a]])
        for r in range(q):
            log_odds += 0.5 * rows[a, r] ** 2
    chosen = model.settling or rng.random() * (1.0 + math.exp(-log_odds)) < 1.0
    state.group_in[g] = chosen
    for a in range(size):
        for r in range(q):
            rows[a, r] = rows[a, r] + rng.standard_normal() if chosen else 0.0
    _backward(root, rows)
    for a in range(size):
        _set_row(gram, W, left, members[a], rows[a])


@kernel()
def _evidence(tau: float, norm: float, fit: float, q: int) -> float:
    """A row's log evidence against 0, given xᵀx and the squared length of xᵀ(residual)."""
    gain = tau * tau * norm
    return 0.5 * (tau * tau * fit / (1.0 + gain) - q * math.log1p(gain))


@kernel()
def _draw_rows(
    rng: np.random.Generator, model: Model, state: State, W: Floats, left: Floats, g: int
) -> None:
    """Each τⱼ by a proposal from its prior, with row j integrated out."""
    q = W.shape[1]
    row = np.empty(q)
    for j in range(model.starts[g], model.starts[g + 1]):
        tau = _prior_tau(rng, state.hyper)
        if state.group_in[g] and tau != state.tau[j]:
            norm, fit = model.gram[j, j], 0.0
            for r in range(q):
                row[r] = left[r, j] + norm * W[j, r]
                fit += row[r] ** 2
            gain = _evidence(tau, norm, fit, q) - _evidence(state.tau[j], norm, fit, q)
            if math.log(rng.random()) >= gain:
                continue
            variance = tau * tau / (1.0 + tau * tau * norm)
            for r in range(q):
                row[r] = variance * row[r] + math.sqrt(variance) * rng.standard_normal()
            _set_row(model.gram, W, left, j, row)
        state.tau[j] = tau


@kernel()
def _draw_covariance(
    rng: np.random.Generator, model: Model, state: State, scatter: Floats, freedom: int
) -> None:
    """Σ⁻¹ is Wishart, by Bartlett's factor A: with CCᵀ = `scatter`, L = C⁻ᵀA and L⁻¹ = A⁻¹Cᵀ."""
    q = len(scatter)
    bartlett = np.zeros((q, q))
    for r in range(q):
        scatter[r, r] += model.prior_scale[r]
        bartlett[r, r] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (freedom - r)))
        for s in range(r):
            bartlett[r, s] = rng.standard_normal()
    _cholesky(scatter)
    for r in range(q):
        for s in range(q):
            state.whiten[r, s] = bartlett[r, s]
            state.colour[r, s] = scatter[s, r] if s >= r else 0.0
    _backward(scatter, state.whiten)
    _forward(bartlett, state.colour)


@kernel()
def _empty_chance(rng: np.random.Generator, filled: int, places: int) -> float:
    empty = rng.standard_gamma(1.0 + places - filled)
    return float(empty / (empty + rng.standard_gamma(1.0 + filled)))


@kernel()
def _draw_hyper(rng: np.random.Generator, model: Model, state: State) -> int:
    """π₁, π₂ and s², given the groups that are in. Returns the number of non-zero rows."""
    groups = members = active = 0
    squares = 0.0
    for g in range(len(state.group_in)):
        if state.group_in[g]:
            groups += 1
            for j in range(model.starts[g], model.starts[g + 1]):
                members += 1
                active += int(state.tau[j] > 0.0)
                squares += state.tau[j] ** 2
    hyper = state.hyper
    hyper[EMPTY_GROUP] = _empty_chance(rng, groups, len(state.group_in))
    hyper[EMPTY_ROW] = _empty_chance(rng, active, members)
    hyper[SLAB_VARIANCE] = (model.slab_scale + squares / 2) / rng.standard_gamma(1.0 + active / 2)
    return active


@kernel()
def _scatter(model: Model, state: State, cross: Floats, scatter: Floats) -> None:
    """Turn HᵀH into (H − XB)ᵀ(H − XB) + Σⱼ BⱼᵀBⱼ / τⱼ²."""
    B, q = state.coef, len(scatter)
    pull = np.empty((1, q))
    for j in range(len(B)):
        if B[j, 0] != 0.0:
            for r in range(q):
                pull[0, r] = cross[j, r] - B[j, r] / state.tau[j] ** 2
            for k in range(len(B)):
                if B[k, 0] != 0.0:
                    _subtract(pull, 0, model.gram[j, k], B, k)
            for r in range(q):
                _subtract(scatter, r, B[j, r], pull, 0)
                _subtract(scatter, r, cross[j, r], B, j)


@kernel()
def sweep(
    rng: np.random.Generator,
    model: Model,
    state: State,
    crosses: Floats,
    squares: Floats,
    draws: Draws,
) -> None:
    """Fill `draws`, with as many sweeps on each H. `crosses` holds their XᵀH, `squares` HᵀH."""
    p, q = state.coef.shape
    for t in range(len(draws.coef)):
        data = t * len(crosses) // len(draws.coef)
        cross, scatter = crosses[data], squares[data].copy()
        W = np.dot(state.coef, state.whiten)
        residual = np.dot(model.gram, state.coef)
        for j in range(p):
            for r in range(q):
                residual[j, r] = cross[j, r] - residual[j, r]
        left = np.dot(state.whiten.T, residual.T)
        for g in range(len(state.group_in)):
            # The τ of a group that is out was integrated out of the last step, so comes first.
            _draw_rows(rng, model, state, W, left, g)
            _draw_group(rng, model, state, W, left, g)
        B = np.dot(W, state.colour)
        for j in range(p):
            for r in range(q):
                state.coef[j, r] = draws.coef[t, j, r] = B[j, r]
        active = _draw_hyper(rng, model, state)
        _scatter(model, state, cross, scatter)
        _draw_covariance(rng, model, state, scatter, model.freedom + active)
        for r in range(q):
            draws.variance[t, r] = 0.0
            for s in range(q):
                draws.variance[t, r] += state.colour[s, r] ** 2
