"""The effective stiffness of a hexagonal array of fibres, and of a laminate of the same two phases, in plane strain."""

import hho

from .report import MESHES, Result, show

PHASES = {"fibre": hho.LinearElastic(young=210e3, poisson=0.3), "default": hho.LinearElastic(young=50e3, poisson=0.2)}


def results() -> list[Result]:
    cell = hho.Space(hho.Mesh.read(MESHES / "fibre_cell.msh"), degree=2)
    sides = [hho.Periodic("left", "right"), hho.Periodic("bottom", "top")]
    fibres = hho.Solid(cell, PHASES, conditions=sides).effective_stiffness()
    layers = hho.Space(hho.Mesh.box((2, 1)).with_region("fibre", lambda x: x[0] < 0.5), degree=1)
    sides = [hho.Periodic("xmin", "xmax"), hho.Periodic("ymin", "ymax")]
    laminate = hho.Solid(layers, PHASES, conditions=sides).effective_stiffness()
    return [
        Result("fibres: C_xxxx", fibres[0, 0, 0, 0], 65578.88),
        Result("fibres: C_xxyy", fibres[0, 0, 1, 1], 17446.39),
        Result("fibres: C_xyxy", fibres[0, 1, 0, 1], 24066.25),
        Result("laminate: C_xxxx", laminate[0, 0, 0, 0], 92861.66, 1e-6),
        Result("laminate: C_xxyy", laminate[0, 0, 1, 1], 31506.63, 1e-6),
        Result("laminate: C_yyyy", laminate[1, 1, 1, 1], 152116.03, 1e-6),
        Result("laminate: C_xyxy", laminate[0, 1, 0, 1], 33123.03, 1e-6),
    ]


if __name__ == "__main__":
    show(results())
