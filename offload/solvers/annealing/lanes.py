"""A number for each of 64 scenarios, held in vector registers.

Kernels write `load(finish, (block, task)) + delay` and get vector instructions on any processor,
with no loops for the compiler to analyse. Arrays are C-contiguous float32 whose last axis has
`WIDTH` lanes. A plain number in an operation stands for the same value in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from offload.problems.arrays import Floats

WIDTH = 64

Lanes = Any
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_CACHE_LINE_BYTES = 64


def zeros(*shape: int) -> Floats:
    """An array (*shape, WIDTH) whose rows begin on cache lines."""
    size = int(np.prod(shape)) * WIDTH
    spare = np.zeros(size + _CACHE_LINE_BYTES // 4, np.float32)
    skip = -spare.ctypes.data % _CACHE_LINE_BYTES // 4
    return spare[skip : skip + size].reshape(*shape, WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, mask)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    assert len(index) == array_type.ndim - 1
    row = index[0]
    for size, part in zip(cgutils.unpack_tuple(builder, array.shape)[1:], index[1:], strict=False):
        row = builder.add(builder.mul(row, size), part)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=4, typ=_VECTOR)

    return _LANES(array, index), generate


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _widen(context, builder, arguments[2], value)
        builder.store(vector, _address(context, builder, signature, arguments), align=4)

    return types.void(array, index, value), generate


def _repeat(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widen(context, builder, arguments[0], value)

    return _LANES(value), generate


def _where_above(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        vectors = [_widen(context, builder, value, kind) for value, kind in pairs]
        return builder.select(builder.fcmp_ordered(">", *vectors[:2]), *vectors[2:])

    return _LANES(left, right, then, otherwise), generate


def _binary(operation: Callable[[Any, Any, Any], Any], result: Any = _LANES) -> Any:
    def define(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = _widen(context, builder, arguments[0], left)
            return operation(builder, first, _widen(context, builder, arguments[1], right))

        return result(left, right), generate

    return intrinsic(define)


def _reduction(operation: Callable[[Any, Any, Any], Any]) -> Any:
    """Halves are combined in a fixed order, so the result is the same on every processor."""

    def define(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = arguments[0]
            while (half := vector.type.count // 2) > 0:
                low = _shuffle(builder, vector, list(range(half)))
                high = _shuffle(builder, vector, list(range(half, 2 * half)))
                vector = operation(builder, low, high)
            number = builder.extract_element(vector, ir.IntType(32)(0))
            return builder.fpext(number, ir.DoubleType())

        return types.float64(value), generate

    return intrinsic(define)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _count_above(builder: Any, left: Any, right: Any) -> Any:
    return builder.ctpop(builder.bitcast(builder.fcmp_ordered(">", left, right), ir.IntType(WIDTH)))


def _overload(symbols: list[Any], operation: Callable[[Any, Any, Any], Any]) -> None:
    apply = _binary(operation)

    def choose(left: Any, right: Any) -> Any:
        def implement(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implement if _LANES in (left, right) else None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(choose)


load = intrinsic(_load)
store = intrinsic(_store)
repeat = intrinsic(_repeat)
maximum = _binary(_greater)
minimum = _binary(_lesser)
where_above = intrinsic(_where_above)  # the third if the first exceeds the second, else the fourth
count_above = _binary(_count_above, types.int64)
total = _reduction(ir.IRBuilder.fadd)
largest = _reduction(_greater)
_overload([operator.add], ir.IRBuilder.fadd)
_overload([operator.sub], ir.IRBuilder.fsub)
_overload([operator.mul], ir.IRBuilder.fmul)
