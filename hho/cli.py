"""The `hho` command."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from . import Diffusion, Dirichlet, HHOError, InputError, Mesh, Space, __version__
from .mesh.summary import describe
from .runtime.progress import COMPILATION_NOTICE
from .solvers.statistics import timed
from .warm_up import KINDS, warm_up


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {' '.join(message.split())}\n")


def _info(arguments: argparse.Namespace) -> None:
    print(describe(Mesh.read(arguments.mesh, name=arguments.name)))


def _poisson(arguments: argparse.Namespace) -> None:
    seconds: dict[str, float] = {}
    with timed(seconds, "mesh"):
        mesh = (
            Mesh.box((8, 8, 8), cell="tetra")
            if arguments.mesh is None
            else Mesh.read(arguments.mesh, name=arguments.name)
        )
    with timed(seconds, "space"):
        space = Space(mesh, arguments.degree, arguments.cell_degree)
    u = Diffusion(space, source=1.0, conditions=[Dirichlet(0.0)]).solve(arguments.solver)
    seconds.update(u.statistics.seconds)
    with timed(seconds, "output"):
        norm = u.error(0.0, quadrature_degree=2 * space.degree + 2)
        written = None if arguments.output is None else u.write(arguments.output, arguments.subdivisions)
    if u.core.ranks.rank:
        return
    iterations = f", {u.statistics.iterations} iterations" if u.statistics.iterations else ""
    print(f"{mesh.n_cells} cells, {mesh.n_faces} faces, degree {space.degree}: {u.n_dofs} unknowns")
    print(f"solver {u.statistics.solver}{iterations}, residual {u.statistics.residual:.1e}, L2 norm of u {norm:.8g}")
    for stage, time in (*seconds.items(), ("total", sum(seconds.values()))):
        print(f"  {stage:<15}{time:8.3f} s")
    if written is not None:
        print(f"wrote {written}")


def _compile(arguments: argparse.Namespace) -> None:
    if unknown := [kind for kind in arguments.kinds if kind not in KINDS]:
        raise InputError(f"{unknown[0]!r} is no kind of problem; they are {', '.join(KINDS)}")
    COMPILATION_NOTICE.is_due = False
    for kind in arguments.kinds or KINDS:
        seconds: dict[str, float] = {}
        with timed(seconds, kind):
            warm_up(kind)
        print(f"{kind:<12}{seconds[kind]:6.1f} s", flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="hho", description="Hybrid High-Order methods on polygonal and polyhedral meshes.")
    parser.add_argument("--version", action="version", version=f"hho {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    info = commands.add_parser("info", help="print the cells, measure and groups of a mesh")
    info.add_argument("mesh", metavar="MESH")
    info.set_defaults(run=_info)
    poisson = commands.add_parser("poisson", help="solve -Laplace u = 1 with u = 0 on the boundary")
    poisson.add_argument("mesh", metavar="MESH", nargs="?", help="a mesh file; by default a cube of 3,072 tetrahedra")
    poisson.add_argument("--degree", type=int, default=1, metavar="K", help="of the face unknowns (default: 1)")
    poisson.add_argument("--cell-degree", type=int, metavar="L", help="K - 1, K (default) or K + 1")
    poisson.add_argument("--solver", default="auto", help="auto (default), pardiso, cg, scipy or petsc")
    poisson.add_argument("--output", metavar="FILE.vtu", help="write the solution for ParaView")
    poisson.add_argument("--subdivisions", type=int, default=0, metavar="N", help="split cells in the output")
    poisson.set_defaults(run=_poisson)
    for command in (info, poisson):
        command.add_argument("--name", help="which of several meshes in a MED or XDMF file")
    ahead = commands.add_parser("compile", help="compile the kernels now, and not in the first run")
    ahead.add_argument("kinds", metavar="KIND", nargs="*", help=f"{', '.join(KINDS)}; by default all")
    ahead.set_defaults(run=_compile)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Bad input ends with status 2 and one line."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # group names need not fit the terminal's encoding
    with warnings.catch_warnings(record=True) as caught:
        try:
            arguments.run(arguments)
        except (HHOError, OSError) as error:
            parser.error(str(error))
    for warning in caught:
        print(f"hho: warning: {warning.message}", file=sys.stderr)
    return 0
