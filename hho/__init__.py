"""Hybrid High-Order methods on polygonal and polyhedral meshes.

The names in `__all__` are public, with their members and results that have no leading underscore.
Submodules are not.
"""

from .conditions import Dirichlet, Neumann, Robin
from .diffusion.problem import Diffusion
from .errors import HHOError, InputError, MeshError, MeshWarning, SolverError
from .mesh import Mesh
from .output.series import Series
from .space import Space

__version__ = "0.1.0"

__all__ = [
    "Diffusion",
    "Dirichlet",
    "HHOError",
    "InputError",
    "Mesh",
    "MeshError",
    "MeshWarning",
    "Neumann",
    "Robin",
    "Series",
    "SolverError",
    "Space",
]
