"""How kernels are compiled and cached.

Kernels run without Numba's runtime: they cannot allocate, and threads do not fight over reference counts.
"""

import hashlib
import inspect
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from llvmlite import binding
from numba import config, njit, types

# Both modules use Numba's internals. If a release has renamed one, its own compiler or cache takes over.
_COMPILER: dict[str, Any] = {}
with suppress(Exception):
    from .pipeline import Compiler

    _COMPILER["pipeline_class"] = Compiler
_STORE: Any = None
with suppress(Exception):
    from .store import Store

    _STORE = Store

Function = TypeVar("Function", bound=Callable[..., Any])

if config.DISABLE_JIT:
    raise ImportError(
        "hho cannot run with NUMBA_DISABLE_JIT set, as its kernels use SIMD types that Python lacks: unset it"
    )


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


WIDTH = _lane_count()
_FOLDER = Path(__file__).resolve().parent


@cache
def _digest(path: Path) -> str:
    """Of a source file and all that it imports; a file outside this folder may import any kernel."""
    source = path.read_bytes()
    if _FOLDER in path.parents:
        imports = re.findall(r"^ *from (\.+)([\w.]+) import", source.decode(), re.MULTILINE)
        others = [path.parents[len(dots) - 1].joinpath(*name.split(".")).with_suffix(".py") for dots, name in imports]
    else:
        others = sorted(_FOLDER.rglob("*.py"))
    others = [other for other in others if other != _FOLDER / "store.py"]  # it has no part in the machine code
    return hashlib.sha256(source + str([WIDTH, *map(_digest, others)]).encode()).hexdigest()[:10]


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, with the machine code kept on disk."""
    # Numba names cache files after the function and watches only its own file. With a digest of its
    # imports in the name, an edit to a callee cannot leave a stale caller.
    function.__qualname__ += f"_{_digest(Path(inspect.getfile(function)).resolve())}"
    compiled = njit(error_model="numpy", **options)(function)
    if _STORE and hasattr(compiled, "_cache"):
        compiled._cache = _STORE(function)
        return compiled
    try:
        return njit(error_model="numpy", cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return compiled


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, cached(function, no_cfunc_wrapper=True, _nrt=False, **_COMPILER, **options))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls; it releases the GIL."""
    return _compile(function, nogil=True)


def inner(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call, so that it may take and return lanes."""
    compiled: Any = _compile(function, no_cpython_wrapper=True, **options)
    if resolve := getattr(compiled, "get_call_template", None):
        # Numba would compile one more copy for each constant argument.
        compiled.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """An `inner` function whose call would cost as much as its work."""
    return inner(function, forceinline=True)
