"""Time series: a .pvd index and a folder of VTU steps."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..errors import InputError
from ..runtime.ranks import ALONE, Ranks
from .atomic import PathLike, atomic_write, output_path, refusing
from .encoding import quoted
from .pieces import remove_pieces


class _Step(NamedTuple):
    time: float
    file: str
    line: str  # of the index


class Series:
    """A time series that ParaView opens as one file: `run.pvd`, with its steps in the folder `run_steps`.

    The series on disk is valid after every step. The first `write` replaces an older series at `path`;
    with `append=True` it keeps the steps that come before its time.

    >>> space = hho.Space(hho.Mesh.box((4, 4)), degree=1)
    >>> hho.Series("run.pvd").write(hho.Diffusion(space).solve(), t=0.5)
    """

    def __init__(self, path: PathLike, append: bool = False) -> None:
        self._path = output_path(path, ".pvd")
        self._folder = self._path.with_name(f"{self._path.stem}_steps")
        self._started = False
        self._listed: list[_Step] = []
        try:
            self._listed = _read_index(self._path)
        except InputError:
            if append:
                raise
        self._steps = self._listed if append else []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Nothing is pending: each step has already been written."""

    def __len__(self) -> int:
        return len(self._steps)

    def __repr__(self) -> str:
        return f"<Series '{self._path}' of {len(self)} steps>"

    def write(self, state: Any, t: float | None = None, **options: Any) -> None:
        """Add a step by `state.write(step_path, **options)`, at time `t`, else `state.t`, else the step's number."""
        if not callable(getattr(state, "write", None)):
            raise InputError(f"A step of '{self._path}' must be a solution or a mesh, not {type(state).__name__}.")
        ranks = getattr(getattr(state, "core", None), "ranks", ALONE)
        with ranks.together("write"):
            self._add(state, self._checked_time(getattr(state, "t", None) if t is None else t), ranks, options)

    def _add(self, state: Any, time: float, ranks: Ranks, options: dict[str, Any]) -> None:
        # A restart's first time may differ from the stored one by round-off.
        steps = [s for s in self._steps if self._started or s.time < time - 1e-12 * abs(time)]
        file = self._free_file(steps)
        with refusing(self._folder):
            self._folder.mkdir(exist_ok=True)
        state.write(self._path.parent / file, **options)
        if ranks.size > 1:
            file = file.removesuffix(".vtu") + ".pvtu"
        steps.append(_Step(time, file, f'<DataSet timestep="{time!r}" part="0" file={quoted(file)}/>'))
        if ranks.rank == 0:
            _write_index(self._path, steps)
            if not self._started:
                self._remove({s.file for s in self._listed} - {s.file for s in steps})
        self._steps, self._started = steps, True

    def _checked_time(self, t: Any) -> float:
        try:
            time = float(len(self) if t is None else t)
        except (TypeError, ValueError):
            time = math.nan
        if not math.isfinite(time):
            raise InputError(f"The time of a step of '{self._path}' must be a finite number, not {t!r}.")
        # Only a time that was stated may drop stored steps.
        if self._steps and (self._started or t is None) and time <= self._steps[-1].time:
            raise InputError(
                f"The times of '{self._path}' must increase, but t = {time} follows t = {self._steps[-1].time}; "
                "give the step its own with t=."
            )
        return time

    def _free_file(self, steps: list[_Step]) -> str:
        taken, number = {step.file.replace(".pvtu", ".vtu") for step in steps}, len(steps)
        while (file := f"{self._folder.name}/{number:06}.vtu") in taken:
            number += 1
        return file

    def _remove(self, files: set[str]) -> None:
        """Delete dropped steps, but never a file that a Series would not have written."""
        for file in files:
            if re.fullmatch(re.escape(self._folder.name) + r"/\d{6,}\.p?vtu", file):
                with suppress(OSError):
                    (self._path.parent / file).unlink()
                if file.endswith(".pvtu"):
                    remove_pieces(self._path.parent / file)


def _read_index(path: Path) -> list[_Step]:
    from xml.etree import ElementTree

    if not path.exists():
        return []
    try:
        root = ElementTree.parse(path).getroot()
        if root.find("Collection") is None:
            raise ValueError("it has no Collection")
        return [
            _Step(float(entry.attrib["timestep"]), entry.attrib["file"], ElementTree.tostring(entry, "unicode").strip())
            for entry in root.iterfind("Collection/DataSet")
        ]
    except (ElementTree.ParseError, LookupError, ValueError, OSError) as error:
        cause = f"a step has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"Cannot append to '{path}', which is not a time series: {cause}.") from error


def _write_index(path: Path, steps: list[_Step]) -> None:
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
    lines += [*(step.line for step in steps), "</Collection>", "</VTKFile>", ""]
    with atomic_write(path) as stream:
        stream.write("\n".join(lines).encode())
