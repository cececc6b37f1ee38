"""The right-hand side of a diffusion problem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...space.data import Data
from ...space.discretization import Discretization
from ...system.balance import first_imbalance
from .sides import Sides


class Loads(NamedTuple):
    """Of p load cases."""

    cells: Floats  # (n_cells, p, nc)
    faces: Floats  # (n_faces, p, nf)
    prescribed: Floats  # (n_faces, p, nf)


def _integrate(domain: Discretization, source: Data, sides: Sides, more: int = 0) -> tuple[Floats, Floats]:
    """With `more` degrees than the problem's rule."""
    cells = domain.cell_loads(source, sides.rule_degree + more)
    sides.point_loads.add(cells, 0.0, 1.0)
    if sides.curved is not None:
        cells[sides.curved.cut.cells] += sides.curved.inflows()
    return cells, sides.loads(more=more)


def _inflows(domain: Discretization, cells: Floats, faces: Floats) -> Floats:
    """What enters each cell, from its source and through its faces."""
    through_faces = faces[:, 0, 0] * np.sqrt(domain.mesh.face_measures)
    return cells[:, 0, 0] + np.bincount(domain.mesh.face_cells[:, 0], through_faces, domain.mesh.n_cells)


def _balance(domain: Discretization, source: Data, sides: Sides, loads: Loads, floating: Mask) -> None:
    """Remove from floating bodies the imbalance that quadrature leaves; a larger one is an error."""
    bodies, mesh = sides.bodies, domain.mesh
    inflows = _inflows(domain, loads.cells, loads.faces)
    boundary_sizes = np.abs(loads.faces[:, 0]).sum(axis=1) * np.sqrt(mesh.face_measures)
    sizes = np.abs(loads.cells[:, 0]).sum(axis=1) + np.bincount(mesh.face_cells[:, 0], boundary_sizes, mesh.n_cells)
    if found := first_imbalance(
        inflows,
        sizes,
        lambda more: _inflows(domain, *_integrate(domain, source, sides, more)),
        lambda values: bodies.sum(values) * floating,
    ):
        place = "" if bodies.count == 1 else f" of {bodies.name(found[0])}"
        raise InputError(
            f"the data{place} are unbalanced: with no Dirichlet or Robin condition and no reaction, the integrals "
            f"of the source and the Neumann data must add up to 0, but they add up to {found[1]:.6g}"
        )
    density = floating * bodies.sum(inflows) / bodies.sum(domain.volumes)
    loads.cells[:, 0] -= density[bodies.of_cell, None] * domain.volume_moments(domain.cell_degree)


def compute_loads(domain: Discretization, cases: list[tuple[Data, Sides]], floating: Mask) -> Loads:
    columns = [Loads(*_integrate(domain, source, sides), sides.prescribed()) for source, sides in cases]
    for (source, sides), loads in zip(cases, columns, strict=True) if floating.any() else ():
        _balance(domain, source, sides, loads, floating)
    return Loads(*map(np.hstack, zip(*columns, strict=True))) if len(columns) > 1 else columns[0]
