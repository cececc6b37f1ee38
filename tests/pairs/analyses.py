"""How each analysis runs a model, and what is read off it, in the body's own axes and units."""

from functools import cache

import numpy as np

import hho

from .model import Change, Model

DENSITY, CAPACITY, FREQUENCY = 1.5, 2.0, 0.03
QUIET = {"progress": False}


def solid(m):
    conditions, force = m.loading
    temperature = m.case["temperature"].make(m)
    return hho.Solid(
        m.space,
        m.material,
        force,
        conditions,
        temperature=temperature,
        floating=m.has("free"),
        density=DENSITY,
        **m.options,
    )


def diffusion(m, capacity=None):
    conditions, source = m.loading
    return hho.Diffusion(m.space, source, m.material, conditions, capacity=capacity, **m.options)


def waves(m):
    conditions, force = m.loading
    if m.is_scalar:
        return hho.Acoustics(m.space, m.material, DENSITY, conditions, source=force, **m.options)
    return hho.Elastodynamics(m.space, m.material, DENSITY, conditions, body_force=force, **m.options)


def _fields(m, u):
    moved = u(m.probes) - (m.motion(m.probes.T, 1.0).T if m.change.is_moved else 0)
    found = {"u": m.back(moved, m.L)}
    if m.is_scalar:
        return found | {"gradient": m.back(u.gradient(m.probes), 1.0)}
    if m.has("Stokes"):
        return found | {"pressure": m.back(u.pressure(m.probes), m.S) - m.change.pressure}
    return found | {"stress": m.back(u.stress(m.probes), m.S) + m.change.pressure * np.eye(len(found["u"].T))}


def _reactions(m, u):
    """One row for each support, and for a load whose total only the solution knows."""
    places = [*m.case["support"].reactions(m), *["end"] * m.has("unknown total")]
    return {"reactions": np.array([m.total(u.reaction(place)) for place in places])}


def at_rest(m, u):
    return _fields(m, u) | _reactions(m, u)


def static_steps(m, **options):
    return solid(m).steps(m.change.times, m.solver, **QUIET, **options)


def arc_length(m, **options):
    return solid(m).arc_length(1.0, m.solver, step=1.0, **QUIET, **options)


def buckling(m):
    shapes = solid(m).buckling(1, m.solver, **QUIET)
    return {"factors": np.array([shape.factor for shape in shapes])}


def _preloaded(m):
    body = solid(m)
    return body, {"at": body.solve(1, m.solver, **QUIET), **QUIET}


def preloaded_buckling(m):
    body, options = _preloaded(m)
    return {"factors": np.array([shape.factor for shape in body.buckling(1, m.solver, **options)])}


def preloaded_modes(m):
    body, options = _preloaded(m)
    return {"frequencies": np.array([mode.frequency for mode in body.modes(2, m.solver, **options)]) * m.T}


def preloaded_harmonic(m):
    body, options = _preloaded(m)
    return _of_response(m, body.harmonic(FREQUENCY / m.T, m.solver, damping=0.05, **options))


def steady(m):
    return at_rest(m, diffusion(m).solve(m.solver, **QUIET))


def heat_steps(m, **options):
    # With lengths and times alone, the unit of the capacity follows from that of the conductivity.
    return diffusion(m, CAPACITY * m.S * m.T / m.L**2).steps(0.5 * m.T, m.T, solver=m.solver, **QUIET, **options)


def of_heat(m, u):
    stored = CAPACITY * u.integral() * m.S * m.T / m.L**2
    return _fields(m, u) | {"heat": np.array([*u.balance, stored]) / (m.F * m.T * m.share)}


def wave_steps(scheme):
    def steps(m, **options):
        dt = m.T * (_stable_step(m.case) / 2 if scheme == "erk4" else 0.5)
        return waves(m).steps(scheme, dt, (8 if scheme == "erk4" else 3) * dt, solver=m.solver, **QUIET, **options)

    return steps


@cache
def _stable_step(case):
    return waves(Model(case, Change())).stable_step()


def motion(m, **options):
    options |= {"rayleigh": (0.05 / m.T, 0.05 * m.T), "solver": m.solver}
    return solid(m).motion(m.T, 2 * m.T, **QUIET, **options)


def in_motion(m, u):
    return _fields(m, u) | {"velocity": m.back(u.velocity(m.probes), m.L / m.T)}


def modes(m):
    """Of a free solid, one beyond the rigid ones."""
    found = waves(m).modes(2 + (3 * (m.dim - 1) - 1) * (m.has("free") and not m.is_scalar), m.solver, **QUIET)
    return {"frequencies": np.array([mode.frequency for mode in found]) * m.T}


def harmonic(m):
    return _of_response(m, waves(m).harmonic(FREQUENCY / m.T, m.solver, damping=0.05, **QUIET))


def _of_response(m, u):
    momentum = DENSITY * (u.real.integral() + 1j * u.imag.integral())
    inertia = m.total((2 * np.pi * FREQUENCY / m.T) ** 2 * momentum)
    return {"u": m.back(u(m.probes), m.L), "inertia": inertia} | _reactions(m, u)


def stokes(m):
    conditions, force = m.loading
    return at_rest(m, hho.Stokes(m.space, m.material, force, conditions, **m.options).solve(m.solver, **QUIET))
