"""Groups of like nodes or edges, which one vector instruction takes together.

For one scenario a group has `GROUP` members. With scenarios in the lanes it has one, so the same
kernel serves both. An array of the state, `like`, tells which.
"""

from typing import Any

from llvmlite import ir
from numba import types

from .....base import intrinsic
from .lanes import INT, QUAD, LanesType, address, row_type, shuffle, widen

GROUP = QUAD.count


def _members(like: Any) -> int:
    return 1 if like.ndim > 1 else int(GROUP)


def _group_type(array: Any, like: Any) -> Any:
    return row_type(array) if like.ndim > 1 else LanesType(GROUP)


@intrinsic
def members(typing: Any, like: Any) -> Any:
    """Return the size of a group, as a constant."""
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, _members(like))


def _stepping(sign: int) -> Any:
    """The sum is hidden from LLVM, which would else unroll loops that mostly run once or twice."""

    def step(typing: Any, at: Any, like: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = values[0].type
            total = builder.add(values[0], kind(sign * _members(like)))
            return builder.asm(ir.FunctionType(kind, [kind]), "", "=r,0", [total], False)

        return types.intp(types.intp, like), emit

    return intrinsic(step)


after, before = _stepping(1), _stepping(-1)
"""Where the next group starts, and the one before."""


@intrinsic
def get_group(typing: Any, array: Any, at: Any, like: Any) -> Any:
    """Return a group's entries, from ``array[at]`` on."""
    kind = _group_type(array, like)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.get_value_type(kind)
        return builder.load(address(context, builder, signature.args, values, target), align=8)

    return kind(array, types.intp, like), emit


@intrinsic
def put_group(typing: Any, state: Any, at: Any, value: Any) -> Any:
    """Undo `get_group`, for an array of the state."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = widen(builder, values[2], context.get_value_type(_group_type(state, state)))
        builder.store(stored, address(context, builder, signature.args, values, stored.type), 8)

    return types.none(state, types.intp, value), emit


@intrinsic
def zero_group(typing: Any, like: Any) -> Any:
    """Return a group of zeros."""
    kind = _group_type(like, like)
    return kind(like), lambda context, *_: context.get_constant_null(kind)


@intrinsic
def summed(typing: Any, group: Any, like: Any) -> Any:
    """Return the sum over a group's members."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if like.ndim > 1:
            return values[0]
        halves = builder.fadd(
            *(shuffle(builder, values[0], values[0], k) for k in ([0, 1], [2, 3]))
        )
        return builder.fadd(*(builder.extract_element(halves, INT(k)) for k in range(2)))

    return row_type(like)(group, like), emit


@intrinsic
def index(typing: Any, indices: Any, at: Any) -> Any:
    """Return ``indices[at]`` as a machine word, with no check of the sign of `at`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(indices)(context, builder, values[0]).data
        return builder.zext(builder.load(builder.gep(data, [values[1]])), values[1].type)

    return types.intp(indices, types.intp), emit


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Point at the rows of the state `values[0]` that ``values[1][values[2]:]`` name."""
    state, indices = signature.args[:2]
    data = context.make_array(indices)(context, builder, values[1]).data
    first, row = builder.gep(data, [values[2]]), context.get_value_type(row_type(state))
    rows = [builder.load(builder.gep(first, [INT(k)])) for k in range(_members(state))]
    return [address(context, builder, (state, indices.dtype), (values[0], k), row) for k in rows]


@intrinsic
def gather(typing: Any, state: Any, indices: Any, at: Any) -> Any:
    """Return ``state[indices[k]]`` for the group that starts at `at`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(at, align=8) for at in _pointers(context, builder, signature, values)]
        if len(rows) == 1:
            return rows[0]
        vector = ir.Constant(QUAD, None)
        for member, value in enumerate(rows):
            vector = builder.insert_element(vector, value, INT(member))
        return vector

    return _group_type(state, state)(state, indices, types.intp), emit


@intrinsic
def draw(typing: Any, state: Any, indices: Any, at: Any, value: Any) -> Any:
    """Do ``state[indices[k]] -= value[k]`` for that group, in order, so indices may repeat."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature, values)
        for member, pointer in enumerate(pointers):
            own = builder.extract_element(values[3], INT(member)) if state.ndim == 1 else values[3]
            builder.store(builder.fsub(builder.load(pointer, align=8), own), pointer, 8)

    return types.none(state, indices, types.intp, value), emit
