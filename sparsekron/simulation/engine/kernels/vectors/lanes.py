"""A vector of floats as a numba value, with ``+``, ``-`` and ``*``. Each float is a lane.

LLVM's own vectoriser gives up on indexed rows, since it cannot tell that they do not overlap.
`get` and `put` move a row of an array: a float, a vector of `SCENARIOS` or one of `STEPS`, so one
kernel serves all three. numba's types know no shapes, so the number of dimensions tells which.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .....base import FloatArray

STEPS = 16
SCENARIOS = 8
"""These fill a cache line. With so few, each thread can take its own, and no tile changes core."""
_ROW_SHAPES = {1: (), SCENARIOS: (SCENARIOS,), STEPS: (STEPS // 8, 8)}
QUAD = ir.VectorType(ir.DoubleType(), 4)
INT, WORD = ir.IntType(32), cgutils.intp_t
FUSE = ("contract",)


def aligned_zeros(counts: Sequence[int], width: int) -> list[FloatArray]:
    """Return an array for each count, with that many rows of `width` zeros, on a new cache line."""
    spare, shape, found = np.zeros(sum(counts) * width + 8 * len(counts)), _ROW_SHAPES[width], []
    at = -spare.ctypes.data % 64 // 8
    for count in counts:
        piece = spare[at : at + count * width]
        found.append(piece.reshape(count, *shape) if shape else piece)
        at += (count * width + 7) // 8 * 8
    return found


def zeros(count: int, width: int) -> FloatArray:
    """Return one such array."""
    return aligned_zeros((count,), width)[0] if count else np.empty((0, *_ROW_SHAPES[width]))


class LanesType(types.Type):  # type: ignore[misc]
    """numba's name for a vector."""

    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.width = width


extending.register_model(LanesType)(
    lambda manager, kind: extending.models.PrimitiveModel(
        manager, kind, ir.VectorType(ir.DoubleType(), kind.width)
    )
)


def row_type(array: Any, *_: Any) -> Any:
    """Return the numba type of an array's rows."""
    return LanesType(list(_ROW_SHAPES)[array.ndim - 1]) if array.ndim > 1 else array.dtype


class Memory(NamedTuple):
    """An array as an intrinsic sees it. Indices count its rows, and are never checked."""

    builder: Any
    data: Any
    row: Any
    """The LLVM type of a row, which has `width` entries."""
    width: int

    def address(self, index: Any, kind: Any = None) -> Any:
        """Point at a row, or at a value of another `kind` that starts there."""
        first = self.builder.gep(self.data, [self.builder.mul(index, WORD(self.width))])
        return self.builder.bitcast(first, (kind or self.row).as_pointer())

    def load(self, index: Any, kind: Any = None) -> Any:
        """Read floats from that address."""
        return self.builder.load(self.address(index, kind), align=8)

    def store(self, index: Any, value: Any, kind: Any = None) -> None:
        """Write floats there. A single one goes to every lane."""
        stored = widen(self.builder, value, kind or self.row)
        self.builder.store(stored, self.address(index, kind), 8)


def intrinsic(result: Any = types.none) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Define a function of kernels by the LLVM instructions that it stands for.

    The definition gets LLVM's builder, which kernels do not pass, and then their arguments: an
    array as `Memory`, an integer as a machine word. `result` is the numba type that it returns,
    or a function that finds this from the types of the arguments.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = list(values)
            for at, kind in enumerate(signature.args):
                if isinstance(kind, types.Array):
                    data = context.make_array(kind)(context, builder, values[at]).data
                    row = context.get_value_type(row_type(kind))
                    arguments[at] = Memory(builder, data, row, getattr(row, "count", 1))
            return emit(builder, *arguments)

        @functools.wraps(emit)
        def typed(_: Any, *kinds: Any) -> Any:
            returned = result if isinstance(result, types.Type) else result(*kinds)
            return returned(*(types.intp if x in types.integer_domain else x for x in kinds)), lower

        return extending.intrinsic(typed)

    return define


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    """Pick lanes of two vectors, numbered on from the first to the second."""
    mask = ir.Constant(ir.VectorType(INT, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def widen(builder: Any, value: Any, target: Any) -> Any:
    """Return a vector as it is, or a float in every lane."""
    if value.type == target:
        return value
    one = builder.insert_element(ir.Constant(target, None), value, INT(0))
    return shuffle(builder, one, one, [0] * target.count)


@intrinsic(row_type)
def get(builder: Any, array: Memory, index: Any) -> Any:
    """Return ``array[index]``."""
    return array.load(index)


@intrinsic()
def put(builder: Any, array: Memory, index: Any, value: Any) -> None:
    """Set ``array[index] = value``."""
    array.store(index, value)


@intrinsic(types.intp)
def index(builder: Any, indices: Memory, at: Any) -> Any:
    """Return ``indices[at]`` as a machine word, without numba's check for a negative `at`."""
    return builder.zext(builder.load(indices.address(at)), WORD)


@intrinsic(row_type)
def zero(builder: Any, array: Memory) -> Any:
    """Return 0 of the type that `get` gives for this array."""
    return array.row(None)


@intrinsic(types.intp)
def width(builder: Any, array: Memory) -> Any:
    """Return the number of floats in a row, as a constant."""
    return WORD(array.width)


@intrinsic()
def prefetch(builder: Any, array: Memory, index: Any) -> None:
    """Start to bring a row into the cache. The index may lie outside the array."""
    pointer = array.address(index, ir.IntType(8))
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT, INT, INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for byte in range(0, 8 * array.width, 64):
        builder.call(function, [builder.gep(pointer, [INT(byte)]), INT(0), INT(3), INT(1)])


def _define_operator(operation: Any, instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return next((x for x in (left, right) if isinstance(x, LanesType)), None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.get_value_type(signature.return_type)
        operands = (widen(builder, value, target) for value in values)
        return getattr(builder, instruction)(*operands, flags=FUSE)

    extending.type_callable(operation)(lambda _: result_type)
    for operands in ((LanesType,) * 2, (LanesType, types.float64), (types.float64, LanesType)):
        extending.lower_builtin(operation, *operands)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
