"""Estimates of the error, against true errors; and solving to a tolerance."""

import pickle
from functools import partial

import matplotlib
import meshio
import numpy as np
import pytest

import hho
from hho.runtime import memory

from .curved import ring, sector
from .meshes import SHAPES
from .singular import (
    bent_strip,
    corner,
    crack,
    elastic,
    fichera,
    kellogg,
    l_shape,
    layers,
    slit,
    smooth,
    true_error,
)

HELD = [hho.Dirichlet(0.0)]


def efficiency(case, singular=False):
    u = case.problem.solve()
    return np.linalg.norm(u.estimate()) / true_error(u, case, singular)


def checkerboard():
    return hho.Mesh.box((4, 4), "triangle", lower=-1)


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("shape", ["line", "triangle", "quad", "nonconvex", "tetra", "wedge", "polyhedron"])
def test_smooth_problems_on_every_shape(shape, degree):
    space = hho.Space(SHAPES[shape](3 if shape in ("tetra", "wedge", "polyhedron") else 6), degree)
    assert 1 / 3 < efficiency(smooth(space)) < 3
    if degree and shape in ("triangle", "quad", "tetra"):
        assert 1 / 3 < efficiency(elastic(space, lam=1e4)) < 3


@pytest.mark.parametrize("degree", range(4))
def test_hard_problems(degree):
    on = partial(hho.Space, degree=degree)
    smooth_cases = [layers(on(hho.Mesh.box((12, 12), "triangle"))), smooth(on(hho.Mesh.box((4, 40), "triangle")))]
    smooth_cases += [smooth(on(SHAPES["triangle"](6)), np.diag([1.0, 100.0]))]
    singular_cases = [corner(on(l_shape())), corner(on(slit("quad")), 0.5), kellogg(on(checkerboard()))]
    if degree:
        smooth_cases += [elastic(on(sector("triangle", 6, 3))), elastic(on(sector("tetra", 3)))][: 4 - degree]
        singular_cases += [crack(on(slit()), 0.4999)]
    found = [*map(efficiency, smooth_cases), *(efficiency(case, singular=True) for case in singular_cases)]
    assert min(found) > 1 / 3 and max(found) < 3


@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_a_thin_strip_that_bends(cell):
    assert 1 / 3 < efficiency(bent_strip(hho.Space(hho.Mesh.box((8, 1), cell, (0, -0.001), (1, 0.001)), 1))) < 3


@pytest.mark.parametrize("model", ["plane-strain", "axisymmetric"])
def test_lames_problem_with_rollers_and_a_pressure(model):
    """The true error is that of the stress at the points of a fine rule."""
    law, power = hho.LinearElastic(mu=1.0, lam=0.0), 2 + (model == "axisymmetric")
    mesh = ring("triangle", 2, 6, 3, 0.25)
    rollers = hho.Roller("ymin" if model == "axisymmetric" else ["ymin", "ymax"])
    u = hho.Solid(hho.Space(mesh, 1), law, conditions=[rollers, hho.Pressure(1.0, "xmin")], model=model).solve()

    def square(at):
        x, size = np.pad(at.x.T, ((0, 0), (0, 1))), np.hypot(*at.x)[:, None, None]
        along, far = x[:, :, None] * x[:, None] / size**2, (2 / size) ** power
        across = np.diag([1, 1, power - 2]) - along
        exact = ((1 - far) * along + (1 + far / (power - 1)) * across) / (2**power - 1)
        return ((u._stress_in(at.cells(), at.x.T) - exact) ** 2).sum(axis=(1, 2)) / 2

    u.stress(mesh.cell_centres)
    assert 1 / 3 < np.linalg.norm(u.estimate()) / u.core.domain.cells.moments(None, square, 1, 0, 8).sum() ** 0.5 < 3


def test_an_exact_solution_has_no_error_under_any_condition():
    space = hho.Space(SHAPES["polygon"](3), 1)
    conditions = [hho.Robin(2.0, 5.0, "xmax"), hho.Neumann(-3.0, "xmin")]
    assert hho.Diffusion(space, lambda x: x[0], 3.0, conditions, reaction=1.0).solve().relative_error < 1e-10
    assert hho.Diffusion(space, conditions=[hho.Dirichlet(300.0)]).adapt().relative_error == 0
    law = hho.LinearElastic(young=1.0, poisson=0.0, expansion=0.1)
    conditions = [hho.Foundation(2.0, "xmin"), hho.Roller("ymin"), hho.Rigid("xmax"), hho.Force((-1, 0), "xmax")]
    assert hho.Solid(space, law, conditions=conditions).solve().relative_error < 1e-9
    assert hho.Solid(space, law, temperature=1.0, floating=True).adapt().relative_error == 0


@pytest.mark.parametrize(
    ("case", "mesh", "degree", "tolerance"),
    [
        *((corner, l_shape, degree, tolerance) for degree, tolerance in enumerate([0.02, 2e-3, 1e-4, 1e-5])),
        *((crack, slit, degree, tolerance) for degree, tolerance in [(1, 0.01), (2, 1e-3), (3, 2e-4)]),
        (kellogg, checkerboard, 1, 0.03),
        *(
            pytest.param(kellogg, checkerboard, *pair, marks=pytest.mark.slow)
            for pair in [(0, 0.05), (2, 1e-3), (3, 1e-4)]
        ),
    ],
)
def test_singular_problems_converge_at_the_optimal_rate(case, mesh, degree, tolerance):
    problem = case(hho.Space(mesh(), degree))
    coarse, fine = (problem.problem.adapt(aim) for aim in (tolerance * 2 ** (degree + 1), tolerance))
    errors = [true_error(u, problem, singular=True) for u in (coarse, fine)]
    assert fine.refinements[-1].error == fine.relative_error <= tolerance
    assert errors[1] < 2 * np.linalg.norm(fine.estimate())
    assert np.log(errors[0] / errors[1]) / np.log(fine.n_dofs / coarse.n_dofs) > 0.85 * (degree + 1) / 2


def test_ficheras_corner_needs_fewer_unknowns_than_under_uniform_refinement():
    def problem(mesh):
        return hho.Diffusion(hho.Space(mesh, 2), 1.0, conditions=HELD)

    uniform = problem(fichera("hexahedron", 16)).solve()
    assert problem(fichera("hexahedron")).adapt(uniform.relative_error).n_dofs < uniform.n_dofs / 3


def test_arrays_by_cell_regions_and_periodic_sides_carry_over():
    mesh = hho.Mesh.box((4, 4)).with_region("core", lambda x: (x[0] < 0.5) & (np.abs(x[1] - 0.5) < 0.25))
    stiffness = np.where(np.isin(np.arange(16), mesh.regions["core"]), 10.0, 1.0)
    sides = [hho.Periodic("xmin", "xmax", jump=1.0), hho.Periodic("ymin", "ymax")]
    by_cell, by_region = (
        hho.Diffusion(hho.Space(mesh, 1), 0.0, given, sides).adapt(0.02)
        for given in (stiffness, {"core": 10, "default": 1})
    )
    assert len(by_cell.refinements) > 2 and by_cell.error(by_region) < 1e-8
    assert by_cell.mean("flux")[0] == pytest.approx(-np.sqrt(31 / 13), rel=1e-3)  # Obnosov's closed form
    law = hho.LinearElastic(young=stiffness, poisson=0.3)
    conditions = [hho.Dirichlet(0.0, "xmin"), hho.Pressure(stiffness, "ymax")]
    u = hho.Solid(hho.Space(mesh, 1), law, np.outer(stiffness, [1, 0]), conditions).adapt(0.1)
    assert len(u.refinements) > 1 and u.reaction("xmin") == pytest.approx([-3.25, 1])
    assert pickle.loads(pickle.dumps(u)).refinements == u.refinements


def test_a_peak_stress_is_found_to_its_tolerance():
    conditions = [hho.Roller(["ymin", "ymax"]), hho.Pressure(3.0, "xmin")]
    solid = hho.Solid(hho.Space(ring("triangle", 1, 4, 4, 0.25), 1), hho.LinearElastic(mu=1, lam=2), 0.0, conditions)
    u = solid.adapt(0.005, field="principal_stress_1", on="xmin")
    assert abs(u.refinements[0].peak / 5 - 1) > 0.02 and u.refinements[-1].peak == pytest.approx(5, rel=0.005)


def test_a_stress_without_bound_is_reported():
    conditions = [hho.Dirichlet(0.0, "xmin"), hho.Traction((0, 1), "xmax")]
    solid = hho.Solid(hho.Space(hho.Mesh.box((4, 4)), 2), hho.LinearElastic(young=1, poisson=0.3), 0.0, conditions)
    with pytest.warns(hho.SolverWarning, match=r"von_mises grows without bound at \(0, [01]\)"):
        assert len(solid.adapt(field="von_mises").refinements) < 8


def test_limits_end_the_loop_with_a_solution(monkeypatch):
    problem = corner(hho.Space(l_shape(), 1)).problem
    with pytest.warns(hho.SolverWarning, match="max_unknowns is 3,000"):
        assert 100 < problem.adapt(1e-6, max_unknowns=3000).n_dofs <= 3000
    point = hho.Diffusion(hho.Space(hho.Mesh.box((2, 2)), 1), conditions=[*HELD, hho.PointForce((0.3, 0.4), 1.0)])
    with pytest.warns(hho.SolverWarning, match="adapt has stopped"):
        point.adapt(1e-3, max_unknowns=5000)
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e6)
    with pytest.warns(hho.SolverWarning, match="of memory"):
        assert problem.adapt(1e-6).relative_error < 0.1


def test_the_estimate_goes_to_files_and_plots(tmp_path):
    matplotlib.use("Agg")
    u = hho.Diffusion(hho.Space(sector("tetra"), 1), 1.0, conditions=HELD).adapt(0.15)
    assert len(u.refinements) > 1
    assert np.concatenate(meshio.read(u.write(tmp_path / "u.vtu")).cell_data["estimate"]) == pytest.approx(u.estimate())
    assert u.plot(field="estimate").collections


def test_what_has_no_estimate_is_refused():
    space = hho.Space(hho.Mesh.box((2, 2)), 1)
    rubber = hho.Solid(space, hho.NeoHookean(mu=1, lam=1), 0.1, HELD)
    for call, message in [
        (lambda: rubber.solve().estimate(), "linear elasticity"),
        (rubber.adapt, "linear elasticity"),
        (hho.Diffusion(space, 1.0, lambda x, u: 1 + u, HELD).adapt, "linear problems"),
        (lambda: hho.Diffusion(space).adapt(0.0), "tolerance must"),
        (lambda: hho.Diffusion(space).adapt(field="u"), "aims at the peak"),
    ]:
        with pytest.raises(hho.InputError, match=message):
            call()
