"""The linear solvers, and the storage that they share."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from hho.kernels.pattern import label_bodies
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import hho
from hho.solvers import face_solver, level, multilevel, pardiso
from hho.solvers.advice import Options
from hho.solvers.face_matrix import FaceMatrix, Layout
from hho.solvers.face_solver import FaceSolver
from hho.solvers.statistics import Statistics
from tests.meshes import SHAPES
from tests.solutions import mesh_of, sines, sines_problem

needs_mkl = pytest.mark.skipif(pardiso.library() is None, reason="MKL is absent")
DIRECT = [pytest.param("pardiso", marks=needs_mkl), "scipy"]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [0, 1, 4])
def test_all_solvers_agree(shape, degree):
    problem = hho.Diffusion(hho.Space(mesh_of(shape), degree), sines, conditions=[hho.Dirichlet(1, on="xmin")])
    first, *others = (problem.solve(solver) for solver in ("auto", "scipy", "cg"))
    for u in others:
        np.testing.assert_allclose(u.face_values, first.face_values, atol=1e-10)
        assert u.statistics.residual < 1e-10


@needs_mkl
def test_pardiso_keeps_its_statistics():
    statistics = sines_problem(hho.Space(mesh_of("tetra", 6), 1)).solve().statistics
    assert statistics.solver == "pardiso"
    assert statistics.factor_flops > statistics.factor_nonzeros > 7128
    assert statistics.factor_bytes > 8 * statistics.factor_nonzeros
    assert {"analysis", "factorization", "solve"} < set(statistics.seconds)


def test_scipy_takes_over_without_mkl():
    script = """
import sys
from unittest import mock
sys.modules["pypardiso"] = None
import hho
problem = hho.Diffusion(hho.Space(hho.Mesh.box((6, 6)), 1), -2.0, conditions=[hho.Dirichlet(lambda x: x[0] ** 2)])
for solver, used in (("auto", "scipy"), ("cg", "cg")):
    u = problem.solve(solver)
    assert u.statistics.solver == used and u.error(lambda x: x[0] ** 2) < 1e-11
problem.solve("pardiso")
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'InputError: solver="pardiso" needs MKL' in result.stderr


@pytest.mark.parametrize("solver", [*DIRECT, "cg"])
def test_a_singular_system_is_never_a_result(solver):
    problem = hho.Diffusion(hho.Space(mesh_of("polygon", 5), 1), 1.0, reaction=1e-30)
    with pytest.raises(hho.SolverError):
        problem.solve(solver)


@pytest.mark.parametrize("solver", [*DIRECT, "cg"])
@pytest.mark.parametrize("seed", range(3))
def test_nodes_of_different_sizes(solver, seed):
    """Any subset of a face's unknowns may be prescribed."""
    space, random = hho.Space(mesh_of("mixed3d"), 1), np.random.default_rng(seed)
    domain, form = space._discretization, space.core.diffusion_form(1.0, 1.0)
    free = np.array([[1, 1, 1], [1, 0, 1], [1, 0, 0], [0, 0, 0]], dtype=bool)
    matrices = []
    for kinds in (np.zeros(space.mesh.n_faces), random.integers(4, size=space.mesh.n_faces)):
        matrices.append(FaceMatrix(Layout(domain.incidence, domain.order, kinds, free)))
        for batch in domain.batches:
            form.condense(batch, target=matrices[-1].target)
    whole, part = matrices
    kept = free[kinds[whole.layout.face_of]].ravel()
    expected = whole.to_scipy().toarray()[kept][:, kept]
    np.testing.assert_array_equal(part.to_scipy().toarray(), expected)
    advisor, x = (
        sines_problem(space)._placed.for_solver("auto")._new_operator(False),
        random.normal(size=(2, kept.sum())),
    )
    found = FaceSolver(part.layout).solve(part, x @ expected, advisor, Options(solver), Statistics())
    np.testing.assert_allclose(found, x, atol=1e-9)


@given(st.lists(st.tuples(st.integers(0, 19), st.integers(-1, 19)), min_size=1, max_size=30))
def test_bodies_are_the_connected_components(pairs):
    face_cells, labels = np.array(pairs), np.arange(20)
    face_cells.flags.writeable = False
    links = face_cells[face_cells[:, 1] >= 0]
    count, expected = connected_components(coo_array((np.ones(len(links)), links.T), (20, 20)), directed=False)
    assert label_bodies(face_cells, labels) == count
    np.testing.assert_array_equal(labels, expected)


def iterations(mesh, degree, **options):
    return sines_problem(hho.Space(mesh, degree), **options).solve("cg").statistics.iterations


@pytest.mark.parametrize(("shape", "sizes"), [("tetra", (8, 20)), ("hexahedron", (12, 24)), ("polygon", (24, 96))])
def test_iterations_hardly_grow_with_the_mesh(monkeypatch, shape, sizes):
    monkeypatch.setattr(multilevel, "DIRECT_LIMIT", 500)  # so that these small meshes reach the algebraic levels
    coarse, fine = (iterations(mesh_of(shape, n), 1) for n in sizes)
    assert fine <= min(1.5 * coarse, 60)


@pytest.mark.parametrize("shape", ["tetra", "hexahedron"])
def test_iterations_stay_moderate_under_contrast(shape):
    def chequer(x):
        return np.where(np.floor(4 * x).sum(axis=1) % 2, 1e6, 1.0)

    mesh = mesh_of(shape, 16)
    assert iterations(mesh, 1, conductivity=chequer(mesh.cell_centres)) <= 100


@pytest.mark.parametrize("name", ["mesh4_1_3.typ2", "voro-8.ele"])
def test_iterations_stay_moderate_on_hard_meshes(corpus, name):
    assert iterations(hho.Mesh.read(corpus / name), 2) <= 150


def test_linear_coarse_functions_have_exact_zeros_in_the_higher_face_unknowns():
    operator = sines_problem(hho.Space(mesh_of("tetra", 3), 3))._placed.for_solver("auto")._new_operator(False)
    _, columns, values = operator.coarse_space(operator.matrix.layout).prolongation
    assert np.flatnonzero(values[: 10 * len(columns)].reshape(-1, 10).any(axis=0)).tolist() == [0, 1, 2]


def test_the_algebraic_error_is_far_below_the_discretization_error():
    problem = sines_problem(hho.Space(mesh_of("quad", 16), 5))
    assert problem.solve("cg").error(sines) == pytest.approx(problem.solve("scipy").error(sines), rel=0.01)


def test_auto_iterates_on_large_systems_and_falls_back_on_a_stall(monkeypatch):
    space = hho.Space(mesh_of("tetra", 10), 2)
    iterated = sines_problem(space).solve()
    assert iterated.statistics.solver == "cg"
    monkeypatch.setattr(face_solver, "_MOST_ITERATIONS", 3)
    with pytest.raises(hho.SolverError, match="stalled: after 3 iterations"):
        sines_problem(space).solve("cg")
    factored = sines_problem(space).solve()
    assert factored.statistics.solver != "cg"
    np.testing.assert_allclose(factored.face_values, iterated.face_values, atol=1e-11)


def test_asking_for_petsc_without_it_gives_the_install_command():
    script = (
        "import sys; sys.modules['petsc4py'] = None; import hho\n"
        "try: hho.Diffusion(hho.Space(hho.Mesh.box((2, 2)), 0), conditions=[hho.Dirichlet(0)]).solve('petsc')\n"
        "except hho.HHOError as error: print(error)"
    )
    assert 'pip install ".[petsc]"' in subprocess.check_output([sys.executable, "-c", script], text=True)


@given(seed=st.integers(0, 10**6), degree=st.integers(0, 2), n_coarse=st.integers(1, 40))
def test_the_coarse_matrix_is_galerkins(seed, degree, n_coarse):
    system, random = sines_problem(hho.Space(mesh_of("polygon"), degree)).assemble(), np.random.default_rng(seed)
    layout, size = system._matrix.layout, degree + 1
    is_entry = random.random((layout.n_nodes, n_coarse)) < 0.1
    is_entry[0, 0] = True
    P = random.normal(size=(*is_entry.shape, size)) * is_entry[:, :, None]
    prolongation = level.strips(np.append(0, is_entry.sum(axis=1).cumsum()), is_entry.nonzero()[1], P[is_entry])
    with mock.patch.object(level, "_WORK_IN_PART", 100):
        coarse = level.Level(layout.pattern, system._matrix.values, size).coarsen(prolongation, 1, n_coarse)()
    dense = P.swapaxes(1, 2).reshape(-1, n_coarse)
    expected = dense.T @ system.matrix @ dense
    np.testing.assert_allclose(coarse.toarray(), expected, atol=1e-12 * np.abs(expected).max())


@needs_mkl
def test_a_bad_pivot_that_mkl_reports_as_an_interruption_leads_to_the_indefinite_solver(monkeypatch):
    system, call = sines_problem(hho.Space(mesh_of("quad"), 1)).assemble(), pardiso._call
    expected = np.linalg.solve(system.matrix.toarray(), system.rhs)
    system._matrix.values *= -1
    monkeypatch.setattr(pardiso, "_call", lambda *arguments: -13 if call(*arguments) else 0)
    solver = FaceSolver(system._matrix.layout, may_be_indefinite=True)
    x = solver.solve(system._matrix, system.rhs[None], None, Options("pardiso"), Statistics())
    np.testing.assert_allclose(x[0], -expected, atol=1e-12)
