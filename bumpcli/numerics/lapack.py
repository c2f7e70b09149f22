"""SciPy's own LAPACK, called so that other threads go on meanwhile. Its Python wrappers hold the GIL.

Each routine works in place, on a matrix or a block of one whose columns are contiguous.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy
from scipy.linalg import cython_blas, cython_lapack

from bumpcli.arrays import Array

PANEL = 32  # the block size of a QR factorisation
_CAPSULES = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
_signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_ILP64 = scipy.show_config("dicts")["Build Dependencies"]["blas"].get("cython blas ilp64", False)
INTEGER = ctypes.c_int64 if _ILP64 else ctypes.c_int32


@cache
def _routine(name: str, count: int) -> Callable[..., None]:
    capsule = _CAPSULES[name]
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, _signature(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _call(name: str, *arguments: bytes | int | float | Array) -> None:
    """A matrix stands for two arguments: itself, and its leading dimension."""
    passed: list[object] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            passed.append(argument.ctypes.data)
            if argument.ndim == 2:
                assert argument.strides[0] == 8 or len(argument) < 2 or not argument.size
                passed.append(ctypes.byref(INTEGER(max(argument.strides[1] // 8, len(argument), 1))))
        elif isinstance(argument, bytes):
            passed.append(argument)
        else:
            number = INTEGER(argument) if isinstance(argument, int) else ctypes.c_double(argument)
            passed.append(ctypes.byref(number))
    _routine(name, len(passed))(*passed)


def _succeeds(name: str, *arguments: bytes | int | Array) -> bool:
    _call(name, *arguments, status := np.zeros(1, INTEGER))
    return not status[0]


def cholesky(a: Array) -> bool:
    """The upper triangle becomes R, with RᵀR = A. False if A is not positive definite."""
    return _succeeds("dpotrf", b"U", len(a), a)


def invert_triangle(r: Array) -> None:
    _succeeds("dtrtri", b"U", b"N", len(r), r)


def solve_triangle(r: Array, b: Array) -> None:
    """B becomes R⁻ᵀB."""
    _call("dtrsm", b"L", b"U", b"T", b"N", *b.shape, 1.0, r, b)


def subtract_gram(d: Array, b: Array) -> None:
    """The upper triangle of D becomes that of D − BᵀB."""
    _call("dsyrk", b"U", b"T", len(d), len(b), -1.0, b, 1.0, d)


def subtract_product(d: Array, c: Array, b: Array) -> None:
    """D becomes D − CB."""
    _call("dgemm", b"N", b"N", *d.shape, len(b), -1.0, c, b, 1.0, d)


def householder(a: Array) -> None:
    """The upper triangle becomes R of the QR factorisation."""
    panel = min(PANEL, *a.shape)
    factors = np.empty((panel, min(a.shape)), order="F")
    _succeeds("dgeqrt", *a.shape, panel, a, factors, np.empty(panel * a.shape[1]))


def lu(a: Array) -> Array:
    """A becomes its factors, with partial pivoting. Gives the pivots."""
    _succeeds("dgetrf", *a.shape, a, pivots := np.empty(len(a), INTEGER))
    return pivots


def solve_lu(factors: Array, pivots: Array, b: Array, transposed: bool = False) -> None:
    """B becomes A⁻¹B, or A⁻ᵀB."""
    columns = b if b.ndim == 2 else b[:, None]
    _succeeds("dgetrs", b"T" if transposed else b"N", *columns.shape, factors, pivots, columns)


def symmetric_product(a: Array, x: Array) -> Array:
    """Ax, from the upper triangle."""
    _call("dsymv", b"U", len(a), 1.0, a, x, 1, 0.0, y := np.empty(len(a)), 1)
    return y
