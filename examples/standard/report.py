"""How the benchmarks state their results."""

from pathlib import Path
from typing import NamedTuple

MESHES = Path(__file__).parents[1] / "meshes"


class Result(NamedTuple):
    """docs/verification.md gives the source of each reference."""

    name: str
    value: float
    reference: float
    tolerance: float = 0.01


def show(results: list[Result]) -> None:
    for name, value, reference, _ in results:
        print(f"{name:<40} {value:12.6g}   reference {reference:12.6g}   {value / reference - 1:+.3%}")
