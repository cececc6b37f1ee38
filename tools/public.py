"""The classes of results. Their members are public, though users never import them."""

from hho.materials.law import Response
from hho.problems.diffusion.solution import DiffusionSolution
from hho.problems.diffusion.state import HeatState, HeatTraces
from hho.problems.diffusion.stepping import HeatBalance
from hho.problems.scheme import Fields
from hho.problems.solid.buckling import BucklingMode
from hho.problems.solid.contact.results import ContactResults
from hho.problems.solid.results import PointResults
from hho.problems.solid.state import SolidState
from hho.problems.stokes.flow import Flow
from hho.problems.waves.harmonic import Harmonic
from hho.problems.waves.modes import Mode
from hho.problems.waves.state import Traces, WaveState
from hho.solvers.face_matrix import System
from hho.solvers.statistics import Statistics
from hho.space.batch import CellBatch, CellPoints, FacePoints
from hho.space.operators import LocalOperators
from hho.system.estimated import Refinement
from hho.system.results import Peak, Profile
from hho.system.rigid_groups import RigidMotion

RESULTS: list[type] = [DiffusionSolution, HeatState, HeatBalance, HeatTraces, SolidState, BucklingMode, ContactResults]
RESULTS += [PointResults, RigidMotion, WaveState, Traces, Mode, Harmonic, Flow, Fields, Peak, Profile, Refinement]
RESULTS += [Response, Statistics, System, LocalOperators, CellBatch, CellPoints, FacePoints]
