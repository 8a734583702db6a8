"""Short vectors for kernels, which LLVM maps onto whatever the processor has.

numba's own vectoriser keeps running sums in memory; these stay in registers. A vector has LANES
values (frames, for the scorer) or QUAD (a model's states, for the searches). Arrays are contiguous,
and indexed as if they were flat.
"""

from typing import Any

LANES = 16
QUAD = 4


class Operation:
    """Stands for its namesake in intrinsics.py, which is imported, with numba, only if a kernel has to be compiled."""

    def __init__(self, name: str) -> None:
        self.name = name


def _operation(name: str) -> Any:
    return Operation(name)


load = _operation("load")  # (array, index): LANES values
load_quad = _operation("load_quad")
load_three = _operation("load_three")  # 3 * LANES values
store = _operation("store")  # (array, index, vector)
splat = _operation("splat")  # one float32 in all LANES
splat_quad = _operation("splat_quad")  # one number in all QUAD lanes
quad = _operation("quad")  # four numbers as a vector
gather_quad = _operation("gather_quad")  # (array, index, rows, at): array[index + LANES * row] from rows[at] on
# (source, index, stride, target, index, stride): a square of LANES rows, which begin `stride` values apart.
transpose = _operation("transpose")

add = _operation("add")
subtract = _operation("subtract")
multiply = _operation("multiply")
divide = _operation("divide")
maximum = _operation("maximum")  # gives the second where the first is NaN
minimum = _operation("minimum")
widen = _operation("widen")
above = _operation("above")
select = _operation("select")  # (mask, a, b)

# For float32.
narrow = _operation("narrow")
fma = _operation("fma")  # a * b + c
sqrt = _operation("sqrt")
exp = _operation("exp")  # for x <= 0
log = _operation("log")  # for normal x > 0

# For quads.
highest = _operation("highest")
bits = _operation("bits")  # a mask as a number, which is 0 if no lane is set
trailing_zeros = _operation("trailing_zeros")  # the lowest set bit of a number
shift_in = _operation("shift_in")  # a's last lane, then b's first three
