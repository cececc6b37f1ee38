"""Hooke's law, isotropic or not, and the compressible Neo-Hookean law."""

from ..jit import kernel
from ..lanes import Array, splat
from ..matrix import block, take
from .points import Points, at_point, constants_at, isotropic_tangent, log1p, volume_change


@kernel
def hooke(points: Points, constants: Array) -> None:
    """P = mu (H + H^T) + lam tr(H) I, for the constants mu and lam."""
    for point in range(points.gradient.shape[2]):
        mu, lam = constants_at(constants, point)[0], constants_at(constants, point)[1]
        H, P = at_point(points.gradient, point), at_point(points.stress, point)
        pressure, work = lam * (H[0, 0] + H[1, 1] + H[2, 2]), splat(0.0)
        for i in range(3):
            for j in range(3):
                P[i, j] = mu * (H[i, j] + H[j, i]) + int(i == j) * pressure
                work += P[i, j] * (H[i, j] + H[j, i])
        at_point(points.energy, point)[0] = 0.25 * work
        isotropic_tangent(at_point(points.tangent, point), mu, lam)


@kernel
def anisotropic(points: Points, constants: Array) -> None:
    """P = C : H, for the 81 constants C_ijkl."""
    for point in range(points.gradient.shape[2]):
        H, P, A = at_point(points.gradient, point), at_point(points.stress, point), at_point(points.tangent, point)
        C, work = constants_at(constants, point), splat(0.0)
        for row in range(9):
            stress = splat(0.0)
            for column in range(9):
                A[row, column] = C[9 * row + column]
                stress += C[9 * row + column] * H[column // 3, column % 3]
            P[row // 3, row % 3] = stress
            work += stress * H[row // 3, row % 3]
        at_point(points.energy, point)[0] = 0.5 * work


@kernel
def neo_hookean(points: Points, constants: Array, scratch: Array) -> None:
    """Psi = mu (F : F - 3) / 2 - mu ln J + lam (ln J)^2 / 2, with F = I + H and J = det F.

    P = mu (F - F^-T) + lam ln J F^-T, and dP_ij / dF_kl = mu d_ik d_jl + (mu - lam ln J) W_il W_kj + lam W_ij W_kl
    with W = F^-T. The constants are mu and lam.
    """
    W, pool = take(block(scratch, 0), 3, 3)
    for point in range(points.gradient.shape[2]):
        H, P, A = at_point(points.gradient, point), at_point(points.stress, point), at_point(points.tangent, point)
        mu, lam = constants_at(constants, point)[0], constants_at(constants, point)[1]
        change, trace = volume_change(H, W), H[0, 0] + H[1, 1] + H[2, 2]
        log_volume, inverse, square = log1p(change, pool), 1 / (1 + change), splat(0.0)
        for i in range(3):
            for j in range(3):
                excess = (W[i, j] - H[j, i] + int(i == j) * (trace - change)) * inverse  # F^-T - I
                W[i, j] = excess + int(i == j)
                P[i, j] = mu * (H[i, j] - excess) + lam * log_volume * W[i, j]
                square += H[i, j] * H[i, j]
        at_point(points.energy, point)[0] = (
            mu * (0.5 * square + (trace - log_volume)) + 0.5 * lam * log_volume * log_volume
        )
        softening = mu - lam * log_volume
        for i in range(3):
            for j in range(3):
                for k in range(3):
                    for m in range(3):
                        A[3 * i + j, 3 * k + m] = softening * W[k, j] * W[i, m] + lam * W[i, j] * W[k, m]
                A[3 * i + j, 3 * i + j] += mu
