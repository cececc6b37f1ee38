"""MKL's PARDISO, with its phases driven separately and one handle for each pattern."""

from __future__ import annotations

import ctypes
import importlib.util
import os
import signal
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, Floats
from ..errors import NotPositiveDefiniteError, SolverError
from ..runtime.memory import require_memory
from ..runtime.threads import thread_count
from .face_matrix import BlockRows
from .statistics import Statistics, timed

CHOLESKY, INDEFINITE, UNSYMMETRIC = 2, -2, 11
_ANALYSE, _FACTOR, _SOLVE, _FREE = 11, 22, 33, -1
_WORTH_INTERRUPTING = 1e10  # operations
_ERRORS = {
    -2: "there is not enough memory",
    -4: "the matrix is singular or not positive definite",
    -7: "the matrix is singular",
    -9: "there is not enough memory",
}


@cache
def library() -> Any:
    """MKL, or None where pypardiso, which brings it, is absent."""
    os.environ.setdefault("KMP_BLOCKTIME", "0")  # else Intel's threads spin after a solve, and slow down ours
    try:
        if (spec := importlib.util.find_spec("pypardiso")) is None:
            return None
        if "PYPARDISO_MKL_RT" not in os.environ:  # pypardiso's own search takes a second, and misses other prefixes
            for prefix in (*Path(spec.origin or "").parents[1:5], Path(sys.prefix)):
                for path in (*prefix.glob("lib/libmkl_rt.so*"), *prefix.glob("Library/bin/mkl_rt*.dll")):
                    return ctypes.CDLL(str(path))
        return importlib.import_module("pypardiso").ps.libmkl
    except (ImportError, OSError):
        return None


def _call(
    handle: Array, settings: Array, kind: int, phase: int, n: int, matrix: Any, rhs: Floats, x: Floats, threads: int = 1
) -> int:
    mkl, error = library(), np.zeros(1, dtype=np.int64)
    one, kind_, phase_, rows, count, quiet = np.array([[1], [kind], [phase], [n], [len(rhs)], [0]], dtype=np.int64)
    arrays = handle, one, one, kind_, phase_, rows, *matrix, quiet, count, settings, quiet, rhs, x, error
    before = mkl.MKL_Set_Num_Threads_Local(threads)
    mkl.pardiso_64(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
    mkl.MKL_Set_Num_Threads_Local(before)
    return int(error[0])


_NOTHING = np.zeros((1, 1))


def _free(handle: Array, settings: Array, kind: int) -> None:
    if handle.any():
        _call(handle, settings, kind, _FREE, 0, [_NOTHING] * 3, _NOTHING, _NOTHING)
        library().MKL_Thread_Free_Buffers()
        handle[:] = 0


@contextmanager
def _interruptible() -> Iterator[None]:
    """Python acts on Ctrl-C only between its own steps. MKL's reports of progress give it some, and may say stop."""
    mkl, caught, main = library(), [], threading.main_thread().ident
    if threading.get_ident() != main or not callable(handler := signal.getsignal(signal.SIGINT)):
        yield
        return

    def note(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:  # it cannot pass through MKL
            caught.append(error)

    report = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: bool(caught) and threading.get_ident() == main)
    signal.signal(signal.SIGINT, note)
    mkl.mkl_set_progress(report)
    try:
        yield
    finally:
        mkl.mkl_set_progress(None)
        signal.signal(signal.SIGINT, handler)
        if caught:
            raise caught[0] from None


def _can_allocate(size: int) -> bool:
    try:
        return np.empty(size, dtype=np.uint8).size == size
    except MemoryError:
        return False


class Pardiso:
    """Factors matrices of one pattern, which is analysed once. Memory is freed when the object is."""

    name = "pardiso"

    def __init__(self, kind: int = CHOLESKY, threaded: bool = True) -> None:
        self._kind, self._threaded, self._has_room, self._threads = kind, threaded, False, 1
        self.size: tuple[float, int] | None = None
        """The operations and entries of a factorization, once the pattern is analysed."""
        self._handle, self._settings = np.zeros((2, 64), dtype=np.int64)
        weakref.finalize(self, _free, self._handle, self._settings, kind).atexit = False

    def _wanted_threads(self) -> int:
        return min(thread_count(), int(library().MKL_Get_Max_Threads())) if self._threaded else 1

    @property
    def _bytes(self) -> int:
        return 1024 * int(self._settings[15] + self._settings[16])

    def _lacks_memory(self) -> bool:
        """At a pivot that is not positive, MKL 2026 may return any code, which it reads from memory it has not set."""
        if _can_allocate(size := self._bytes):
            return False
        _free(self._handle, self._settings, self._kind)
        self.size = None
        return not _can_allocate(size)

    def _run(self, phase: int, rhs: Floats = _NOTHING, x: Floats = _NOTHING) -> None:
        offsets, columns, blocks = self._matrix
        system = len(offsets) - 1, (blocks, offsets, columns), rhs, x
        error = _call(self._handle, self._settings, self._kind, phase, *system, self._threads)
        if error and phase == _FACTOR and self._kind == CHOLESKY:
            error = -2 if self._lacks_memory() else -4
        if error:
            kind = NotPositiveDefiniteError if error in (-4, -7) else SolverError
            raise kind(f"PARDISO failed with code {error}: {_ERRORS.get(error, 'see the MKL manual')}")

    def analyse(self, matrix: BlockRows) -> None:
        """Order the unknowns and count what a factorization takes."""
        self._matrix, size = matrix, matrix.blocks.shape[1]
        _free(self._handle, self._settings, self._kind)
        self._settings[:], self._threads = 0, self._wanted_threads()  # other phases crash with fewer threads
        for number, value in {  # numbered from 1, as in the MKL manual
            1: 1,  # use these settings; (8) = 0 then turns refinement off
            2: 2,  # METIS
            10: 13,  # pivots of indefinite matrices are perturbed below 1e-13
            18: -1,  # count non-zeros
            19: -1,  # and operations
            21: 1,  # Bunch-Kaufman pivoting, if indefinite
            35: 1,  # indices from 0
            37: size if size > 1 else 0,  # block storage, which makes the analysis several times faster
        }.items():
            self._settings[number - 1] = value
        self._run(_ANALYSE)
        # With block storage, PARDISO counts blocks.
        self.size = 1e6 * float(self._settings[18]) * size**3, int(self._settings[17]) * size**2

    def factor(self, matrix: BlockRows, seconds: dict[str, float]) -> None:
        self._matrix = matrix
        if self.size is None or self._threads != self._wanted_threads():
            with timed(seconds, "analysis"):
                self.analyse(matrix)
        if not self._has_room:
            require_memory(
                self._bytes,
                f"factoring the system of {matrix.blocks.shape[1] * (len(matrix.offsets) - 1):,} unknowns",
                'use solver="cg", a coarser mesh or a lower degree',
            )
            self._has_room = True
        is_long = self.size is not None and self.size[0] > _WORTH_INTERRUPTING
        with timed(seconds, "factorization"), _interruptible() if is_long else nullcontext():
            self._run(_FACTOR)

    def solve(self, rhs: Floats) -> Floats:
        """For right-hand sides (p, n)."""
        x = np.empty(rhs.shape)
        self._run(_SOLVE, np.ascontiguousarray(rhs), x)
        return x

    def count_negative(self) -> int:
        """Of the eigenvalues of a symmetric matrix that has been factored: iparm(23)."""
        return 0 if self._kind == CHOLESKY else int(self._settings[22])

    def report(self, statistics: Statistics) -> None:
        statistics.factor_flops, statistics.factor_nonzeros = self.size or (0.0, 0)
        statistics.factor_bytes = max(1024 * int(self._settings[14]), self._bytes)
