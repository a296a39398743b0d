"""Explicit vector (SIMD) arithmetic for kernels: eight doubles, the lanes, held as one value.

The innermost axis of most arrays runs over the levels of the guarantee. That axis is short, so a
loop that the compiler vectorises spends most of its time on set-up and remainders. Kernels instead
pad the axis to a multiple of `LANES`, which is called "whole lanes". They then `load`, compute and
`store` eight columns at a time:

    for j in range(0, width, LANES):
        store(out, (m, j), 2 * load(values, (m, j)))  # out[m, j:j + 8] = 2 × values[m, j:j + 8]

LLVM maps the vectors to whatever registers the processor has. The operators +, - and * work between
two vectors, or a vector and a number. The comparisons <, > and != give a mask, with a flag for each
lane, which `where`, `some` and `which` take.

`padded`, `empty`, `widened` and `for_any_width` prepare arrays in Python. A function that is marked
`@intrinsic` works only in a kernel, which calls it without the first argument, `typing`. Its body
runs at compile time, and is given numba's types of the arguments. The body returns the signature,
and a function `emit` that writes the LLVM instructions from the arguments' values.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gmwb.numerics.compute import Floats

LANES = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


def padded(count: int) -> int:
    """Round `count` up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


def empty(*shape: int) -> Floats:
    """Allocate an uninitialised array, aligned so that no vector straddles two cache lines.

    An array whose last axis does not fill whole lanes gains nothing by this, and is not aligned.
    """
    size = math.prod(shape)
    if shape[-1] % LANES:
        return np.empty(shape)
    buffer = np.empty(size + LANES)
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))
    skip = -(address // buffer.itemsize) % LANES
    return buffer[skip : skip + size].reshape(shape)


def widened(values: Floats, least: int = 0) -> Floats:
    """Copy an array, and pad its last axis to whole lanes by repeating the last entry.

    The padded axis has at least `least` entries.
    """
    count = values.shape[-1]
    result = empty(*values.shape[:-1], padded(max(count, least)))
    result[..., :count] = values
    result[..., count:] = values[..., -1:]
    return result


def for_any_width(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """Wrap a function that needs whole lanes, so that it takes any array [row, column]."""

    def extended(values: Floats) -> Floats:
        values = np.ascontiguousarray(values, dtype=float)
        width = values.shape[1]
        return function(widened(values))[:, :width] if width % LANES else function(values)

    return extended


class _Vector(types.Type):
    """numba's type for a value that LLVM holds as the vector type `machine`."""

    def __init__(self, name: str, machine: Any) -> None:
        super().__init__(name)
        self.machine = machine


_lanes = _Vector("Lanes", _DOUBLES)
_mask = _Vector("Mask", _FLAGS)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    """Tells numba how a `_Vector` is represented in LLVM."""

    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.machine)


class _VolatileStore(ir.StoreInstr):
    """A store that is marked volatile, so that LLVM leaves it as it is.

    LLVM would otherwise merge a `where` and a store into a masked store, which is very slow on AMD.
    """

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a vector with a number in every lane. A value that is a vector already is unchanged."""
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit a pointer to the vector at array[index], for a call that begins (array, index)."""
    kind, index_kinds = signature.args[:2]
    array_value, index_value = args[:2]
    array = context.make_array(kind)(context, builder, array_value)
    parts = zip(cgutils.unpack_tuple(builder, index_value), index_kinds, strict=True)
    index = [context.cast(builder, part, part_kind, types.intp) for part, part_kind in parts]
    if context.enable_boundscheck:
        for lane in (0, LANES - 1):
            end = [*index[:-1], builder.add(index[-1], index[-1].type(lane))]
            cgutils.get_item_pointer(context, builder, kind, array, end, boundscheck=True)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _DOUBLES.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read array[index] and the next seven entries as a vector. The index is a tuple."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_DOUBLES)

    return (_lanes(array, index), emit) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or one number eight times, to array[index] and the next seven entries."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _spread(context, builder, args[2], value)
        instruction = builder.store(lanes, _address(context, builder, signature, args), align=8)
        instruction.__class__ = _VolatileStore

    return (types.void(array, index, value), emit) if _holds_lanes(array) else None


@intrinsic
def as_rows(typing: Any, array: Any) -> Any:
    """A view equal to array.reshape(-1, array.shape[-1]), which numba is slow to compile."""
    flat = types.Array(types.float64, 2, "C")

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        whole = context.make_array(array)(context, builder, args[0])
        width = builder.extract_value(whole.shape, array.ndim - 1)
        shape = builder.udiv(whole.nitems, width), width
        size = whole.itemsize
        strides = builder.mul(width, size), size
        rows = context.make_array(flat)(context, builder)
        context.populate_array(
            rows, data=whole.data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return rows._getvalue()

    return (flat(array), emit) if _holds_lanes(array) else None


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """A vector with the same number in every lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _spread(context, builder, args[0], number)

    return _lanes(number), emit


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """A vector that holds `yes` in the lanes where the mask is true, and `no` in the others."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        flags, if_true, if_false = args
        if_true = _spread(context, builder, if_true, yes)
        if_false = _spread(context, builder, if_false, no)
        return builder.select(flags, if_true, if_false)

    return _lanes(mask, yes, no), emit


@intrinsic
def some(typing: Any, mask: Any) -> Any:
    """Whether a mask is true in any lane."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(mask), emit


@intrinsic
def which(typing: Any, mask: Any) -> Any:
    """A mask as an integer, whose bit k is set if the mask is true in the lane k."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def first_of(typing: Any, bits: Any) -> Any:
    """The index of the lowest set bit, which is the first true lane in a result of `which`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return bits(bits), emit


@intrinsic
def halves(typing: Any, low: Any, high: Any) -> Any:
    """A vector with the number `low` in its first four lanes, and `high` in its last four."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        a, b = (_spread(context, builder, x, types.float64) for x in args)
        order = ir.VectorType(ir.IntType(32), LANES)([0] * 4 + [LANES] * 4)
        return builder.shuffle_vector(a, b, order)

    return _lanes(low, high), emit


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """The number in the lane `index` of a vector."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(value, types.intp), emit


def positive_part(x: Any) -> Any:
    """max(x, 0). In Python x may be an array, and in a kernel it may be a number or a vector."""
    return np.maximum(x, 0.0)


@type_callable(positive_part)
def _type_of_positive_part(_: Any) -> Any:
    return lambda x: x if x in (_lanes, types.float64) else None


@lower_builtin(positive_part, _Vector)
@lower_builtin(positive_part, types.Float)
def _emit_positive_part(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    zero = args[0].type(None)
    return builder.select(builder.fcmp_ordered(">", args[0], zero), args[0], zero)


def _define(function: Any, instruction: str) -> None:
    """Define a Python operator between two vectors, or between a vector and a number.

    `instruction` is the name of LLVM's arithmetic instruction, or the symbol of a comparison.
    """
    arithmetic = instruction.isalpha()

    @type_callable(function)
    def typing(_: Any) -> Any:
        result = _lanes if arithmetic else _mask
        return lambda a, b: result if _lanes in (a, b) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (_spread(context, builder, *pair) for pair in zip(args, signature.args, strict=True))
        if arithmetic:
            return getattr(builder, instruction)(a, b, flags=["contract"])
        return builder.fcmp_ordered(instruction, a, b)

    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *kinds)(emit)


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.gt, ">"),
    (operator.lt, "<"),
    (operator.ne, "!="),
):
    _define(_function, _instruction)
