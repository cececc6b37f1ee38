"""Reuse between solves, memory, and threads of the caller."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import hho
from tests.solutions import mesh_of, sines, sines_problem


@pytest.fixture(scope="module")
def space():
    return hho.Space(mesh_of("tetra", 3), 2)


def walls(value):
    return [hho.Dirichlet(value, on="xmin"), hho.Robin(2.0, value, on="xmax"), hho.Neumann(value, on="ymin")]


@pytest.mark.parametrize("solver", ["auto", "cg", "scipy"])
def test_new_loads_reuse_everything(space, solver):
    problem = hho.Diffusion(space, 1.0, conditions=walls(0.0))
    problem.solve(solver)
    u = problem.replace(source=sines, conditions=walls(lambda x: x[2])).solve(solver)
    assert set(u.statistics.seconds) == {"load", "solve", "recovery"}
    fresh = hho.Diffusion(space, sines, conditions=walls(lambda x: x[2])).solve()
    np.testing.assert_allclose(u.cell_values, fresh.cell_values, atol=1e-10)


def test_new_coefficients_reuse_the_analysis_and_leave_the_old_problem_right(space):
    problem = sines_problem(space)
    first = problem.solve()
    second = problem.replace(conductivity=4.0).solve()
    assert "analysis" not in second.statistics.seconds
    np.testing.assert_allclose(4 * second.face_values, first.face_values, atol=1e-13)
    np.testing.assert_allclose(problem.solve().face_values, first.face_values, atol=1e-13)
    assert second.reaction() == pytest.approx(first.reaction())


@pytest.mark.parametrize("conditions", [[hho.Dirichlet(1, on="zmax")], [*walls(1.0)[::2], hho.Robin(9.0, on="xmax")]])
def test_conditions_that_change_the_matrix(space, conditions):
    problem = hho.Diffusion(space, 1.0, conditions=walls(0.0))
    problem.solve()
    expected = hho.Diffusion(space, 1.0, conditions=conditions).solve().face_values
    np.testing.assert_allclose(problem.replace(conditions=conditions).solve().face_values, expected, atol=1e-13)
    with pytest.raises(hho.InputError, match=r"conditions\[1\] change"):
        problem.solve_many(conditions=[walls(1.0), conditions])


@pytest.mark.parametrize("solver", ["auto", "cg", "scipy"])
def test_several_right_hand_sides_at_once(space, solver):
    sources, conditions = [0.0, sines, 2.0, 0.0, -1.0], [walls(value) for value in (0.0, 1.0, sines, 3.0, 0.0)]
    solutions = hho.Diffusion(space, conditions=walls(0.0)).solve_many(sources, conditions, solver)
    for u, source, own in zip(solutions, sources, conditions, strict=True):
        alone = hho.Diffusion(space, source, conditions=own).solve()
        np.testing.assert_allclose(u.cell_values, alone.cell_values, atol=1e-10)
        assert u.reaction("xmin") == pytest.approx(alone.reaction("xmin"), abs=1e-9)


def test_a_solution_ignores_later_changes_to_its_data(space):
    kappa = np.full(space.mesh.n_cells, 2.0)
    u = hho.Diffusion(space, 1.0, kappa, [hho.Dirichlet(0)]).solve()
    kappa *= 3
    assert u.reaction() == pytest.approx(-1)


@pytest.mark.long
def test_a_thousand_solves_leak_no_memory(space):
    problem, resident = sines_problem(space), []
    gc.disable()  # factors must go when their problem does
    try:
        for step in range(1100):
            (sines_problem(space), problem.replace(conductivity=1.0 + step), problem)[step % 3].solve()
            resident.append(psutil.Process().memory_info().rss)
    finally:
        gc.enable()
    assert resident[-1] - resident[100] < 10e6  # one factorization takes 2 MB


@pytest.mark.parametrize("solver", ["auto", "cg"])
def test_python_threads_may_solve_at_once(space, solver):
    problem = sines_problem(space)
    expected = problem.solve().face_values

    def solve(step):
        shared = problem.replace(conductivity=step)
        return step * (shared if step % 2 else sines_problem(space, conductivity=step)).solve(solver).face_values

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_allclose(list(pool.map(solve, range(1, 25))), [expected] * 24, atol=1e-10)
