"""Eight complex numbers, one for each frequency, as one numba value with ``+``, ``-`` and ``*``.

The value is a vector of the real parts and a vector of the imaginary parts. `load` and `store` move
a row of an array from `empty_rows`, which keeps them apart too, or of a complex array with `LANES`
columns. LLVM's own vectoriser gives up on such rows, since it cannot tell that they do not overlap.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from ....base import FloatArray

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)
_intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


def empty_rows(count: int) -> FloatArray:
    """Return an array of (count, real and imaginary, lanes) that starts on a cache line."""
    spare = np.empty((2 * count + 1) * LANES)
    return spare[-spare.ctypes.data % 64 // 8 :][: 2 * count * LANES].reshape(count, 2, LANES)


class ComplexLanes(types.Type):  # type: ignore[misc]
    """numba's name for a row."""


_ROW = ComplexLanes("ComplexLanes")
extending.register_model(ComplexLanes)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, ir.ArrayType(_VECTOR, 2))
)


@dataclass
class _Vector:
    """Real lanes, whose operators write LLVM's instructions."""

    builder: Any
    value: Any

    def __add__(self, other: Any) -> "_Vector":
        return _Vector(self.builder, self.builder.fadd(self.value, other.value, flags=_FUSE))

    def __sub__(self, other: Any) -> "_Vector":
        return _Vector(self.builder, self.builder.fsub(self.value, other.value, flags=_FUSE))

    def __mul__(self, other: Any) -> "_Vector":
        return _Vector(self.builder, self.builder.fmul(self.value, other.value, flags=_FUSE))

    def like(self, number: float) -> "_Vector":
        """Return a constant in every lane."""
        return _Vector(self.builder, ir.Constant(_VECTOR, [number] * LANES))


def _picked(builder: Any, pair: Any, places: Any) -> Any:
    """Pick lanes of two vectors, numbered on from the first to the second."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(places))
    return builder.shuffle_vector(*pair, mask)


def _emitter(formula: Callable[..., tuple[_Vector, _Vector]]) -> Callable[..., Any]:
    """Return what compiles a formula. That gets two vectors for a row, and one for a float."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = []
        for kind, value in zip(signature.args, values, strict=True):
            if kind == _ROW:
                parts += cgutils.unpack_tuple(builder, value, 2)
            else:
                first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
                parts.append(_picked(builder, [first, first], [0] * LANES))
        result = formula(*(_Vector(builder, part) for part in parts))
        return cgutils.pack_array(builder, [part.value for part in result])

    return emit


def _halves(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Point at the two vectors of a row."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    rows = builder.bitcast(data, ir.ArrayType(_VECTOR, 2).as_pointer())
    return [builder.gep(rows, [values[1], ir.IntType(32)(half)]) for half in range(2)]


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]``. The index is not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [builder.load(at, align=8) for at in _halves(context, builder, signature, values)]
        if array.dtype == types.complex128:
            halves = [_picked(builder, halves, range(part, 2 * LANES, 2)) for part in range(2)]
        return cgutils.pack_array(builder, halves)

    return _ROW(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, index: Any, row: Any) -> Any:
    """Set ``array[index] = row``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        halves = cgutils.unpack_tuple(builder, values[2], 2)
        if array.dtype == types.complex128:
            woven = np.arange(2 * LANES).reshape(2, LANES).T.reshape(2, LANES).tolist()
            halves = [_picked(builder, halves, places) for places in woven]
        for half, at in zip(halves, _halves(context, builder, signature, values), strict=True):
            builder.store(half, at, align=8)

    return types.none(array, types.intp, _ROW), emit


@_intrinsic
def constant(_: Any, number: Any) -> Any:
    """Return a real number in every lane."""
    return _ROW(types.float64), _emitter(lambda x: (x, x.like(0.0)))


@_intrinsic
def squared_size(_: Any, row: Any) -> Any:
    """Return |z|²."""
    return _ROW(_ROW), _emitter(lambda a, b: (a * a + b * b, a.like(0.0)))


@_intrinsic
def reciprocal(_: Any, row: Any) -> Any:
    """Return 1 / z."""

    def formula(a: _Vector, b: _Vector) -> tuple[_Vector, _Vector]:
        scale = _Vector(a.builder, a.builder.fdiv(a.like(1.0).value, (a * a + b * b).value))
        return a * scale, b * b.like(-1.0) * scale

    return _ROW(_ROW), _emitter(formula)


@_intrinsic
def minus_product(_: Any, row: Any, left: Any, right: Any) -> Any:
    """Return ``row - left * right``, in an order that takes only fused multiply-adds."""
    emit = _emitter(lambda x, y, a, b, c, d: (x - a * c + b * d, y - a * d - b * c))
    return _ROW(_ROW, _ROW, _ROW), emit


def _define(operation: Any, left: Any, formula: Callable[..., tuple[_Vector, _Vector]]) -> None:
    """Define an operator whose right side is a row."""
    extending.type_callable(operation)(
        lambda _: lambda first, second: _ROW if (first, second) == (left, _ROW) else None
    )
    extending.lower_builtin(operation, left, _ROW)(_emitter(formula))


_define(operator.add, _ROW, lambda a, b, c, d: (a + c, b + d))
_define(operator.sub, _ROW, lambda a, b, c, d: (a - c, b - d))
_define(operator.mul, _ROW, lambda a, b, c, d: (a * c - b * d, a * d + b * c))
_define(operator.mul, types.float64, lambda x, a, b: (x * a, x * b))
