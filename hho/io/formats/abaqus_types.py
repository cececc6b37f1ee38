"""Abaqus element types, and the numbering of their faces."""

from __future__ import annotations

import re

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_LINES = {2: "line", 3: "line"}
# A family's name is followed by its number of nodes, and then by letters for the formulation.
_FAMILIES = (
    (r"(?:C|DC|DCC|AC|EC|FC|EMC|Q|QEC|COH|GK)3D|SC|CSS", _SOLIDS),
    (r"CPEG|CPE|CPS|CG?AX|(?:DC|DCC|AC|COH)(?:2D|AX)|EMC2D|WARP2D|GKP[ES]", _SURFACES),
    (r"D?S|STRI|(?:M|R|SFM)3D", _SURFACES),
    (r"(?:T|RB)[23]D|R2D|RAX|(?:DC|DCC|AC)1D", _LINES),
)
_OTHER_NAMES = (
    (r"STRI65", ("triangle", 6)),
    (r"(?:B|PIPE)[23][13]\w*|SAX1", ("line", 2)),
    (r"(?:B|PIPE)[23]2\w*|SAX2", ("line", 3)),
)
_WITHOUT_EXTENT = r"(?:MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|JOINT|ITT|ISL)\w*"

# The corners of the faces S1, S2, ...
FACES = {
    "line": ((0,), (1,)),
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quad": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetra": ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    "pyramid": ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)),
    "wedge": ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)),
    "hexahedron": ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
}


def has_no_extent(name: str) -> bool:
    """Masses, springs, connectors and the like, which are no part of the mesh."""
    return re.fullmatch(_WITHOUT_EXTENT, name.upper()) is not None


def has_type(shape: str, count: int) -> bool:
    return any(shapes.get(count) == shape for shapes in (_SOLIDS, _SURFACES, _LINES))


def is_shell(name: str) -> bool:
    return re.match(r"D?S\d|STRI|M3D", name.upper()) is not None


def model_of(name: str) -> str | None:
    """The 2D model of an element type, unless that is plane strain."""
    if re.match(r"CPS\d", name.upper()):
        return "plane-stress"
    return "axisymmetric" if re.match(r"(?:CG?|DCC?|AC)AX\d", name.upper()) else None


def shape_of(name: str) -> tuple[str, int] | None:
    """The shape and the number of nodes of an element type, if it is known."""
    for pattern, shape in _OTHER_NAMES:
        if re.fullmatch(pattern, name.upper()):
            return shape
    for pattern, shapes in _FAMILIES:
        match = re.fullmatch(rf"(?:{pattern})([0-9]{{1,2}})(?:[A-Z]+[0-9]?)?", name.upper())
        if match and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    return None
