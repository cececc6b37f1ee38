"""The regression gate: counts against a committed file, and each stage's time against a pinned commit.

It fails if a count has grown, or if a stage is over 25% slower in each of several rounds.
"""

import argparse
import io
import json
import math
import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from .stages import STAGES, counts

ROOT = Path(__file__).parents[1]
BASELINE = ROOT / "benchmarks" / "baseline.json"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "hho-gate")
SLOWDOWN, ROUNDS, REPEATS = 1.25, 4, 3
# METIS and round-off vary a little between builds; the matrix itself must not.
GROWTH = {"non-zeros": 1.0, "factor entries": 1.15, "factor flops": 1.25, "iterations": 1.1}

Timer = Callable[[str], float]


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def _checkout(commit: str) -> Path:
    """The library at `commit`, laid out as installed. It is kept, and with it its compiled kernels."""
    try:
        _git("cat-file", "-e", f"{commit}^{{commit}}")
    except subprocess.CalledProcessError:
        missing, commit = commit, _git("log", "-1", "--format=%H", "--", str(BASELINE)).decode().strip()
        print(f"{missing} is not in this history: using {commit}, which pinned it")
    tree = CACHE / commit
    if not (tree / "hho" / "kernels").exists():
        shutil.rmtree(tree, ignore_errors=True)
        with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, "hho", "kernels"))) as archive:
            archive.extractall(tree, filter="data")
        (tree / "kernels").rename(tree / "hho" / "kernels")
    return tree


@contextmanager
def _timer(tree: Path) -> Iterator[Timer]:
    """Times today's stages on the library in `tree`, in a process with one thread."""
    one_thread = {f"{name}_NUM_THREADS": "1" for name in ("NUMBA", "MKL", "OMP", "OPENBLAS")}
    environment = os.environ | one_thread | {"PYTHONPATH": os.pathsep.join([str(tree), str(ROOT)])}
    command = [sys.executable, "-P", "-m", "benchmarks.stages"]
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as worker:

        def time(stage: str) -> float:
            assert worker.stdin
            assert worker.stdout
            print(stage, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        yield time


def grown_counts(pinned: dict[str, float], found: dict[str, float]) -> list[str]:
    return [
        f"{name}: {value:g}, pinned {pinned.get(name, 'nothing')}"
        for name, value in found.items()
        if name in pinned and value > GROWTH[name.rpartition(": ")[2]] * pinned[name]
    ]


def slow_stages(stages: list[str], old: Timer, new: Timer) -> list[str]:
    """Those of `stages` that are slower in this round, timed in turn so that noise meets both sides."""
    slow = []
    for stage in stages:
        before, after = map(min, zip(*((old(stage), new(stage)) for _ in range(REPEATS)), strict=True))
        note = "not in the baseline" if math.isnan(before) else f"{after / before:.2f} of the baseline"
        print(f"{stage:<45}{1e3 * after:7.1f} ms, {note}", flush=True)
        if math.isnan(after) or after > SLOWDOWN * before:
            slow.append(stage)
    return slow


def check() -> list[str]:
    pinned = json.loads(BASELINE.read_text())
    failures, tree, suspects = grown_counts(pinned["counts"], counts()), _checkout(pinned["commit"]), list(STAGES)
    for _ in range(ROUNDS):  # each with new processes, as one may be unlucky in its memory layout
        with _timer(tree) as old, _timer(ROOT) as new, ThreadPoolExecutor() as pool:
            list(pool.map(lambda timer: list(map(timer, suspects)), (old, new)))
            if not (suspects := slow_stages(suspects, old, new)):
                break
    return failures + [f"{stage}: over {SLOWDOWN - 1:.0%} slower in {ROUNDS} rounds" for stage in suspects]


def move_baseline() -> None:
    if _git("status", "--porcelain", "hho", "kernels"):
        sys.exit("commit the changes to hho/ and kernels/ first: the baseline is a commit")
    pinned = {"commit": _git("rev-parse", "HEAD").decode().strip(), "counts": counts()}
    BASELINE.write_text(json.dumps(pinned, indent=2) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--move-baseline", action="store_true", help="pin HEAD and its counts")
    parser.add_argument("--prepare", action="store_true", help="only compile the kernels of the pinned commit")
    if (arguments := parser.parse_args()).move_baseline:
        move_baseline()
    elif arguments.prepare:
        with _timer(_checkout(json.loads(BASELINE.read_text())["commit"])) as old:
            for stage in STAGES:
                old(stage)
    elif failures := check():
        sys.exit("The gate failed:\n  " + "\n  ".join(failures))
    else:
        print("The gate passed.")


if __name__ == "__main__":
    main()
