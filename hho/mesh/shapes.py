"""The kinds of cell, and the local numbering of those that have a fixed one (meshio's)."""

KINDS = ("line", "triangle", "quad", "polygon", "tetra", "pyramid", "wedge", "hexahedron", "polyhedron")
LINE, TRIANGLE, QUAD, POLYGON, TETRA, PYRAMID, WEDGE, HEXAHEDRON, POLYHEDRON = range(len(KINDS))
DIMENSIONS = dict(zip(KINDS, (1, 2, 2, 2, 3, 3, 3, 3, 3), strict=True))
ALIASES = {"tetrahedron": "tetra", "quadrangle": "quad", "quadrilateral": "quad", "prism": "wedge"}

# Each face turns anticlockwise when seen from outside a positive cell.
FACES: dict[str, tuple[tuple[int, ...], ...]] = {
    "tetra": ((1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)),
    "pyramid": ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    "wedge": ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    "hexahedron": ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
}

# The order of vertices that reverses a cell's orientation.
MIRRORS = {
    "tetra": (0, 2, 1, 3),
    "pyramid": (0, 3, 2, 1, 4),
    "wedge": (0, 2, 1, 3, 5, 4),
    "hexahedron": (0, 3, 2, 1, 4, 7, 6, 5),
}

# Corner b of a box has bit a of b as its a-th coordinate. The order is its own inverse.
BOX_ORDER = (0, 1, 3, 2, 4, 5, 7, 6)
