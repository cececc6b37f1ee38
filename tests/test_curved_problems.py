"""Every problem on curved cells, against closed forms, rates and identities."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import jn_zeros, jv

import hho

from .curved import CELLS, MESHES, nodal_stress, ring, sector, vertices_of
from .schemes import transport
from .solids import PolynomialField, Vortex, body_force, hooke
from .solutions import Polynomial, rates

STEEL = hho.LinearElastic(young=210000, poisson=0.3)
SOFT = hho.LinearElastic(mu=1, lam=2)
VARIANTS = [{}, {"gradient": "full"}, {"cell_degree": 3}, {"cell_degree": 1}]


def wave(x):
    return np.sin(x[0]) * np.exp(x[1] / 2)


def wave_gradient(x):
    return [np.cos(x[0]) * np.exp(x[1] / 2), wave(x) / 2, 0][: len(x)]


def spin(x):
    return [-x[1], x[0], 0][: len(x)]


def refinements(cell, order):
    return [sector(cell, n, order) for n in ((8, 16) if CELLS[cell] == 2 else (2, 4))]


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize(
    ("name", "expected", "tolerance"),
    [("le1", 92.65818, 0.003), ("cylinder", 166.6667, 0.003), ("sphere", 71.42857, 0.015), ("le10", -5.2504, 0.015)],
)
def test_peak_stresses(name, expected, tolerance, degree):
    mesh = hho.Mesh.read(MESHES / f"{name}.msh")
    loads = {"le1": [hho.Pressure(-10, "outer")], "le10": [hho.Pressure(1, "top"), hho.Dirichlet(0, "outer")]}
    conditions = [
        hho.Roller(["x0", "y0", *["z0"] * (name == "sphere")]),
        *loads.get(name, [hho.Pressure(100, "inner")]),
    ]
    material = hho.LinearElastic(young=210000 * 1.6 / 1.3**2, poisson=0.3 / 1.3) if name == "le1" else STEEL
    u, bore = hho.Solid(hho.Space(mesh, degree), material, conditions=conditions).solve(), vertices_of(mesh, "inner")
    if name in loads:
        point = bore[np.linalg.norm(mesh.points[bore] - [2000, 0, 300][: mesh.dim], axis=1).argmin()]
        assert nodal_stress(u, [point])[0, 1, 1] == pytest.approx(expected, rel=tolerance)
    else:
        assert np.linalg.eigvalsh(nodal_stress(u, bore))[:, -1] == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("cell", [*CELLS, "polygon"])
def test_the_operators_are_exact_on_polynomials(cell, options):
    space = hho.Space(sector("quad").refined([0]) if cell == "polygon" else sector(cell), 2, **options)
    exact = Polynomial(space.mesh.dim, 3)
    cells, faces = space.reduce(exact)
    for batch in space.batches():
        v, at = np.hstack([cells[batch.cells], faces[batch.faces].reshape(len(batch), -1)]), batch.quadrature(4, 3)
        x, size = at.x.reshape(len(at.x), -1), batch.gradient.shape[2]
        gradient = np.einsum("nqi,naij,nj->anq", at.values[:, :, :size], batch.gradient, v)
        # What is left is the error of the rules, which are not exact on curved cells.
        assert gradient.reshape(x.shape) == pytest.approx(exact.gradient(x), abs=2e-3)
        assert np.einsum("nqi,nij,nj->nq", at.values, batch.reconstruction, v).ravel() == pytest.approx(
            exact(x), abs=2e-4
        )
        assert np.einsum("ni,nij,nj", v, batch.stabilization, v) < 1e-7
        assert batch.laplacian == pytest.approx(batch.consistency + batch.stabilization, abs=1e-8)


@pytest.mark.parametrize("cell", CELLS)
def test_the_divergence_theorem_and_the_face_basis_in_a_batch(cell):
    space = hho.Space(sector(cell), 1)
    for batch in space.batches():
        at, sides = batch.quadrature(), batch.face_quadrature()
        assert (sides.weights * sides.x[0] * sides.normals[0]).sum(axis=1) == pytest.approx(batch.measures, rel=1e-9)
        assert at.weights.sum(axis=1) == pytest.approx(batch.measures, rel=1e-12)
        first = sides.face_values[:, 0, batch.cell_size : batch.cell_size + batch.face_size]
        assert space.face_basis(batch.faces[:, 0], sides.x[:, :, 0].T) == pytest.approx(first, abs=1e-8)


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
@pytest.mark.parametrize("cell", CELLS)
def test_diffusion_rates(cell, degree):
    def errors(mesh):
        conditions = [hho.Dirichlet(wave), hho.Robin(2.0, lambda x: 2 * wave(x) + radial(x), "xmax")]
        u = hho.Diffusion(hho.Space(mesh, degree), lambda x: 0.75 * wave(x), conditions=conditions).solve()
        return u.error(wave), u.gradient_error(wave_gradient)

    def radial(x):
        return sum(a * b for a, b in zip(wave_gradient(x), x / 2, strict=True))

    slack = 0.15 if CELLS[cell] == 2 else 0.5  # the meshes in 3D are coarse
    assert (rates(refinements(cell, max(degree + 1, 2)), errors) > np.array([degree + 2, degree + 1]) - slack).all()


@pytest.mark.parametrize(
    ("cell", "degree"), [("triangle", 2), ("quad", 1), ("quad", 3), ("tetra", 1), ("hexahedron", 1)]
)
@pytest.mark.parametrize("gradient", [None, "full"])
def test_elastic_rates_without_locking(cell, degree, gradient):
    def errors(mesh, lam=5000.0):
        exact = Vortex(lam)
        space, material = hho.Space(mesh, degree, gradient=gradient), hho.LinearElastic(mu=1, lam=lam)
        u = hho.Solid(space, material, body_force(exact.stress), [hho.Dirichlet(exact)]).solve()
        return u.error(exact), u.gradient_error(exact.gradient)

    meshes = refinements(cell, 2)
    assert (rates(meshes, errors) > np.array([degree + 2, degree + 1]) - 0.2).all()
    assert np.less(errors(meshes[0]), 1.1 * np.array(errors(meshes[0], 1.0))).all()


@pytest.mark.parametrize("gradient", [None, "full", "raviart-thomas"])
def test_lames_cylinder_does_not_lock(gradient):
    mesh, conditions = hho.Mesh.read(MESHES / "cylinder.msh"), [hho.Roller(["x0", "y0"]), hho.Pressure(100, "inner")]
    rubber = hho.LinearElastic(young=210000, poisson=0.4999)
    u = hho.Solid(hho.Space(mesh, 2, gradient=gradient), rubber, conditions=conditions).solve()
    assert u([100 * np.cos(0.3), 100 * np.sin(0.3)])[0] @ [np.cos(0.3), np.sin(0.3)] == pytest.approx(
        100 / 3 * 1.4999 * (0.0002 * 100 + 400) / 210000, rel=2e-4
    )
    hoop = np.linalg.eigvalsh(nodal_stress(u, vertices_of(mesh, "inner")))[:, -1]
    assert hoop == pytest.approx(500 / 3, rel=0.01)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("cell", CELLS)
def test_rigid_motions_give_no_stress(cell, order):
    mesh, d = sector(cell, 2, order), CELLS[cell]
    turn = Rotation.from_rotvec([0.3 * (d == 3), -0.2 * (d == 3), 0.9]).as_matrix()[:d, :d]
    for material, motion in ((SOFT, turn - turn.T), (hho.NeoHookean(mu=1, lam=2), turn - np.eye(d))):
        moved = hho.Dirichlet(lambda x, motion=motion: motion @ x + 0.3, "ymin")
        u = hho.Solid(hho.Space(mesh, 1), material, conditions=[moved]).solve(2)
        assert np.abs(u.quadrature.stress).max() < 1e-9


@pytest.mark.parametrize(("cell", "degree"), [("triangle", 1), ("quad", 1), ("polygon", 1), ("tetra", 2)])
@pytest.mark.parametrize("material", [SOFT, hho.VonMises(mu=1, lam=2, yield_stress=1e3)], ids=["Hooke", "law"])
def test_a_constant_stress_is_exact(cell, degree, material):
    mesh = sector("quad").refined([0]) if cell == "polygon" else sector(cell)
    exact = PolynomialField(mesh.dim, 1)
    u = hho.Solid(hho.Space(mesh, degree), material, conditions=[hho.Dirichlet(exact)]).solve()
    points = u.quadrature.points
    assert u.stress(points) == pytest.approx(np.moveaxis(hooke(exact.gradient(points.T), 1, 2), 2, 0), abs=1e-9)


@pytest.mark.parametrize("cell", CELLS)
def test_reactions_balance_the_loads(cell):
    mesh, d = sector(cell), CELLS[cell]
    loads = [
        hho.Traction(np.arange(d), "xmax"),
        hho.Pressure(3.0, ["xmin", "xmax", "ymax", *["zmin", "zmax"] * (d == 3)]),
    ]
    u = hho.Solid(hho.Space(mesh, 1), SOFT, np.ones(d), [hho.Dirichlet(0, "ymin"), *loads]).solve()
    held = mesh.face_groups["ymin"]
    pushed = 3 * sum(
        np.einsum(
            "np,anp->a",
            (at := batch.face_quadrature()).weights
            * np.isin(batch.faces, held).repeat(at.weights.shape[1] // batch.faces.shape[1], 1),
            at.normals,
        )
        for batch in u.space.batches()
    )
    total = mesh.cell_measures.sum() + np.arange(d) * mesh.face_measures[mesh.face_groups["xmax"]].sum() + pushed
    assert u.reaction("ymin") == pytest.approx(-total, rel=1e-10)


@pytest.mark.parametrize("solver", ["auto", "cg"])
@pytest.mark.parametrize("cell", ["triangle", "tetra", "hexahedron"])
def test_a_pin_turns_freely_on_rollers(cell, solver):
    def stress(mesh):
        conditions = [hho.Roller("xmax"), hho.Dirichlet(spin, "xmin")]
        return np.abs(
            hho.Solid(hho.Space(mesh, 1), SOFT, conditions=conditions).solve(solver=solver).quadrature.stress
        ).max()

    assert stress(ring(cell, order=1)) > 0.5
    assert stress(ring(cell)) < 0.02


@pytest.mark.parametrize("cell", ["triangle", "tetra"])
def test_a_body_that_only_round_rollers_hold_is_free_to_turn(cell):
    mesh = ring(cell)
    conditions = [hho.Roller(["xmax", *["zmin"] * (mesh.dim == 3)]), hho.Pressure(1, "xmin")]
    with pytest.raises(hho.InputError, match="free to rotate"):
        hho.Solid(hho.Space(mesh, 1), SOFT, conditions=conditions).solve()
    oval = mesh.mapped(lambda x: [1.03 * x[0], *x[1:]])
    assert hho.Solid(hho.Space(oval, 1), SOFT, conditions=conditions).solve().error(0) < 1


def test_the_sphere_turns_in_its_socket():
    mesh = hho.Mesh.read(MESHES / "sphere.msh")
    with pytest.raises(hho.InputError, match=r"free to rotate about an axis along \(0, 0, 1\)"):
        hho.Solid(hho.Space(mesh, 1), STEEL, conditions=[hho.Roller(["outer", "z0"])]).solve()


@pytest.mark.parametrize("kind", ["roller", "contact", "bilateral"])
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_shrink_fit(cell, kind):
    """u = a r + b / r, with the bore pushed out by 0.01 and the rim free."""
    mesh = ring(cell, 3, 6, 3, turn=0.25)
    a, b = np.linalg.solve([[1, 1], [6, -0.5]], [0.01, 0])
    fit = hho.Roller("xmin", -0.01) if kind == "roller" else hho.Contact("xmin", -0.01, bilateral=kind == "bilateral")
    conditions = [hho.Roller(["ymin", "ymax", *["zmin", "zmax"] * (mesh.dim == 3)]), fit]
    u = hho.Solid(hho.Space(mesh, 2), SOFT, conditions=conditions).solve()
    assert u.error(lambda x: [*((a + b / (x[0] ** 2 + x[1] ** 2)) * x[:2]), 0][: len(x)]) < 4e-6
    assert u.reaction("xmin")[:2] == pytest.approx([2 * b - 6 * a] * 2, rel=1e-4)
    if kind != "roller":
        zone = u.contact()
        assert zone.pressure == pytest.approx(2 * b - 6 * a, rel=0.01 if cell == "triangle" else 0.02)
        assert zone.force[:2] == pytest.approx(u.reaction("xmin")[:2], rel=1e-5)


@pytest.mark.parametrize("friction", [hho.Tresca(0.002), hho.Coulomb(0.1)])
def test_a_shaft_slips_in_its_fit_at_the_torque_of_the_friction(friction):
    turned = hho.Dirichlet(lambda x: 0.05 * np.array(spin(x)), "xmax")
    conditions = [turned, hho.Contact("xmin", -0.01, friction)]
    zone = hho.Solid(hho.Space(ring("triangle", 3, 24, 3), 2), SOFT, conditions=conditions).solve().contact()
    pressure = 0.01 / 3 * (6 + 8)  # u = a (r - 4 / r)
    assert zone.pressure == pytest.approx(pressure, rel=0.01)
    limit = 0.002 if isinstance(friction, hho.Tresca) else 0.1 * pressure
    torque = zone.weights @ (np.transpose(spin(zone.points.T)) * zone.tangential_traction).sum(axis=1)
    assert torque == pytest.approx(-2 * np.pi * limit, rel=1e-3)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_thin_arch_bends_or_says_that_it_locks(cell):
    d = CELLS[cell]

    def deflection(count, degree):
        strip = hho.Mesh.box((1, count, 1)[:d], cell, (0.995, 0, 0)[:d], (1.005, np.pi / 2, 0.2)[:d])
        space = hho.Space(strip.mapped(lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1]), *x[2:]]), degree)
        conditions = [hho.Dirichlet(0, "ymin"), hho.Traction((0, 100, 0)[:d], "ymax")]
        u = hho.Solid(space, hho.LinearElastic(young=1, poisson=0), conditions=conditions).solve()
        return u([0, 1, 0.1][:d])[0, 1] / (np.pi / 4 * 12e6)  # Castigliano

    assert (deflection(4, 2), deflection(16, 1)) == pytest.approx((1, 1), rel=0.02)
    assert deflection(8, 1) == pytest.approx(1, rel=0.05)
    with pytest.warns(hho.MeshWarning, match="sag by more than their thickness"):
        assert deflection(4, 1) < 0.5


def test_a_curved_interface_between_regions():
    """Heat flows out through a sheath that conducts ten times better."""
    mesh = ring("triangle", 4, 16, 3).with_region("in", lambda x: np.hypot(*x) < 1.48)
    mesh = mesh.with_region("out", lambda x: np.hypot(*x) >= 1.48)
    conditions = [hho.Dirichlet(1, "xmin"), hho.Dirichlet(0, "xmax")]
    u = hho.Diffusion(hho.Space(mesh, 2), 0, {"in": 1, "out": 10}, conditions).solve()
    assert u.reaction("xmin") == pytest.approx(2 * np.pi / (np.log(1.5) + np.log(2 / 1.5) / 10), rel=3e-5)


def test_couette_flow_and_a_slip_wall():
    mesh = ring("triangle", 4, 24, 3)
    stirred = hho.Stokes(hho.Space(mesh, 2), conditions=[hho.Dirichlet(spin, "xmin"), hho.Dirichlet(0, "xmax")]).solve()
    assert stirred.error(lambda x: np.array(spin(x)) * (4 / (x * x).sum(axis=0) - 1) / 3) < 2e-4
    assert stirred.pressure_error(0) < 5e-3
    sliding = hho.Stokes(hho.Space(mesh, 2), conditions=[hho.Dirichlet(spin, "xmin"), hho.Roller("xmax")]).solve()
    assert sliding.error(spin) < 5e-5


@pytest.mark.parametrize(("cell", "degree"), [("triangle", 2), ("tetra", 2), ("hexahedron", 1)])
def test_stokes_rates_in_a_closed_vessel(cell, degree):
    exact = Vortex(np.inf)

    def errors(mesh):
        flow = hho.Stokes(hho.Space(mesh, degree), 1.0, body_force(exact.stress), [hho.Dirichlet(exact)]).solve()
        assert np.abs(flow.divergence(mesh.cell_centres)).max() < 1e-3
        return flow.error(exact), flow.gradient_error(exact.gradient)

    assert (rates(refinements(cell, 2), errors) > np.array([degree + 2, degree + 1]) - 0.2).all()


def test_a_users_scheme_converges_at_its_rate():
    velocity = np.array([1.0, 0.5])

    def error(mesh):
        def source(x):
            return 0.75 * wave(x) + velocity @ wave_gradient(x)

        return transport(hho.Space(mesh, 2), 1.0, velocity, source, [hho.Dirichlet(wave)]).solve().error(wave)

    assert rates([sector("triangle", n) for n in (4, 8)], error) > 3.8


SCHEMES = [("newmark", 0), ("sdirk34", 0), ("sdirk34", 1), ("erk4", 1)]


def last(problem, scheme, end, steps=100):
    *_, u = problem.steps(scheme, None if scheme == "erk4" else end / steps, end, every=10**9)
    return u


@pytest.mark.parametrize(("scheme", "extra"), SCHEMES)
def test_a_drum(scheme, extra):
    def disc(x):
        return x * np.sqrt(1 - x[::-1] ** 2 / 2)

    def mode(x, t=0.0):
        return jv(0, jn_zeros(0, 1) * np.hypot(*x)) * np.cos(jn_zeros(0, 1) * t)

    space = hho.Space(hho.Mesh.box((6, 6), lower=-1).mapped(disc, 3), 2, 2 + extra)
    assert last(hho.Acoustics(space, conditions=[hho.Dirichlet(0)], displacement=mode), scheme, 1.0).error(mode) < 3e-4


@pytest.mark.parametrize(("scheme", "extra"), SCHEMES)
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_ring_spins_on_rollers_until_dashpots_brake_it(cell, scheme, extra):
    space = hho.Space(ring(cell, 1, 12, 3), 2, 2 + extra)
    spinning = hho.Elastodynamics(space, SOFT, conditions=[hho.Roller("xmax")], velocity=spin)
    assert last(spinning, scheme, 0.5, 10).velocity_error(spin) < 2e-3
    # Until the wave returns, a dashpot of the shear impedance 1 halves the rim's velocity 2.
    braked = hho.Elastodynamics(space, SOFT, conditions=[hho.Absorbing("xmax")], velocity=spin)
    lost = 7.5 * np.pi / 2 - last(braked, scheme, 0.4, 40).energy
    assert lost == pytest.approx(0.4 * 4 * np.pi, rel=0.1)


def test_an_absorbing_side_takes_the_true_normal():
    """Its work is the integral of v . Z v, with the impedances 2 along the normal and 1 across it."""
    space = hho.Space(ring("triangle", 1, 8, 4), 2)
    loading = hho.Elastodynamics(space, SOFT, conditions=[hho.Absorbing("xmax")])._placed.for_solver("auto").loading
    for field, impedance in ((spin, 1), (lambda x: x, 2)):
        v = loading.on_own_faces(np.stack([space.reduce(lambda x, a=a, f=field: f(x)[a])[1] for a in (0, 1)], axis=1))
        assert (v * (loading.dashpots @ v)).sum() == pytest.approx(impedance * 4 * 4 * np.pi, rel=1e-5)


def test_checkpoints_know_their_curves(tmp_path):
    def solid(mesh):
        metal = hho.VonMises(mu=1, lam=2, yield_stress=0.05, hardening=0.2)
        return hho.Solid(hho.Space(mesh, 1), metal, conditions=[hho.Dirichlet(0, "ymin"), hho.Pressure(0.03, "xmin")])

    u = solid(sector("quad")).solve(2)
    u.save(tmp_path / "a.npz")
    assert u.quadrature.plastic_strain.max() > 0
    assert solid(sector("quad")).load(tmp_path / "a.npz").quadrature.stress == pytest.approx(u.quadrature.stress)
    for order in (1, 3):
        with pytest.raises(hho.InputError, match="curved otherwise"):
            solid(sector("quad", 2, order)).load(tmp_path / "a.npz")
