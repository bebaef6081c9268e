"""SciPy's BLAS and LAPACK inside compiled loops, on matrices that lie column by column.

A matrix is a flat array that starts at its first entry, and the step between its columns.
Triangular and symmetric ones have only their lower half.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from graphfh.base.compiled import compiled

# A letter in each byte of an integer, so that the byte order does not matter.
_LEFT = _LOWER = ord("L") * 0x01010101
_RIGHT, PLAIN, TURNED = (ord(letter) * 0x01010101 for letter in "RNT")


def _routine(library: str, name: str, arguments: int) -> Any:
    """By name and not by address, so that its callers can be kept on disk."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    add_symbol(f"graphfh_{name}", address)
    return types.ExternalFunction(f"graphfh_{name}", types.void(*[types.voidptr] * arguments))


_gemm, _symm = _routine("blas", "dgemm", 13), _routine("blas", "dsymm", 12)
_syrk, _trmm = _routine("blas", "dsyrk", 10), _routine("blas", "dtrmm", 11)
_potrf, _trtri = _routine("lapack", "dpotrf", 5), _routine("lapack", "dtrtri", 6)
_lauum = _routine("lapack", "dlauum", 5)


@compiled
def invert_root(n: int, a: np.ndarray, step: int) -> bool:
    """A = LLᵀ becomes L⁻¹. False if it is not positive definite."""
    i = np.array((_LOWER, PLAIN, n, step, 0), np.int32)
    _potrf(i.ctypes, i[2:].ctypes, a.ctypes, i[3:].ctypes, i[4:].ctypes)
    if i[4]:
        return False
    _trtri(i.ctypes, i[1:].ctypes, i[2:].ctypes, a.ctypes, i[3:].ctypes, i[4:].ctypes)
    return True


@compiled
def square_triangle(n: int, a: np.ndarray, step: int) -> None:
    """A ← AᵀA."""
    i = np.array((_LOWER, n, step, 0), np.int32)
    _lauum(i.ctypes, i[1:].ctypes, a.ctypes, i[2:].ctypes, i[3:].ctypes)


@compiled
def times_triangle(
    turn: int, m: int, n: int, a: np.ndarray, a_step: int, b: np.ndarray, b_step: int
) -> None:
    """B ← BA or BAᵀ, for B of m × n."""
    i, one = np.array((_RIGHT, _LOWER, turn, PLAIN, m, n, a_step, b_step), np.int32), np.ones(1)
    _trmm(
        i.ctypes, i[1:].ctypes, i[2:].ctypes, i[3:].ctypes, i[4:].ctypes, i[5:].ctypes,
        one.ctypes, a.ctypes, i[6:].ctypes, b.ctypes, i[7:].ctypes,
    )  # fmt: skip


@compiled
def minus_square(n: int, k: int, a: np.ndarray, step: int, c: np.ndarray) -> None:
    """C ← −AAᵀ, for A of n × k."""
    i, x = np.array((_LOWER, PLAIN, n, k, step), np.int32), np.array((-1.0, 0.0))
    _syrk(
        i.ctypes, i[1:].ctypes, i[2:].ctypes, i[3:].ctypes, x.ctypes, a.ctypes, i[4:].ctypes,
        x[1:].ctypes, c.ctypes, i[2:].ctypes,
    )  # fmt: skip


@compiled
def minus_symmetric(m: int, n: int, a: np.ndarray, step: int, b: np.ndarray, c: np.ndarray) -> None:
    """C ← −AB, for B of m × n. A and C have that step."""
    i, x = np.array((_LEFT, _LOWER, m, n, step), np.int32), np.array((-1.0, 0.0))
    _symm(
        i.ctypes, i[1:].ctypes, i[2:].ctypes, i[3:].ctypes, x.ctypes, a.ctypes, i[4:].ctypes,
        b.ctypes, i[2:].ctypes, x[1:].ctypes, c.ctypes, i[4:].ctypes,
    )  # fmt: skip


@compiled
def subtract_product(
    turn_a: int, turn_b: int, m: int, n: int, k: int, a: np.ndarray, a_step: int,
    b: np.ndarray, b_step: int, c: np.ndarray, c_step: int,
) -> None:  # fmt: skip
    """C ← C − AB, for C of m × n, with A and B turned or not."""
    i = np.array((turn_a, turn_b, m, n, k, a_step, b_step, c_step), np.int32)
    x = np.array((-1.0, 1.0))
    _gemm(
        i.ctypes, i[1:].ctypes, i[2:].ctypes, i[3:].ctypes, i[4:].ctypes, x.ctypes, a.ctypes,
        i[5:].ctypes, b.ctypes, i[6:].ctypes, x[1:].ctypes, c.ctypes, i[7:].ctypes,
    )  # fmt: skip
