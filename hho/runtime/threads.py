"""Worker threads for kernels, which release the GIL, and the scratch memory of each thread."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba

from ..arrays import Floats
from ..kernels.lanes import empty_lanes

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()
_limits: list[int] = []


def limit_threads(count: int) -> None:
    """For a process that shares its machine with other ranks."""
    _limits.append(count)


def share_of_cores(own: set[int], everyones: list[set[int]]) -> int:
    """Each core that a rank may use is divided among the ranks of its machine that may."""
    return max(int(sum(1 / sum(core in cores for cores in everyones) for core in own) + 1e-9), 1)


def thread_count() -> int:
    """Numba's setting: NUMBA_NUM_THREADS, or `numba.set_num_threads`."""
    try:
        numba.threading_layer()
    except ValueError:  # nobody has set a number, and asking for it would start a pool that we do not use
        return min([int(numba.config.NUMBA_NUM_THREADS), *_limits])
    return min([int(numba.get_num_threads()), *_limits])


@cache
def _executor(process: int) -> ThreadPoolExecutor:
    """One pool for each process, as a forked child has lost its parent's threads."""
    return ThreadPoolExecutor(max(numba.config.NUMBA_NUM_THREADS - 1, 1), thread_name_prefix="hho")


def _offer(work: Callable[[], None]) -> Future[None]:
    """The pool refuses work once the main thread has ended, or if no thread can start. The caller then does it all."""
    future: Future[None] = Future()

    def help_out() -> None:
        if future.set_running_or_notify_cancel():
            try:
                work()
            finally:
                future.set_result(None)

    with suppress(RuntimeError):
        _executor(os.getpid()).submit(help_out)
    return future


def run_all(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """[function(item) for item in items] on all threads. If several fail, the first item's error is raised."""
    helpers = 0 if len(items) < 2 or getattr(_local, "busy", False) else min(thread_count(), len(items)) - 1
    if helpers == 0:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    errors: dict[int, BaseException] = {}
    pending = iter(range(len(items)))

    def work() -> None:
        _local.busy = True
        for index in pending:
            try:
                results[index] = function(items[index])
            except BaseException as error:
                errors[index] = error
            if errors:
                break
        _local.busy = False

    futures = [_offer(work) for _ in range(helpers)]
    work()
    for future in futures:
        if not future.cancel():
            future.result()
    if errors:
        raise errors[min(errors)]
    return results


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """range(count) as (start, stop) pairs of at most `size`."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def run_spans(function: Callable[[int, int], object], count: int, size: int = 4096) -> None:
    run_all(lambda span: function(*span), spans(count, size))


def scratch(size: int) -> Floats:
    """This thread's scratch, as a column of at least `size` lanes. Pages that no kernel touches cost nothing."""
    if getattr(_local, "scratch", None) is None or _local.scratch.shape[1] < size:
        _local.scratch = empty_lanes(1, size, 1)
    return _local.scratch
