"""Progress bars, which appear on a terminal or in a notebook once work has taken two seconds."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _CompilationNotice(event.Listener):
    """Numba tells of a function that it compiles, but not of one that it loads."""

    is_due = True

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if self.is_due and module.startswith("hho.kernels") and _is_watched():
            self.is_due = False
            print("hho: compiling kernels, once, for up to a minute; `hho compile` does it ahead", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


COMPILATION_NOTICE = _CompilationNotice()
event.register("numba:compile", COMPILATION_NOTICE)


@contextmanager
def progress_bar(label: str, total: float | None, enabled: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function that advances the bar; any thread may call it."""
    if not (enabled and _is_watched()):
        yield lambda amount: None
        return
    from tqdm import tqdm

    lock = threading.Lock()
    style = "{desc}: {n}, {elapsed}" if total is None else "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(desc=label, total=total, delay=2, leave=False, bar_format=style) as bar:

        def advance(amount: float) -> None:
            with lock:
                bar.update(amount if total is None else min(amount, total - bar.n))

        yield advance
