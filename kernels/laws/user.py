"""Running a compiled law of the user's, one point at a time. Unlike other kernels, it may allocate."""

from functools import cache
from typing import Any

import numpy as np
from numba import boolean, float64, types, void

from ..jit import cached
from ..lanes import Array

SIGNATURE = void(float64[:, ::1], float64[::1], float64[::1], float64[::1])
_PATH_NODES, _PATH_WEIGHTS = np.polynomial.legendre.leggauss(8)


def _run(
    law: Any,
    finite: bool,
    has_tangent: bool,
    keeps_digits: bool,
    gradient: Array,
    old_state: Array,
    new_state: Array,
    stress: Array,
    tangent: Array,
    energy: Array,
) -> None:
    """The arrays of `Points`, as (components, points).

    Without a state, the energy is the work along the straight path from rest, but only if `energy` has rows.
    If the law `keeps_digits` at any small strain, the differences stay within that strain, and so off a kink at rest.
    """
    H, state, P, A = np.empty((3, 3)), np.empty(len(old_state)), np.empty(9), np.empty(81)
    bends = np.empty(81)  # the differences between forward and backward differences
    first_path = 1 if has_tangent else 19
    for point in range(gradient.shape[1]):
        largest, bends[:] = 0.0, 0.0
        for row in range(9):
            largest = max(largest, abs(gradient[row, point]))
        step = 1e-7 * max(largest, 1.0)
        if keeps_digits and largest > 1e-200:
            step = min(step, 1e-4 * largest)
        # Calls: the point itself, 18 for central differences, then those on the path.
        for call in range(first_path + len(energy) * len(_PATH_NODES)):
            scale = 1.0 if call < first_path else 0.5 + 0.5 * _PATH_NODES[call - first_path]
            column, sign = (call - 1) // 2, 1 if call % 2 else -1
            for row in range(9):
                H[row // 3, row % 3] = (
                    scale * gradient[row, point] + (0 < call < first_path and row == column) * sign * step
                )
            for i in range(0 if finite else 3):
                for j in range(i):
                    H[i, j] = H[j, i] = 0.5 * (H[i, j] + H[j, i])
            for row in range(len(state)):
                state[row] = old_state[row, point]
            volume = 0.0 if finite else 1.0
            for j in range(3 if finite else 0):
                a, b = (j + 1) % 3, (j + 2) % 3
                minor = (H[1, a] + (a == 1)) * (H[2, b] + (b == 2)) - (H[1, b] + (b == 1)) * (H[2, a] + (a == 2))
                volume += (H[0, j] + (j == 0)) * minor
            if volume > 0:
                law(H, state, P, A)
            else:
                P[:] = np.nan
            for row in range(9):
                if call == 0:
                    stress[row, point] = P[row]
                    for other in range(9):
                        mirrored = other if finite else 3 * (other % 3) + other // 3
                        given = 0.5 * (A[9 * row + other] + A[9 * row + mirrored])
                        tangent[9 * row + other, point] = given if has_tangent else 0.0
                elif call < first_path:
                    tangent[9 * row + column, point] += sign * P[row] / (2 * step)
                    bends[9 * row + column] += (P[row] - stress[row, point]) / step
                else:
                    energy[0, point] += 0.5 * _PATH_WEIGHTS[call - first_path] * P[row] * gradient[row, point]
            for row in range(len(state) if call == 0 else 0):
                new_state[row, point] = state[row]
        # Differences across a kink, such as the yield surface, are unsymmetric for any law. That part is dropped.
        kink = skew = 0.0
        for row in range(0 if has_tangent else 9):
            for other in range(9):
                kink = max(kink, abs(bends[9 * row + other]))
                skew = max(skew, abs(tangent[9 * row + other, point] - tangent[9 * other + row, point]))
        for row in range(9 if 0 < skew <= 2 * kink else 0):
            for other in range(row):
                mean = 0.5 * (tangent[9 * row + other, point] + tangent[9 * other + row, point])
                tangent[9 * row + other, point] = tangent[9 * other + row, point] = mean


@cache
def _compiled() -> Any:
    """The law is passed as a function pointer, so one cached compilation serves all laws."""
    signature = void(types.FunctionType(SIGNATURE), boolean, boolean, boolean, *[float64[:, ::1]] * 6)
    compiled = cached(_run, nogil=True)
    compiled.compile(signature)
    compiled.disable_compile()
    return compiled


def run_law(*arguments: Any) -> None:
    _compiled()(*arguments)
