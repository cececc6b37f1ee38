"""Reference elements of any order: their lattices of nodes, shape functions and quadrature rules."""

from __future__ import annotations

from functools import cache, cached_property
from math import factorial
from typing import Any

import numpy as np

from ...arrays import Floats, Indices, Mask
from ..reference_rules import Rule, box_rule, product_rule, simplex_rule
from ..shapes import DIMENSIONS, FACES

MAX_ORDER = 4
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_TRIANGLE = [(0, 0), (1, 0), (0, 1)]
# A pyramid is a cube whose top has shrunk to a point, so that its shape functions are polynomials.
_CORNERS: dict[str, Any] = {
    "line": [(0,), (1,)],
    "triangle": _TRIANGLE,
    "quad": _SQUARE,
    "tetra": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "pyramid": [*((*corner, 0) for corner in _SQUARE), (0.5, 0.5, 1)],
    "wedge": [(*corner, z) for z in (0, 1) for corner in _TRIANGLE],
    "hexahedron": [(*corner, z) for z in (0, 1) for corner in _SQUARE],
}
_SIMPLEX_AXES = {"triangle": 2, "wedge": 2, "tetra": 3}
SHAPE_OF_LOOP = {2: "line", 3: "triangle", 4: "quad"}


class Element:
    """A map from reference coordinates xi is the sum of its nodes times the shape functions."""

    dim: int
    order: int
    simplex_axes: int
    """So many of the first coordinates add up to at most 1. All lie between 0 and 1."""

    def shapes(self, xi: Floats) -> Floats:
        """(n, 1 + dim, nodes) at xi (n, dim): the shape functions, and their derivatives."""
        raise NotImplementedError

    def rule(self, degree: int, is_bent: bool) -> Rule:
        """Exact for polynomials of `degree` in space on a straight element. `is_bent` allows for a curved one."""
        raise NotImplementedError

    def values(self, xi: Floats) -> Floats:
        return self.shapes(xi)[:, 0]

    def places(self, nodes: Floats, xi: Floats) -> Floats:
        """(n, q, d) at xi (q, dim) in elements with nodes (n, nodes, d). No digit is lost far from the origin."""
        return nodes[:, :1] + self.values(xi) @ (nodes - nodes[:, :1])

    def clipped(self, xi: Floats) -> Floats:
        """Nearby points of the element."""
        xi = np.clip(xi, 0.0, 1.0)
        first = xi[:, : self.simplex_axes]
        first /= np.maximum(first.sum(axis=1, keepdims=True), 1.0)
        return xi

    def from_box(self, points: Floats) -> Floats:
        """A map of the unit box onto the element."""
        xi = points.copy()
        for axis in range(1, self.simplex_axes):
            xi[:, axis] *= 1 - xi[:, :axis].sum(axis=1)
        return xi

    @property
    def centre(self) -> Floats:
        return np.where(np.arange(self.dim) < self.simplex_axes, 1 / (1 + self.simplex_axes), 0.5)


class Lagrange(Element):
    """With evenly spaced nodes, of which the corners come first, in meshio's order."""

    def __init__(self, shape: str, order: int) -> None:
        self.shape, self.order, self.dim = shape, order, DIMENSIONS[shape]
        self.simplex_axes, corners = _SIMPLEX_AXES.get(shape, 0), np.array(_CORNERS[shape], dtype=float)
        steps = np.indices((order + 1,) * self.dim).reshape(self.dim, -1).T
        if shape == "pyramid":
            self._powers = steps[steps[:, :2].max(axis=1) <= steps[:, 2]]
            widths = self._powers[:, 2:]
            nodes = np.column_stack(
                [(self._powers[:, :2] + (widths == 0) / 2) / np.maximum(widths, 1), 1 - widths / order]
            )
        else:
            self._powers = steps[steps[:, : self.simplex_axes].sum(axis=1) <= order]
            nodes = self._powers / order
        is_corner = (nodes[:, None] == corners).all(axis=2).any(axis=1)
        self.nodes, self.n_corners = np.vstack([corners, nodes[~is_corner]]), len(corners)

    def __reduce__(self) -> tuple[Any, ...]:
        return lagrange, (self.shape, self.order)

    def _monomials(self, xi: Floats) -> Floats:
        slopes, origin = np.full(self.dim, 2.0), np.full(self.dim, 0.5)
        if self.shape == "pyramid":
            slopes[2], origin[2] = -1.0, 1.0
        table = np.ones((self.order + 1, self.dim, len(xi)))
        table[1:] = ((xi - origin) * slopes).T
        np.cumprod(table, axis=0, out=table)
        axes = np.arange(self.dim)
        factors, out = table[self._powers.T, axes[:, None]], np.empty((1 + self.dim, len(self._powers), len(xi)))
        np.prod(factors, axis=0, out=out[0])
        for axis, powers in enumerate(self._powers.T):
            out[1 + axis] = (slopes[axis] * powers)[:, None] * table[np.maximum(powers - 1, 0), axis]
            for other in axes[axes != axis]:
                out[1 + axis] *= factors[other]
        return out.transpose(2, 0, 1)

    @cached_property
    def _to_nodes(self) -> Floats:
        return np.linalg.inv(self._monomials(self.nodes)[:, 0]).astype(float)

    def shapes(self, xi: Floats) -> Floats:
        count = len(self.nodes)
        return (self._monomials(xi).reshape(-1, count) @ self._to_nodes).reshape(len(xi), 1 + self.dim, count)

    def rule(self, degree: int, is_bent: bool) -> Rule:
        m, degree = self.dim, degree + is_bent * max(self.dim, 2) * (self.order - 1)
        if self.shape == "wedge":
            return product_rule([lagrange("triangle", 1).rule(degree + 1, False), box_rule(1, degree + 2)])
        if self.simplex_axes:
            barycentric, weights = simplex_rule(m, degree)
            return barycentric[:, 1:], weights / factorial(m)
        return box_rule(m, degree + m - 1)

    @property
    def straight(self) -> Lagrange:
        return lagrange(self.shape, 1)

    @cached_property
    def weights(self) -> Floats:
        """(nodes, corners): on a straight element, each node is this mean of the corners."""
        weights = self.straight.values(self.nodes)
        return np.where(np.abs(weights) < 1e-12, 0.0, weights)

    def nodes_at(self, weights: Floats) -> Indices:
        """The nodes that have these `weights`."""
        return np.abs(weights[:, None] - self.weights).sum(axis=2).argmin(axis=1)

    def nodes_of(self, corners: tuple[int, ...]) -> Indices:
        """Those of an edge or a side, in the order of its own element."""
        own = lagrange(SHAPE_OF_LOOP[len(corners)], self.order).weights
        return self.nodes_at(own @ np.eye(self.n_corners)[list(corners)])

    @cached_property
    def sides(self) -> tuple[tuple[int, ...], ...]:
        count = self.n_corners
        if self.dim == 1:
            return ()
        return FACES.get(self.shape) or tuple((corner, (corner + 1) % count) for corner in range(count))

    @cached_property
    def supports(self) -> Indices:
        """For each node, how many corners span the smallest edge, side or cell that holds it."""
        return np.count_nonzero(self.weights, axis=1)

    @cached_property
    def is_inner(self) -> Mask:
        return self.supports == self.n_corners

    def _completion(self) -> Floats:
        """(inner nodes, nodes): the inner values of the polynomial of lowest degree that has the others."""
        degrees = self._powers.sum(axis=1).astype(float)
        if self.shape == "pyramid":
            degrees = self._powers[:, 2] + 0.5 * (self._powers[:, :2].sum(axis=1) > self._powers[:, 2])
        order = np.argsort(degrees, kind="stable")
        graded = np.linalg.qr(self._monomials(self.nodes)[:, 0, order])[0].T
        values, free = np.diag(1.0 * ~self.is_inner), np.eye(len(order))[:, self.is_inner]
        for degree in np.unique(degrees)[::-1]:
            if free.shape[1]:
                part = graded[degrees[order] == degree]
                left, sizes, right = np.linalg.svd(part @ free)
                rank = np.count_nonzero(sizes > 1e-9)
                values -= free @ (right[:rank].T / sizes[:rank]) @ left[:, :rank].T @ part @ values
                free = free @ right[rank:].T
        return np.asarray(values[self.is_inner], float)

    @cached_property
    def from_surplus(self) -> Floats:
        """(nodes, nodes): the values at the nodes, from what each has beyond the completion of its own outline."""
        matrix = np.eye(len(self.nodes))
        for side in self.sides if self.dim == 3 else ():
            own = self.nodes_of(side)
            matrix[np.ix_(own, own)] = lagrange(SHAPE_OF_LOOP[len(side)], self.order).from_surplus
        if self.dim > 1:
            matrix[self.is_inner] += self._completion() @ matrix
        return matrix


class Cone(Element):
    """From an apex, which is the last node, to a curved face. The last coordinate is 0 at the apex."""

    def __init__(self, base: Lagrange) -> None:
        self._base, self.dim, self.order, self.simplex_axes = base, base.dim + 1, base.order, base.simplex_axes

    def shapes(self, xi: Floats) -> Floats:
        base, t = self._base.shapes(xi[:, :-1]), xi[:, -1]
        out = np.zeros((len(xi), 1 + self.dim, base.shape[2] + 1))
        out[:, :-1, :-1], out[:, -1, :-1] = base * t[:, None, None], base[:, 0]
        out[:, 0, -1], out[:, -1, -1] = 1 - t, -1.0
        return out

    def rule(self, degree: int, is_bent: bool) -> Rule:
        return product_rule([self._base.rule(degree, is_bent), box_rule(1, degree + self._base.dim)])


@cache
def lagrange(shape: str, order: int) -> Lagrange:
    return Lagrange(shape, order)


def jacobians(element: Element, nodes: Floats, xi: Floats) -> Floats:
    """For elements with nodes (n, nodes, d), at points xi: the determinants (n, q), or on faces the normals (n, q, d).

    The length of a normal is the area for a unit of reference area.
    """
    slopes = element.shapes(xi)[:, 1:].swapaxes(0, 1)
    axes = [slope @ (nodes - nodes[:, :1]) for slope in slopes]
    normals = np.cross(axes[0], axes[1]) if nodes.shape[2] == 3 else axes[0][..., ::-1] * [1, -1]
    if element.dim < nodes.shape[2]:
        return normals
    return np.einsum("nqa,nqa->nq", normals, axes[-1]) * (1 if element.dim == 3 else -1)


def inverse(element: Element, nodes: Floats, points: Floats) -> tuple[Floats, Floats]:
    """For each element and its point (n, d), the coordinates of a nearest point in it, and about their distance."""
    nodes, points = nodes - nodes[:, :1], points - nodes[:, 0]
    xi, active = np.tile(element.centre, (len(nodes), 1)), np.arange(len(nodes))
    for turn in range(20):
        local = element.shapes(xi[active]) @ nodes[active]
        axes = local[:, 1:]
        metric = axes @ axes.swapaxes(1, 2)
        metric += np.eye(element.dim) * (1e-14 * metric + 1e-300)
        step = np.linalg.solve(metric, axes @ (points[active] - local[:, 0])[:, :, None])[:, :, 0]
        step /= np.maximum(2 * np.abs(step).max(axis=1, keepdims=True), 1.0)
        moved = np.clip(xi[active] + step, -0.5, 1.5)
        changes, xi[active] = np.abs(moved - xi[active]).max(axis=1), moved
        if turn > 1:  # how far off those are that are well outside hardly matters
            changes[changes < 0.1 * np.abs(element.clipped(moved) - moved).max(axis=1)] = 0.0
        if not len(active := active[changes > 1e-7]):
            break
    xi = element.clipped(xi)
    return xi, np.linalg.norm((element.values(xi)[:, None] @ nodes)[:, 0] - points, axis=1)
