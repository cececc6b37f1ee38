"""How exactly a mesh's coordinates are known, and the tolerances that follow."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats

ROUND_OFF = 8 * float(np.finfo(np.float64).eps)  # relative error of a coordinate after a few operations
_SINGLE = 2.0**-24
_SAMPLE = 20_000


def coordinate_error(points: Floats) -> float:
    """The likely error of a coordinate: round-off, unless all are Float32 values or decimals of few digits."""
    values = np.abs(points[:: 1 + len(points) // _SAMPLE]).ravel()
    largest = float(values.max(initial=0.0))
    values = values[values > max(1e-12 * largest, 1e-200)]
    mantissas = np.frexp(values)[0]
    if _are_whole(mantissas * 2.0**16):  # halves, quarters and the like are short because they are exact
        return ROUND_OFF * largest
    decimals = values / 10.0 ** np.floor(np.log10(values))
    digits = next((count for count in range(1, 14) if _are_whole(decimals * 10.0 ** (count - 1))), None)
    if digits is None:
        return (_SINGLE if _are_whole(mantissas * 2.0**24) else ROUND_OFF) * largest
    if digits < 5:
        return ROUND_OFF * largest
    rounding = 0.5 * 10.0 ** (np.ceil(np.log10(largest)) - digits)
    # Up to nine digits may be a printed Float32 value.
    return float(max(rounding, _SINGLE * largest if digits <= 9 else 0.0))


def _are_whole(values: Floats) -> bool:
    return bool((np.abs(values - np.rint(values)) <= ROUND_OFF / 2 * values).all())


def round_off(points: Floats) -> Floats:
    """The distance below which positions near each of these points (n, dim) cannot be told apart."""
    return ROUND_OFF * np.abs(points).max(axis=1)


def plane_tolerance(error: float, thickness: Floats, centres: Floats) -> Floats:
    """How far from a face's plane a point may lie and still be on it, in cells of the given thickness."""
    return np.maximum(np.clip(4 * error, 1e-11 * thickness, 1e-4 * thickness), round_off(centres))


def contact_tolerance(error: float, thickness: Floats, centres: Floats) -> Floats:
    """How far apart two pieces of the boundary may lie and still touch."""
    return np.maximum(np.clip(4 * error, 1e-4 * thickness, 1e-2 * thickness), round_off(centres))
