"""The compiled product of a sparse matrix and a block. Importing this module loads numba."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

# Columns that are summed at once, in registers: 32 float32 are four AVX2 registers and two cache
# lines. It is spelt out here because numba's cache notices changes to this file only.
LANES = 32


def _row_code(
    typing: Any, indices: Any, data: Any, span: Any, x: Any, y: Any, place: Any, step: Any
) -> Any:
    """y[out, c:c+LANES] ← a·Σ data[e]·x[indices[e], c:…] + b·x[row, c:…] + d·y[out, c:…].

    The sum is over the entries e in `span`; `place` is (row, out, c) and `step` is (a, b, d). It is
    written in LLVM's vector type, because from a plain loop the compiler keeps the sums in memory.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        indices, data, x, y = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in (0, 1, 3, 4)
        )
        first, last = cgutils.unpack_tuple(builder, args[2])
        row, out, column = cgutils.unpack_tuple(builder, args[5])
        a, b, d = cgutils.unpack_tuple(builder, args[6])
        vector = ir.VectorType(a.type, LANES)
        width = builder.extract_value(x.shape, 1)
        align = signature.args[1].dtype.bitwidth // 8

        def address(block: Any, i: Any) -> Any:
            offset = builder.add(builder.mul(i, width), column)
            return builder.bitcast(builder.gep(block.data, [offset]), vector.as_pointer())

        def times(scalar: Any, lanes: Any) -> Any:
            one = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
            spread = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))
            return builder.fmul(spread, lanes, flags=["contract"])

        def add_row(total: Any, scalar: Any, block: Any, i: Any) -> Any:
            term = times(scalar, builder.load(address(block, i), align=align))
            return builder.fadd(total, term, flags=["contract"])

        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, last, start=first) as loop:
            j = builder.sext(builder.load(builder.gep(indices.data, [loop.index])), row.type)
            weight = builder.load(builder.gep(data.data, [loop.index]))
            builder.store(add_row(builder.load(total), weight, x, j), total)
        result = add_row(add_row(times(a, builder.load(total)), b, x, row), d, y, out)
        builder.store(result, address(y, out), align=align)

    return numba.void(indices, data, span, x, y, place, step), generate


_update_row: Any = intrinsic(_row_code)


def _sweep(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    steps: np.ndarray,
    first: int,
    band: int,
) -> None:
    """For each step (a, b, d): y ← a·Ax + b·x + d·y, and then x and y change roles.

    No entry lies more than `band` from the diagonal, so each step can follow one band of rows
    behind the step before, while those rows are still in cache. For a single step, y may hold only
    the rows from `first` on.
    """
    bands = (len(y) + band - 1) // band
    for front in range(bands + len(steps) - 1):
        for s in range(max(0, front - bands + 1), min(len(steps), front + 1)):
            source, target = (x, y) if s % 2 == 0 else (y, x)
            step = (steps[s, 0], steps[s, 1], steps[s, 2])
            for out in range((front - s) * band, min(len(y), (front - s + 1) * band)):
                row = first + out
                span = (indptr[row], indptr[row + 1])
                for column in range(0, x.shape[1], LANES):
                    place = (row, out, column)
                    _update_row(indices, data, span, source, target, place, step)


def _compile() -> Any:
    # Compiled in a fixed order, so that processes which start together give each signature the
    # same cache file. numba replaces those files atomically.
    form = "void(i8[::1], i4[::1], {0}[::1], {0}[:, ::1], {0}[:, ::1], {0}[:, ::1], i8, i8)"
    signatures = [form.format("f4"), form.format("f8")]
    try:
        return numba.njit(signatures, nogil=True, cache=True)(_sweep)
    except Exception:  # no folder to write in, a full disk or a damaged cache: do without one
        return numba.njit(signatures, nogil=True)(_sweep)


sweep = _compile()
