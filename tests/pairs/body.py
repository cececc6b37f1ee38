"""The one body of all models, in any shape of cell, and the frames in which it is given to the library.

In its own coordinates s it is a block. Its "base" is at s0 = 0 and its "end" at s0 = LENGTH, and these two may be
curved. Its flat sides are "low" and "high" along s1, and "back" and "front" along s2.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

import hho
from hho.mesh.intake import raw_from_arguments
from hho.mesh.raw import RawGroup
from tests import meshes

LENGTH, WIDTH, DEPTH = 1.6, 0.8, 0.6
SIDES = {"base": "xmin", "end": "xmax", "low": "ymin", "high": "ymax", "back": "zmin", "front": "zmax"}
REGIONS = ("near even", "near odd", "far even", "far odd")
# Shares of the sizes, on no face of any of the meshes.
PROBES = np.array([[0.213, 0.33, 0.47], [0.431, 0.81, 0.23], [0.692, 0.17, 0.61], [0.937, 0.59, 0.79]])


def _voronoi(dim):
    """Its seeds are mirrored in s1, so that the sides "low" and "high" match."""
    seeds = np.array([[0.2, 0.2, 0.4], [0.7, 0.3, 0.55]])[:, :dim]
    return hho.Mesh.voronoi(np.vstack([seeds, seeds * [1, -1, 1][:dim] + [0, 1, 0][:dim], [[0.45, 0.5, 0.8][:dim]]]))


def _skewed(cell):
    return meshes.transformed(hho.Mesh.box((2, 2), cell), lambda x: x + (x == 0.5).all(axis=1)[:, None] * [0.06, -0.08])


UNIT_MESHES = {
    "triangle": lambda: _skewed("triangle"),
    "quad": lambda: _skewed("quad"),
    "polygon": lambda: _voronoi(2),
    "tetra": lambda: hho.Mesh.box((2, 1, 1), "tetra"),
    "hexahedron": lambda: meshes.extruded(_skewed("quad"), 1),
    "wedge": lambda: hho.Mesh.box((2, 1, 1), "wedge"),
    "pyramid": lambda: hho.Mesh.box((2, 1, 1), "pyramid"),
    "polyhedron": lambda: _voronoi(3),
}


@cache
def unit_mesh(shape, is_extruded=False, is_shuffled=False):
    if is_shuffled:
        return meshes.shuffled(unit_mesh(shape, is_extruded), 1)
    mesh = meshes.extruded(UNIT_MESHES[shape](), 1) if is_extruded else UNIT_MESHES[shape]()
    raw = raw_from_arguments(mesh.points, meshes.blocks_of(meshes.cells_of(mesh)), None, None)
    for side, s0 in ("base", 0), ("end", 1):  # as a file would have them
        raw.groups.append(RawGroup("nodes", np.flatnonzero(np.isclose(mesh.points[:, 0], s0)), f"nodes of {side}"))
    mesh = meshes.with_sides(hho.Mesh._from_raw(raw))
    kinds = 2 * (mesh.cell_centres[:, 0] > 0.5)
    for kind in (0, 2):
        kinds[np.flatnonzero(kinds == kind)[::2]] += 1
    for name, side in list(SIDES.items())[: 2 * mesh.dim]:
        mesh = mesh.with_face_group(name, side)
    for kind, name in enumerate(REGIONS):
        mesh = mesh.with_region(name, lambda _, kind=kind: kinds == kind)
    return mesh


def axis_of_turns(dim):
    return np.array([0.0, 0, 1]) if dim == 2 else np.array([2, -1, 2]) / 3


def turn(angle, dim):
    cross = np.cross(np.eye(3), axis_of_turns(dim))
    return (np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)[:dim, :dim]


class Body(NamedTuple):
    """A point s lies at x = length (axes (s + bow) + origin). A `sector` then wraps x2 around the axis x1."""

    sizes: np.ndarray
    bow: np.ndarray  # of the base and the end, across s1 and s2
    axes: np.ndarray
    origin: np.ndarray
    length: float
    sector: bool

    def _rise(self, s):
        shares = s[1:] / self.sizes[1:, None]
        return np.vstack([self.bow @ (4 * shares * (1 - shares)), 0 * shares])

    def place(self, shares):
        """x (dim, n), for the shares (dim, n) of the sizes."""
        s = shares * self.sizes[:, None]
        x = self.length * (self.axes @ (s + self._rise(s)) + self.origin[:, None])
        return np.array([x[0] * np.cos(x[2]), x[1], x[0] * np.sin(x[2])]) if self.sector else x

    def own(self, x):
        """The inverse of `place` for a body without a bow, times the sizes. Data that are linear in it stay so."""
        x = np.array([np.hypot(x[0], x[2]), x[1], np.arctan2(x[2], x[0])]) if self.sector else x
        return self.axes.T @ (x / self.length - self.origin[:, None])

    def directions(self, x):
        """(n, dim, dim): the axes of s at the points x, as columns."""
        turns = np.tile(np.eye(len(x)), (x.shape[1], 1, 1))
        if self.sector:
            cos, sin = x[[0, 2]] / np.hypot(x[0], x[2])
            turns[:, 0, 0], turns[:, 0, 2], turns[:, 2, 0], turns[:, 2, 2] = cos, -sin, sin, cos
        return turns @ self.axes

    def mesh(self, unit):
        if self.bow.any() or self.sector:
            return unit.mapped(self.place, order=2)
        return meshes.transformed(unit, lambda points: self.place(points.T).T)

    def rule(self, is_revolved, on_end):
        """Gauss's weights (n,), apart from the library; and on the end the outward normals (dim, n) times them."""
        dim, (nodes, weights) = len(self.sizes), np.polynomial.legendre.leggauss(12)
        rows = np.array(list(product(range(12), repeat=dim))).T
        shares, weights = (nodes[rows] + 1) / 2, (weights[rows] / 2).prod(axis=0) * self.sizes[int(on_end) :].prod()
        shares[0] = 1.0 if on_end else shares[0]
        weights = weights * (2 * np.pi * self.place(shares)[0] / self.length if is_revolved else 1)
        slopes = (self.bow / self.sizes[1:])[:, None] * (4 - 8 * shares[1:])
        normals = np.vstack([np.ones(len(weights)), -slopes]) * weights
        return (np.linalg.norm(normals, axis=0) if on_end else weights), normals
