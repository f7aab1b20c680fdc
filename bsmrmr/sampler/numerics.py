"""Arithmetic for the inner loops: nothing here allocates or calls a library.

`exp` and `log` are written out so that the compiler can turn a loop over rows into vector
instructions, which a call to the C library prevents. Both are good to about 13 digits.
"""

import math
from typing import Any

import numpy as np

from bsmrmr.arrays import Floats
from bsmrmr.compiling import kernel
from bsmrmr.sampler.vectors import add, assign

_FAST = {"contract", "reassoc", "arcp", "nsz"}
# Without numba's runtime a kernel cannot allocate, and pays for no reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "fastmath": _FAST}
# Python can call an `entry`. The others are compiled into their callers and cached with them.
entry = kernel(**_OPTIONS)
inner = kernel(cache=False, no_cpython_wrapper=True, **_OPTIONS)
inline = kernel(cache=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)

_LOG_2 = math.log(2.0)
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(12))
_ATANH_SERIES = tuple(2.0 / k for k in range(1, 18, 2))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline
def _polynomial(terms: tuple[float, ...], x: float) -> float:
    """Three terms at a time, so that the processor need not wait for each in turn."""
    total, cube = 0.0, x * x * x
    for k in range(len(terms) - 3, -1, -3):
        total = total * cube + (terms[k] + x * (terms[k + 1] + x * terms[k + 2]))
    return total


@inline
def exp(x: float) -> float:
    """eˣ, with x held to ±700."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x / _LOG_2 + 0.5)
    rest = x - power * _LOG_2
    return float(
        _polynomial(_EXP_SERIES, rest) * np.int64((np.int32(power) + 1023) << 52).view(np.float64)
    )


@inline
def log(x: float) -> float:
    """The logarithm of a positive number; about −709 at 0."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return float(_polynomial(_ATANH_SERIES, ratio * ratio) * ratio + np.int32(power) * _LOG_2)


@inline
def softplus(x: float) -> float:
    """log(1 + eˣ)."""
    return max(x, 0.0) + log(1.0 + exp(-abs(x)))


@inline
def clear(target: Floats) -> None:
    for i in range(len(target)):
        target[i] = 0.0


@inner
def cholesky(matrix: Floats) -> float:
    """Overwrite a symmetric matrix's upper triangle with U, where UᵀU is the matrix.

    Returns log |U|. What is left below the diagonal means nothing.
    """
    log_determinant, product = 0.0, 1.0
    for j in range(len(matrix)):
        square = max(matrix[j, j], 1e-150)
        # Starting at a multiple of 4 wastes a few lanes, but lines the loads up with the stores.
        for i in range(j + 1, len(matrix)):
            add(matrix[i][i & -4 :], -matrix[j, i] / square, matrix[j][i & -4 :])
        pivot = math.sqrt(square)
        assign(matrix[j][j & -4 :], 1.0 / pivot, matrix[j][j & -4 :])
        matrix[j, j] = pivot
        product *= pivot
        if not 1e-100 < product < 1e100:
            log_determinant += math.log(product)
            product = 1.0
    return log_determinant + math.log(product)


@inner
def solve_lower(factor: Floats, vector: Floats) -> None:
    """vector = U⁻ᵀ vector."""
    for i in range(len(vector)):
        total = vector[i]
        for k in range(i):
            total -= factor[k, i] * vector[k]
        vector[i] = total * (1.0 / factor[i, i])


@inner
def solve_upper(factor: Floats, vector: Floats) -> None:
    """vector = U⁻¹ vector."""
    for i in range(len(vector) - 1, -1, -1):
        value = vector[i] * (1.0 / factor[i, i])
        vector[i] = value
        for k in range(i):
            vector[k] -= factor[k, i] * value


@inner
def normal(rng: np.random.Generator) -> float:
    return rng.standard_normal()


@inner
def gamma(rng: np.random.Generator, shape: float) -> float:
    return max(rng.standard_gamma(shape), 1e-300)


@inner
def accept(rng: np.random.Generator, log_ratio: float) -> bool:
    """The Metropolis–Hastings test. NaN is refused."""
    return log_ratio >= 0.0 or rng.random() < math.exp(log_ratio)


@inner
def draw_gaussian(
    rng: np.random.Generator, precision: Floats, vector: Floats, last: Floats, overrelaxation: float
) -> None:
    """Replace `vector` by a draw from N(precision⁻¹ vector, precision⁻¹); spoils `precision`.

    Its correlation with `last`, from the same distribution, is −`overrelaxation` (Adler 1981).
    """
    cholesky(precision)
    solve_lower(precision, vector)
    fresh = math.sqrt(1.0 - overrelaxation * overrelaxation)
    for i in range(len(vector)):
        vector[i] = (1.0 + overrelaxation) * vector[i] + fresh * normal(rng)
    solve_upper(precision, vector)
    add(vector, -overrelaxation, last)
