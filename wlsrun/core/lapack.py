"""In-place triangular kernels from SciPy's BLAS and LAPACK.

They are called through the function pointers that SciPy exports for Cython. Unlike the wrappers in
scipy.linalg.blas, that releases the interpreter lock and takes a sub-matrix without copying it.
"""

import ctypes
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from wlsrun.core.arrays import Array
from wlsrun.errors import WlsrunError

_SOLVE_LEAF = 32
_PANEL = 16


@functools.cache
def _load_routine(name: str) -> Callable[..., None]:
    capsule = cython_blas.__pyx_capi__.get(name) or cython_lapack.__pyx_capi__[name]
    api = ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    if not re.search(rb"[( ]int \*", signature):
        raise WlsrunError(
            f"this SciPy was built with 64-bit LAPACK integers, and wlsrun calls {name} with 32-bit ones. "
            "Install SciPy's ordinary wheel: pip install --force-reinstall --only-binary :all: scipy"
        )
    return ctypes.CFUNCTYPE(None)(pointer(capsule, signature))


def _call(name: str, *arguments: bytes | int | float | Array) -> None:
    """Call a Fortran routine. A matrix stands for its address and its leading dimension."""
    raw: list[Any] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            if value.dtype != np.float64 or (value.size and len(value) > 1 and value.strides[0] != 8):
                raise TypeError("kernels need column-major float64 arrays")
            raw.append(ctypes.c_void_p(value.ctypes.data))
            if value.ndim == 2:
                raw.append(ctypes.byref(ctypes.c_int(max(value.strides[1] // 8, len(value), 1))))
        elif isinstance(value, bytes):
            raw.append(value)
        else:
            raw.append(
                ctypes.byref(ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int(value))
            )
    _load_routine(name)(*raw)


def multiply_right(b: Array, upper: Array, transposed: bool = False) -> Array:
    """B ← B U, or B Uᵀ."""
    _call("dtrmm", b"R", b"U", b"T" if transposed else b"N", b"N", *b.shape, 1.0, upper, b)
    return b


def solve_right(b: Array, upper: Array) -> Array:
    """B ← B U⁻¹ by substitution, halved recursively so that most of the work is a matrix product."""
    rows, n = b.shape
    if n <= _SOLVE_LEAF:
        _call("dtrsm", b"R", b"U", b"N", b"N", rows, n, 1.0, upper, b)
        return b
    half = n // 16 * 8
    solve_right(b[:, :half], upper[:half, :half])
    _call("dgemm", b"N", b"N", rows, n - half, half, -1.0, b[:, :half], upper[:half, half:], 1.0, b[:, half:])
    solve_right(b[:, half:], upper[half:, half:])
    return b


def solve_left(upper: Array, b: Array) -> Array:
    """U⁻¹ B as a new array, for a vector or a matrix B."""
    x = np.array(b.reshape(len(b), -1), order="F")
    _call("dtrsm", b"L", b"U", b"N", b"N", *x.shape, 1.0, upper, x)
    return x.reshape(b.shape)


def fold_rows(upper: Array, rows: Array, triangular: bool = False) -> Array:
    """U ← the R of Householder's QR of U stacked on `rows`, which are destroyed."""
    n = len(upper)
    panel = min(_PANEL if n < 200 else 2 * _PANEL, n)
    reflectors, work = np.empty((panel, n), order="F"), np.empty(panel * n)
    _call("dtpqrt", len(rows), n, n if triangular else 0, panel, upper, rows, reflectors, work, 0)
    return upper


def add_product(c: Array, a: Array, b: Array) -> Array:
    """C ← C + AB."""
    _call("dgemm", b"N", b"N", *c.shape, len(b), 1.0, a, b, 1.0, c)
    return c


def add_gram(upper: Array, rows: Array) -> Array:
    """The upper triangle ← itself + BᵀB."""
    _call("dsyrk", b"U", b"T", len(upper), len(rows), 1.0, rows, 1.0, upper)
    return upper


def invert_upper(upper: Array, overwrite: bool = False) -> Array:
    """U⁻¹, by default as a new array. Only a well-conditioned U may be applied through it."""
    inverse = upper if overwrite else upper.copy(order="F")
    _call("dtrtri", b"U", b"N", len(inverse), inverse, 0)
    return inverse
