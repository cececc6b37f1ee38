"""Where compiled kernels are kept, in place of Numba's cache.

Numba passes over a folder that it cannot write to, also for reading. It also numbers the compilations of a function in
an index, so two processes that compile at once may take one number, and a later one runs the code of other types.
Here each compilation has a file of its own, named after all that its code depends on, and renamed into place.
"""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.codegen import CPUCodegen
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

# If Numba has renamed one of these, the import fails, and its own cache serves.
_reduce, _rebuild, _processor_of = CompileResult._reduce, CompileResult._rebuild, CPUCodegen.magic_tuple
_VERSIONS = (sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__, llvmlite.__version__)


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _folders(source: Path) -> tuple[Path | None, list[Path]]:
    """For the kernels of a folder: the first place that can be written, and those to read.

    The others that can be written are not read, so that an empty NUMBA_CACHE_DIR gives a first run.
    """
    name = f"{source.name}_{_short_hash(os.fsencode(source))}"
    chosen = [Path(numba.config.CACHE_DIR, name)] if numba.config.CACHE_DIR else []
    places = [*chosen, source / "__pycache__", Path(user_cache_dir("numba", False), name)]
    target = next(filter(_is_writable, places), None)
    return target, [place for place in places if place == target or (os.path.isdir(place) and not _is_writable(place))]


class Store(NullCache):
    """Of one function, whose `__qualname__` must change with its source."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._source = function, Path(inspect.getfile(function)).resolve()

    @property
    def cache_path(self) -> str:
        return str(_folders(self._source.parent)[0])

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        captured = dumps([cell.cell_contents for cell in function.__closure__]) if function.__closure__ else b""
        key = (function.__module__, function.__code__.co_firstlineno, signature, _processor_of(codegen), _VERSIONS)
        title = function.__qualname__.replace("<locals>.", "")
        return f"{self._source.stem}.{title}-{_short_hash(repr(key).encode() + captured)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in _folders(self._source.parent)[1]:
            with suppress(Exception):  # a file that is missing or damaged is compiled again
                data = (folder / name).read_bytes()
                if data[:16] == _short_hash(data[16:]).encode():
                    stored_signature, result = pickle.loads(data[16:])
                    if stored_signature == signature:  # two types may have one name
                        return _rebuild(context, *result)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        folder = _folders(self._source.parent)[0]
        if folder is None or result.library.has_dynamic_globals:  # such code holds addresses of this process
            return
        data, draft = dumps((signature, _reduce(result))), folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(_short_hash(data).encode() + data)
            draft.replace(folder / self._name(signature, result.codegen))
        except OSError:  # the disk is full
            with suppress(OSError):
                draft.unlink()
