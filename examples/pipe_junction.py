"""A stand-in for the book's pump (chapter 7), whose mesh is not public: a pipe junction with its steel and pressure.

A vessel of inner radius 150 mm is clamped at its foot, and a branch of inner radius 75 mm leaves its side. Both
walls are 7 mm thick and both ends are open. Half of it is meshed.
"""

import numpy as np

import hho

from .common import SIX_TETRAHEDRA, grid, mesh_with_groups, options, run

VESSEL, BRANCH, WALL, HALF_HEIGHT, REACH = 150.0, 75.0, 7.0, 250.0, 330.0


def mesh(size: float = 1.0) -> hho.Mesh:
    """One grid: through the wall, half around the branch, and from the branch's end over the seam to the outline."""
    quarter, on_branch, on_vessel = (max(round(n * size), 2) for n in (12, 12, 30))
    reference, cells = grid(2, 4 * quarter, on_branch + on_vessel)
    out, around, along = reference.T
    radius, seam = VESSEL + WALL * out, on_branch / (on_branch + on_vessel)
    y, z = (BRANCH + WALL * out) * np.array([np.sin(np.pi * around), -np.cos(np.pi * around)])
    to_end, to_outline = np.maximum(1 - along / seam, 0), np.maximum((along - seam) / (1 - seam), 0)
    share = to_outline * (0.35 + 0.65 * to_outline)
    angle = (1 - share) * np.arcsin(y / radius) + share * np.interp(around, [0, 0.25, 0.75, 1], [0, np.pi, np.pi, 0])
    height = (1 - share) * z + share * HALF_HEIGHT * np.interp(around, [0.25, 0.75], [-1, 1])
    x = radius * np.cos(angle)
    points = np.column_stack([x + to_end * (0.4 + 0.6 * to_end) * (REACH - x), radius * np.sin(angle), height])
    groups = {"bore": out == 0, "foot": (along == 1) & (around < 0.25 + 1e-9)}
    junction = mesh_with_groups(points, [("tetra", cells[:, SIX_TETRAHEDRA].reshape(-1, 4))], **groups)
    return junction.with_face_group("symmetry", lambda x: x[1] < 1e-9)


def solid(size: float = 1.0) -> hho.Solid:
    steel = hho.VonMises(young=200e3, poisson=0.3, yield_stress=500, hardening=200, finite_strain=True)
    conditions = [
        hho.Dirichlet(0, on="foot"),
        hho.Dirichlet(0, on="symmetry", component=1),
        hho.Pressure(14.0, on="bore"),
    ]
    return hho.Solid(hho.Space(mesh(size), 1), steel, conditions=conditions)


if __name__ == "__main__":
    arguments = options(__doc__)
    u = run(solid(arguments.size).steps([0.7, 1.0]), arguments.output / "pipe_junction.pvd")
    at = u.quadrature
    print(f"plastic strain up to {at.plastic_strain.max():.4f}, at {at.points[at.plastic_strain.argmax()].round()}")
