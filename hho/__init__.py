"""Hybrid High-Order methods on polygonal and polyhedral meshes.

The names in `__all__` are public, with their members and results that have no leading underscore.
Submodules are not.
"""

from .errors import HHOError, InputError, MeshError, MeshWarning, SolverError, SolverWarning
from .io.mesh import Mesh
from .io.series import Series
from .materials.anisotropic import Anisotropic, Orthotropic
from .materials.creep import Creep
from .materials.elastic import LinearElastic, NeoHookean
from .materials.hyperelastic import Hyperelastic
from .materials.rubbers import MooneyRivlin, Ogden, Yeoh
from .materials.user import Material
from .materials.viscoelastic import Viscoelastic
from .materials.von_mises import VonMises
from .problems.diffusion.problem import Diffusion
from .problems.scheme import Scheme
from .problems.solid.contact.conditions import Contact, Coulomb, Tresca
from .problems.solid.problem import Solid
from .problems.stokes.problem import Stokes
from .problems.waves.problem import Acoustics, Elastodynamics
from .problems.waves.schemes import ButcherTableau
from .problems.waves.sources import Ricker
from .space.space import Space
from .system.conditions import (
    Absorbing,
    Dirichlet,
    Force,
    Foundation,
    Moment,
    Neumann,
    Periodic,
    PointForce,
    Pressure,
    Radiation,
    Rigid,
    Robin,
    Roller,
    Traction,
)

__version__ = "0.2.0"

__all__ = [
    "Absorbing",
    "Acoustics",
    "Anisotropic",
    "ButcherTableau",
    "Contact",
    "Coulomb",
    "Creep",
    "Diffusion",
    "Dirichlet",
    "Elastodynamics",
    "Force",
    "Foundation",
    "HHOError",
    "Hyperelastic",
    "InputError",
    "LinearElastic",
    "Material",
    "Mesh",
    "MeshError",
    "MeshWarning",
    "Moment",
    "MooneyRivlin",
    "NeoHookean",
    "Neumann",
    "Ogden",
    "Orthotropic",
    "Periodic",
    "PointForce",
    "Pressure",
    "Radiation",
    "Ricker",
    "Rigid",
    "Robin",
    "Roller",
    "Scheme",
    "Series",
    "Solid",
    "SolverError",
    "SolverWarning",
    "Space",
    "Stokes",
    "Traction",
    "Tresca",
    "Viscoelastic",
    "VonMises",
    "Yeoh",
]
