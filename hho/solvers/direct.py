"""The choice of a direct solver."""

from __future__ import annotations

from ..errors import InputError
from . import pardiso
from .pardiso import Pardiso
from .superlu import SuperLU


def best_direct() -> str:
    return "scipy" if pardiso.library() is None else "pardiso"


def direct_solver(name: str | None = None, kind: int = pardiso.CHOLESKY, threaded: bool = True) -> Pardiso | SuperLU:
    if (name or best_direct()) == "scipy":
        return SuperLU(kind)
    if pardiso.library() is None:
        raise InputError(
            'solver="pardiso" needs MKL, which `pip install pypardiso` brings on x86-64 Linux and Windows: '
            'use solver="auto"'
        )
    return Pardiso(kind, threaded)
