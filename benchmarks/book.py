"""The cost tables at the end of chapter 8 of Cicuttin, Ern and Pignet (2021), for k = 0..3, and their recipe.

The book does not say what it measured; this recipe gives its errors with the authors' code, DiSk++ of November 2020.
u = sin(pi x) sin(pi y) sin(pi z) in the unit cube. "L2-error" is the cell unknown against the L2 projection of u,
by a rule of degree 2k + 2. HHO is of equal order, with 1/h_F in the stabilization and a load rule of degree 2k.
SIP-DG has degree k + 1, the penalty 50/h_F and a load rule of degree 2k + 2. "Mflops" is PARDISO's count for an
unsymmetric LU, and "Memory" the peak resident size.
"""

from typing import Any

import hho
from hho.solvers.direct import best_direct

from . import sipdg
from .cases import book_tetrahedra, exact, source

# (error, unknowns, Mflops, MB), as printed
PRINTED = {
    ("tetra", "HHO"): [
        (1.73e-2, 5760, 38, 39),
        (1.06e-3, 17280, 1006, 106),
        (9.05e-5, 34560, 8723, 292),
        (6.45e-6, 57600, 40389, 719),
    ],
    ("tetra", "SIP-DG"): [
        (2.14e-2, 12288, 787, 85),
        (4.61e-4, 30720, 11429, 319),
        (2.14e-5, 61440, 92799, 1108),
        (1.04e-6, 107520, 497245, 3215),
    ],
    ("hexahedron", "HHO"): [
        (9.07e-3, 11520, 310, 64),
        (3.04e-4, 34560, 9671, 293),
        (1.73e-5, 69120, 58977, 884),
        (7.13e-7, 115200, 349664, 2412),
    ],
    ("hexahedron", "SIP-DG"): [
        (6.03e-2, 16384, 6677, 168),
        (1.72e-4, 40960, 104199, 765),
        (1.29e-6, 81920, 845545, 2844),
        (5.24e-8, 143360, 4592328, 8490),
    ],
}
# From the authors' code: errors against u itself, with the book's recipe.
TRUE_ERRORS = {
    ("tetra", "HHO"): [1.85e-2, 6.05e-4, 3.47e-5, 1.79e-6],
    ("tetra", "SIP-DG"): [2.10e-2, 5.07e-4, 2.54e-5, 1.21e-6],
    ("hexahedron", "HHO"): [9.32e-3, 1.06e-4, 3.70e-6, 1.02e-7],
    ("hexahedron", "SIP-DG"): [6.03e-2, 1.98e-4, 3.55e-6, 1.06e-7],
}
# From the authors' code: the book's measure for HHO with a load rule of degree 2k + 4, by stabilization length.
ACCURATE_LOAD = {
    ("tetra", "face"): [1.3914e-2, 1.0449e-3, 9.0007e-5, 6.4485e-6],
    ("hexahedron", "face"): [7.3333e-3, 3.0308e-4, 1.7269e-5, 7.1319e-7],
    ("tetra", "cell"): [1.5222e-2, 1.1499e-3, 1.0152e-4, 7.4667e-6],
    ("hexahedron", "cell"): [9.4890e-3, 3.7952e-4, 2.1476e-5, 8.8340e-7],
}


def mesh_of(shape: str) -> hho.Mesh:
    return book_tetrahedra() if shape == "tetra" else hho.Mesh.box((16, 16, 16), "hexahedron")


def hho_problem(mesh: hho.Mesh, k: int, length: str = "face", load_degree: int | None = None) -> hho.Diffusion:
    space = hho.Space(mesh, k, stabilization_length=length)
    return hho.Diffusion(space, source, conditions=[hho.Dirichlet(0.0)], quadrature_degree=load_degree)


def solve(mesh: hho.Mesh, method: str, k: int, solver: str | None = None) -> Any:
    """By the book's recipe, and with a direct solver unless another is named."""
    if method == "SIP-DG":
        return sipdg.Solution(mesh, k + 1, source, 2 * k + 2)
    return hho_problem(mesh, k, "face", 2 * k).solve(solver or best_direct(), progress=False)


def printed_error(u: Any, k: int) -> float:
    return float(u.cell_error(exact, quadrature_degree=2 * k + 2))
