"""Arrays of HDF5 files, whose sizes are checked before they are read."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import MeshError

_BEST_COMPRESSION = 1100  # of deflate, rounded up


def stored_values(dataset: Any, unwritten: int = 0) -> Array:
    """HDF5 makes up what was never written, so a small file can announce any size. So many bytes may be `unwritten`."""
    if dataset.nbytes > _BEST_COMPRESSION * dataset.id.get_storage_size() + unwritten and not dataset.is_virtual:
        raise MeshError(f"{dataset.name} announces {dataset.size} values, more than the file holds")
    return np.asarray(dataset[()])
