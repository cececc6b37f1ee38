"""Scripts that must give the same results with any solver and on any number of ranks.

Each function that a file of this folder marks with `case` is one of them.
"""

from importlib import import_module
from pkgutil import iter_modules

for module in iter_modules(__path__):
    if module.name != "__main__":
        import_module(f"{__name__}.{module.name}")
