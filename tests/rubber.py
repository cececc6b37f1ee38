"""Confined rubber: its meshes and its standard cases. docs/verification.md has the sources of the references."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np

import hho
from tests.meshes import transformed
from tests.solutions import mesh_of

UNSTRUCTURED = {"gmsh triangles": "triangle", "gmsh quadrangles": "quad", "gmsh tetrahedra": "tetra"}
PAD_RATIOS = {  # by lam / mu: the force of the pad, over that of the linear problem
    "plane-strain": {2e3: 1.095, 1e5: 1.112},
    "axisymmetric": {2e3: 1.084, 1e5: 1.089},
    None: {2e3: 1.133, 1e5: 1.135},
}


@cache
def unit_cell(shape, n):
    """The unit square or cube, with the face groups "xmin" and so on. Gmsh's meshes have one size."""
    if shape not in UNSTRUCTURED:
        return mesh_of(shape, n)
    mesh = hho.Mesh.read(Path(__file__).with_name("unstructured") / f"{UNSTRUCTURED[shape]}.msh")
    for axis, name in enumerate("xyz"[: mesh.dim]):
        mesh = mesh.with_face_group(name + "min", lambda x, axis=axis: x[axis] < 1e-9)
        mesh = mesh.with_face_group(name + "max", lambda x, axis=axis: x[axis] > 1 - 1e-9)
    return mesh


def pad(cell, model, material, degree):
    """10 thick, and bonded to both plates. It is 200 wide and pressed by 4% in 2D, and 80 wide and by 6% in 3D."""
    if model is None:
        mesh = hho.Mesh.box((6, 2, 6) if degree == 1 else (4, 1, 4), cell, upper=(80, 10, 80))
    else:
        width = 100 if model == "axisymmetric" else 200
        mesh = hho.Mesh.box((width // 10, 2), cell, upper=(width, 10))
    conditions = [hho.Dirichlet(0, "ymin"), hho.Dirichlet((0, -0.4) if model else (0, -0.6, 0), "ymax")]
    return hho.Solid(hho.Space(mesh, degree), material, conditions=conditions, model=model)


def bushing(cell, degree):
    """Between the radii 10 and 15. Its full travel is 1."""
    with warnings.catch_warnings(action="ignore", category=hho.MeshWarning):  # of the slit
        strip = hho.Mesh.box((2, 24), cell, lower=(10, 0), upper=(15, 2 * np.pi))
        mesh = strip.mapped(lambda x: (x[0] * np.cos(x[1]), x[0] * np.sin(x[1])), 2).merged(1e-8)
    conditions = [hho.Dirichlet(0, "xmax"), hho.Dirichlet((1, 0), "xmin")]
    return hho.Solid(hho.Space(mesh, degree), hho.NeoHookean(mu=1, lam=2000), conditions=conditions)


def stretched(mesh, factors):
    return transformed(mesh, lambda points: points * factors[: points.shape[1]])
