"""A few numbers that tell whether a problem is still the one that wrote a checkpoint.

Unlike a digest, they allow for round-off, and do not depend on the bases or on how the cells are shared.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array, Floats
from ..mesh.share import noise
from ..space.discretization import Discretization
from .boundary import Boundary
from .probes import GOLDEN, PlacedData, probes, wavelets

PAST = "loads or conditions in the past"
_READINGS = 256  # at least, while the time grows by a factor of e


def invariants(coefficients: Floats, components: int) -> list[Floats]:
    """Of functions in an orthonormal basis that starts with the constant: that coefficient, and the norm."""
    by_component = coefficients.reshape(len(coefficients), components, -1)
    return [by_component[:, :, 0], np.linalg.norm(by_component, axis=2)]


def fingerprint(domain: Discretization, in_cells: Iterable[Array], on_faces: Iterable[Array] = ()) -> Floats:
    """(arrays, 2): an irregularly weighted sum of each array, and the sum of its sizes."""
    share, rows = domain.share, []
    for arrays, numbers, is_own in ((in_cells, share.cells, slice(None)), (on_faces, share.faces, share.owns)):
        for array in arrays:
            values = np.nan_to_num(np.reshape(array, (len(numbers), -1)).astype(float))[is_own]
            rows.append([(values * noise(numbers[is_own], values.shape[1])[:, 0]).sum(), np.abs(values).sum()])
    return domain.ranks.sum(np.array(rows))


def summed_readings(read: Callable[[float], Array | float], times: Floats) -> Floats:
    """A row of a fingerprint. A reading counts as 0 where the function fails."""
    row = np.zeros(2)
    with np.errstate(all="ignore"):
        for t in times.tolist():
            with suppress(Exception):
                values = np.asarray(read(t), dtype=float)
                values = values[np.isfinite(values)] * (1.5 + np.sin(3 * np.log(t or 1.0)))
                row += values.sum(), np.abs(values).sum()
    return row


class Past:
    """The fingerprint of the functions of the time in every step of one run, so that no pulse escapes it.

    Each step is read at these `shares` of its length, and a long one in between too.
    """

    def __init__(self, boundary: Boundary, others: Iterable[PlacedData], shares: Sequence[float]) -> None:
        self._probes, self._wavelets, self._shares = list(probes(boundary, others)), wavelets(boundary), shares
        self._count, self._sum = 1, np.zeros(2)

    def fingerprint(self, times: Floats, spans: Floats | None = None) -> Floats:
        """Of the steps between these times. A row of `spans` is a time, and the temperatures reached until then."""
        count, total = (self._count, self._sum) if self._count <= len(times) else (1, np.zeros(2))
        readers: list[Callable[[float], Any]] = [*self._wavelets, *(probe.reader() for probe in self._probes)]
        row = -1
        for t, until in pairwise(times[count - 1 :].tolist() if readers else ()):
            if spans is not None and row != (row := max(int(np.searchsorted(spans[:, 0], until, "right")) - 1, 0)):
                readers = [*self._wavelets, *(probe.reader(*spans[row, 1:]) for probe in self._probes)]
            more = int(_READINGS * (until - t) / until)
            instants = t + (until - t) * np.append((np.arange(more) + GOLDEN) / (more or 1), self._shares)
            total = total + sum(summed_readings(read, np.minimum(instants, until)) for read in readers)
        self._count, self._sum = len(times), total
        return total


def are_alike(first: Floats, second: Floats) -> bool:
    """Of fingerprints (..., 2)."""
    return first.shape == second.shape and bool((np.abs(first - second) <= 1e-9 * first[..., 1:]).all())
