"""Checkpoint files: NumPy's .npz without pickles, tied to a mesh and a space, and written atomically.

Every file has `format` (its kind), `version`, `mesh` (a digest), `degrees`, and the frames that define the bases
of its coefficients, so that it does not depend on how a later release or another processor chooses them.
"""

from __future__ import annotations

import hashlib
import os
import zipfile
import zlib
from collections.abc import Mapping

import numpy as np

from .arrays import Array, Floats, Indices
from .discretization import Discretization
from .errors import InputError
from .mesh import Mesh
from .output.atomic import PathLike, atomic_write, output_path
from .quadrature import Samples

VERSION = 1


def _digest(mesh: Mesh) -> str:
    topology, digest = mesh._topology, hashlib.sha256()
    for array in (mesh.points, *topology.face_vertices, topology.face_cells):
        digest.update(np.ascontiguousarray(array, dtype="<f8" if array is mesh.points else "<i8").tobytes())
    return digest.hexdigest()


def write_archive(path: PathLike, kind: str, own: Discretization, arrays: Mapping[str, object]) -> None:
    header = {"format": kind, "version": VERSION, "mesh": _digest(own.mesh), "degrees": [own.degree, own.cell_degree]}
    with atomic_write(path) as stream:
        np.savez(stream, **header, cell_frames=own.cells.frames, face_frames=own.faces.frames, **arrays)  # type: ignore[arg-type]
        stream.flush()
        os.fsync(stream.fileno())


class Archive:
    """An open checkpoint, known to belong to the given mesh and degrees."""

    def __init__(self, path: PathLike, kind: str, own: Discretization) -> None:
        self._path, self._own = os.fspath(path), own
        try:
            with open(os.path.expanduser(path), "rb") as stream, np.load(stream, allow_pickle=False) as file:
                self._arrays = dict(file)
        except OSError as error:
            raise self.refusal(error.strerror or "it is damaged") from None
        except (ValueError, TypeError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile, zlib.error):
            raise self.refusal("it is damaged, or is no checkpoint") from None
        if str(self["format"]) != kind:
            raise self.refusal(f"it holds a {self['format']}, not a {kind}")
        if self["version"] > VERSION:
            raise self.refusal(f"its format version {self['version']} is of a newer release of hho")
        if str(self["mesh"]) != _digest(own.mesh):
            raise self.refusal("it belongs to another mesh")
        if self["degrees"].tolist() != [own.degree, own.cell_degree]:
            raise self.refusal(
                f"its face and cell degrees are {self['degrees'].tolist()}, not {[own.degree, own.cell_degree]}"
            )
        self.frames = self["cell_frames"], self["face_frames"]

    def refusal(self, cause: str) -> InputError:
        return InputError(f"cannot use the checkpoint '{self._path}': {cause}")

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            raise self.refusal(f"it has no '{name}', so it is damaged or is no checkpoint")
        return self._arrays[name]

    def in_cell_basis(self, values: Floats, degree: int) -> Floats:
        """Coefficients (n_cells, p, monomials) of the file, in today's basis."""
        own = self._own
        if np.array_equal(self.frames[0], own.cells.frames):
            return values
        saved = own.with_frames(*self.frames).cells
        return own.project_on_cells(
            lambda s: np.einsum("ni,npi->pn", saved.monomial_values(s.cells(), s.x.T, degree), values[s.cells()]),
            values.shape[1],
            degree,
            2 * degree,
        )

    def in_face_basis(self, values: Floats, faces: Indices, own: Discretization) -> Floats:
        """Coefficients (faces, p, nf) of the file, in today's basis of `own`."""
        if np.array_equal(self.frames[1], own.faces.frames):
            return values
        saved, row_of = own.with_frames(*self.frames), np.zeros(own.mesh.n_faces, dtype=np.int64)
        row_of[faces] = np.arange(len(faces))

        def function(samples: Samples) -> Floats:
            owners = samples.spread(samples.entities)
            return np.einsum("ni,npi->pn", saved.face_basis(owners, samples.x.T), values[row_of[owners]])

        return own.project_on_faces(faces, function, values.shape[1], 2 * own.degree)


def resumes(checkpoint: PathLike | None, resume: bool) -> bool:
    """Whether a run goes on from its checkpoint. A path that cannot be written is refused before the run starts."""
    if resume and checkpoint is None:
        raise InputError("resume=True needs the path of a checkpoint")
    return checkpoint is not None and os.path.exists(output_path(checkpoint)) and resume
