"""What the reference needs beside `hho.__all__`: the classes of results, which users never import, and a preamble."""

from hho.materials.law import Response
from hho.problems.diffusion.solution import DiffusionSolution
from hho.problems.diffusion.state import HeatBalance, HeatState, HeatTraces
from hho.problems.scheme import Fields
from hho.problems.solid.buckling import BucklingMode
from hho.problems.solid.contact.results import ContactResults
from hho.problems.solid.motion.energy import EnergyBalance
from hho.problems.solid.motion.state import MotionState
from hho.problems.solid.results import PointResults
from hho.problems.solid.state import SolidState
from hho.problems.solid.vibration import SolidMode, SolidVibration
from hho.problems.stokes.flow import Flow
from hho.problems.waves.state import WaveState
from hho.problems.waves.vibrations import Mode
from hho.solvers.face_matrix import System
from hho.solvers.statistics import Statistics
from hho.space.batch import CellBatch, CellPoints, FacePoints
from hho.space.operators import LocalOperators
from hho.system.estimated import Refinement
from hho.system.harmonic import Harmonic
from hho.system.results import Peak, Profile
from hho.system.rigid_groups import RigidMotion
from hho.system.time_loop import Traces

RESULTS: list[type] = [DiffusionSolution, HeatState, HeatBalance, HeatTraces, SolidState, BucklingMode, ContactResults]
RESULTS += [PointResults, RigidMotion, WaveState, Traces, Mode, Harmonic, Flow, Fields, Peak, Profile, Refinement]
RESULTS += [SolidMode, SolidVibration]
RESULTS += [Response, Statistics, System, LocalOperators, CellBatch, CellPoints, FacePoints]
RESULTS += [MotionState, EnergyBalance]

PREAMBLE = """import numpy as np
import hho

mesh = hho.Mesh.box((4, 4))  # 1 mm square
space, steel = hho.Space(mesh, degree=2), hho.LinearElastic(young=210e3, poisson=0.3)
clamp = hho.Dirichlet(0, on="xmin")
heat = hho.Diffusion(space, source=1.0, conditions=[clamp])
solid = hho.Solid(space, steel, conditions=[clamp, hho.Pressure(10, on="ymax")])
waves = hho.Elastodynamics(space, steel, 7.85e-9, [clamp, hho.Pressure(10, on="ymax")])
u, state = heat.solve(), solid.solve()
"""
"""What the examples in the docstrings follow."""
