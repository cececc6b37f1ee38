"""A square steel bar twisted by a full turn, with plasticity in logarithmic strain (chapter 7)."""

import numpy as np

import hho

from .common import options, run


def twist(x: np.ndarray, t: float) -> list[np.ndarray | float]:
    cosine, sine = np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)
    return [(cosine - 1) * x[0] - sine * x[1], sine * x[0] + (cosine - 1) * x[1], 0.0]


def solid(size: float = 1.0) -> hho.Solid:
    """1 x 1 x 5 mm. The book does not give its mesh."""
    n = max(round(4 * size), 1)
    mesh = hho.Mesh.box((n, n, 5 * n), lower=(-0.5, -0.5, 0), upper=(0.5, 0.5, 5))
    steel = hho.VonMises(
        young=206900,
        poisson=0.29,
        yield_stress=450,
        hardening=129.2,
        saturation_stress=715,
        saturation_rate=16.93,
        finite_strain=True,
    )
    return hho.Solid(
        hho.Space(mesh, 2), steel, conditions=[hho.Dirichlet(0, on="zmin"), hho.Dirichlet(twist, on="zmax")]
    )


if __name__ == "__main__":
    arguments = options(__doc__)
    u = run(solid(arguments.size).steps(np.arange(1, 37) / 36), arguments.output / "twisted_bar.pvd")
    u.write(arguments.output / "twisted_bar_points.vtu", at="quadrature")
    middle = np.abs(u.quadrature.points[:, 2] - 2.5) < 1.5
    trace = np.einsum("nii->n", u.stress(u.quadrature.points[middle], full=True))
    print(f"away from the ends: plastic strain up to {u.quadrature.plastic_strain[middle].max():.3f},", end=" ")
    print(f"trace of the stress from {trace.min():.0f} to {trace.max():.0f} MPa")
