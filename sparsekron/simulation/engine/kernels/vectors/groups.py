"""Groups of similar nodes or edges, which one vector instruction takes together.

For one scenario a group has `GROUP` members, one in each lane. When the lanes hold scenarios or
steps it has one member, so the same kernel serves both. The argument `like` is any array of the
state, and only tells which case it is.
"""

from typing import Any

from llvmlite import ir
from numba import types

from .lanes import INT, QUAD, WORD, LanesType, Memory, intrinsic, row_type, shuffle

GROUP: int = QUAD.count


def _members(like: Memory) -> int:
    return 1 if like.width > 1 else GROUP


def _group_type(array: Any, like: Any) -> Any:
    return row_type(array) if like.ndim > 1 else LanesType(GROUP)


@intrinsic(types.intp)
def members(builder: Any, like: Memory) -> Any:
    """Return the size of a group, as a constant."""
    return WORD(_members(like))


@intrinsic(types.intp)
def skip(builder: Any, at: Any, groups: Any, like: Memory) -> Any:
    """Return the place that lies some groups after `at`.

    The sum is hidden from LLVM, which would otherwise unroll loops that mostly run once or twice.
    """
    total = builder.add(at, builder.mul(groups, WORD(_members(like))))
    return builder.asm(ir.FunctionType(WORD, [WORD]), "", "=r,0", [total], False)


@intrinsic(lambda array, _, like: _group_type(array, like))
def get_group(builder: Any, array: Memory, at: Any, like: Memory) -> Any:
    """Return a group's entries, from ``array[at]`` on."""
    return array.load(at, array.row if like.width > 1 else QUAD)


@intrinsic()
def put_group(builder: Any, state: Memory, at: Any, value: Any) -> None:
    """Set a group's entries in an array of the state."""
    state.store(at, value, state.row if state.width > 1 else QUAD)


@intrinsic(lambda like: _group_type(like, like))
def zero_group(builder: Any, like: Memory) -> Any:
    """Return a group of zeros."""
    return (like.row if like.width > 1 else QUAD)(None)


@intrinsic(lambda _, like: row_type(like))
def summed(builder: Any, group: Any, like: Memory) -> Any:
    """Return the sum over a group's members."""
    if like.width > 1:
        return group
    halves = builder.fadd(*(shuffle(builder, group, group, k) for k in ([0, 1], [2, 3])))
    return builder.fadd(*(builder.extract_element(halves, INT(k)) for k in range(2)))


def _rows(builder: Any, state: Memory, indices: Memory, at: Any) -> list[Any]:
    places = (builder.gep(indices.address(at), [INT(k)]) for k in range(_members(state)))
    return [builder.zext(builder.load(place), WORD) for place in places]


@intrinsic(lambda state, *_: _group_type(state, state))
def gather(builder: Any, state: Memory, indices: Memory, at: Any) -> Any:
    """Return ``state[indices[k]]`` for each member k of the group that starts at `at`."""
    values = [state.load(row) for row in _rows(builder, state, indices, at)]
    if state.width > 1:
        return values[0]
    vector = QUAD(None)
    for member, value in enumerate(values):
        vector = builder.insert_element(vector, value, INT(member))
    return vector


@intrinsic()
def draw(builder: Any, state: Memory, indices: Memory, at: Any, value: Any) -> None:
    """Do ``state[indices[k]] -= value[k]`` for that group, in order, so indices may repeat."""
    for member, row in enumerate(_rows(builder, state, indices, at)):
        own = value if state.width > 1 else builder.extract_element(value, INT(member))
        state.store(row, builder.fsub(state.load(row), own))
