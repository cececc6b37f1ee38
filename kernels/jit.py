"""How kernels are compiled and cached.

Kernels run without Numba's runtime: they cannot allocate, and threads do not fight over reference counts.
"""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from llvmlite import binding
from numba import njit, types

Function = TypeVar("Function", bound=Callable[..., Any])


def _lane_count() -> int:
    """Doubles in a vector: one AVX-512 or AVX2 register, or two NEON ones. HHO_LANES overrides it."""
    if chosen := os.environ.get("HHO_LANES"):
        if chosen not in ("2", "4", "8"):
            raise ValueError(f"HHO_LANES must be 2, 4 or 8, not {chosen!r}")
        return int(chosen)
    try:
        return 8 if binding.get_host_cpu_features().get("avx512f") else 4
    except RuntimeError:
        return 4


def _source_digest() -> str:
    digest = hashlib.sha256(str(WIDTH).encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


WIDTH = _lane_count()
_DIGEST = _source_digest()


def _compile(function: Function, **options: Any) -> Function:
    # Numba names cache files after the function and watches only its own file. With the digest of all
    # kernel sources in the name, an edit to a callee cannot leave a stale caller.
    function.__qualname__ += f"_{_DIGEST}"
    options.update(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder
        return cast(Function, njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls; it releases the GIL."""
    return _compile(function, nogil=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, so that it may take and return lanes."""
    compiled: Any = _compile(function, no_cpython_wrapper=True)
    resolve = compiled.get_call_template
    # Numba would compile one more copy for each constant argument.
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return cast(Function, compiled)
