"""What the benchmarks share: threads, timing, memory and child processes."""

import gc
import json
import resource
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

import numba
from threadpoolctl import threadpool_limits

from hho.solvers import pardiso

Key = TypeVar("Key")


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Give Numba, MKL and BLAS the same number of threads."""
    pardiso.library()
    numba.set_num_threads(count)
    with threadpool_limits(count):
        yield


def seconds(work: Callable[[], object]) -> float:
    gc.collect()
    start = perf_counter()
    result = work()  # freeing it is not timed
    elapsed = perf_counter() - start
    del result
    return elapsed


def best_of(repeats: int, work: Callable[[], object]) -> float:
    return min(seconds(work) for _ in range(repeats))


def best_in_turn(rounds: int, repeats: int, works: Mapping[Key, Callable[[], object]]) -> dict[Key, float]:
    """Each round times all the works, so that a slow spell of the machine spoils none."""
    times = [{key: best_of(repeats, work) for key, work in works.items()} for _ in range(rounds)]
    return {key: min(row[key] for row in times) for key in works}


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """function(*arguments) in a new interpreter; arguments and result pass as JSON."""
    spec = sys.modules[function.__module__].__spec__
    assert spec is not None, "run benchmarks with python -m"
    script = f"import json; from {spec.name} import {function.__name__} as f; print(json.dumps(f(*{arguments!r})))"
    # The shell forks, so the child does not inherit this process's record of peak memory.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, script]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, text=True).stdout.splitlines()[-1])


def print_row(*cells: object, header: bool = False) -> None:
    """One row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print_row(*["---"] * len(cells))
