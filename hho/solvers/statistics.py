"""What a solve cost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter


@dataclass
class Statistics:
    """The record of one solve. Stages that reused earlier work do not appear in `seconds`.

    >>> u.statistics.solver, u.statistics.seconds
    """

    solver: str = "none"
    """The solver that gave the result: "pardiso", "cg", "scipy" or "petsc"."""
    residual: float = 0.0
    """|b - A x| / |b|, with A scaled to a unit diagonal."""
    iterations: int = 0
    """Of an iterative solver; the most that any right-hand side took."""
    factor_nonzeros: int = 0
    """Entries in the factors of a direct solver."""
    factor_flops: float = 0.0
    """Operations of PARDISO's factorization, by its own count, which is in whole millions of block operations."""
    factor_bytes: int = 0
    """PARDISO's peak memory, by its own count."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Wall time by stage."""
    backward_error: float = 0.0
    """|b - A x| / |x|, with A scaled to a unit diagonal."""
    round_off: float = 0.0
    """About the relative error that the rounding of the matrix causes: eps x . diag(A) x / x . b."""


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Add the time of a block to seconds[stage]."""
    start = perf_counter()
    try:
        yield
    finally:
        seconds[stage] = seconds.get(stage, 0.0) + perf_counter() - start
