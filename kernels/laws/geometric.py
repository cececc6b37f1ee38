"""A tangent that lets Newton's method take large rotations: Magisano, Leonetti and Garcea's mixed integration point.

A linear step along a rotation stretches the body to second order. Where it is stiff, in volume or along a shell, that
makes a large false stress, whose geometric stiffness spoils the next step. So the geometric stiffness is formed with
the stress that the last linearization predicted instead. The two agree to second order, so convergence stays quadratic.

With W = F^-T, P = p W + F S splits into the pressure p = P : F / 3 and a rest. Their geometric stiffnesses are
-p W_il W_kj and d_ik S_jl.
"""

from ..dense import ADD, SET, SUBTRACT, copy, multiply
from ..jit import inner, kernel
from ..lanes import Array, Lanes, splat
from ..matrix import Matrix, block, strided, take
from .points import Points, at_point, cofactors


@inner
def _contraction(A: Matrix, B: Matrix) -> Lanes:
    total = splat(0.0)
    for i in range(3):
        for j in range(3):
            total += A[i, j] * B[i, j]
    return total


@inner
def _add(A: Matrix, factor: Lanes, B: Matrix) -> None:
    for i in range(3):
        for j in range(3):
            A[i, j] += factor * B[i, j]


@inner
def _split(points: Points, point: int, F: Matrix, W: Matrix, S: Matrix, work: Matrix) -> Lanes:
    """Fill F, W and S, and return p."""
    copy(F, at_point(points.gradient, point))
    for i in range(3):
        F[i, i] += 1
    cofactors(W, F)
    _add(W, 3 / _contraction(W, F) - 1, W)
    copy(work, at_point(points.stress, point))
    pressure = _contraction(work, F) * (1 / 3)
    _add(work, -pressure, W)
    multiply(S, W.T, work, SET)
    return pressure


@kernel
def relax_tangent(now: Points, before: Points, pressure_only: bool, stress: Array, out: Array, scratch: Array) -> None:
    """stress = that which `before` predicts, and out = the tangent of `now` with its geometric stiffness."""
    tensors, _ = take(block(scratch, 0), 24, 3)
    F, W, S, work = tensors[:3, :], tensors[3:6, :], tensors[6:9, :], tensors[9:12, :]
    dF, dP, predicted, turned = tensors[12:15, :], tensors[15:18, :], tensors[18:21, :], tensors[21:, :]
    for point in range(now.gradient.shape[2]):
        pressure = _split(before, point, F, W, predicted, work)
        copy(dF, at_point(now.gradient, point))
        _add(dF, splat(-1.0), at_point(before.gradient, point))
        multiply(strided(dP, 0, 9, 1, 1, 1), at_point(before.tangent, point), strided(dF, 0, 9, 1, 1, 1), SET)
        rise = (_contraction(dP, F) + _contraction(at_point(before.stress, point), dF)) * (1 / 3)
        multiply(work, W, dF.T, SET)
        multiply(turned, work, W, SET)  # -dW
        _add(dP, pressure, turned)
        _add(dP, -rise, W)
        multiply(dP, dF, predicted, SUBTRACT)
        multiply(work, W.T, dP, SET)
        _add(predicted, splat(1.0), work)

        excess = _split(now, point, F, W, S, work) - (pressure + rise)
        _add(predicted, splat(-1.0), S)
        P = at_point(stress, point)
        copy(P, at_point(now.stress, point))
        _add(P, -excess, W)
        if not pressure_only:
            multiply(P, F, predicted, ADD)
        A, exact = at_point(out, point), at_point(now.tangent, point)
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    for m in range(3):
                        A[3 * i + j, 3 * k + m] = exact[3 * i + j, 3 * k + m] + excess * W[i, m] * W[k, j]
                for m in range(0 if pressure_only else 3):
                    A[3 * i + j, 3 * i + m] += 0.5 * (predicted[j, m] + predicted[m, j])
