"""Checkpoint files: NumPy's .npz without pickles, tied to a mesh and a space, and written atomically.

Every file has `format` (its kind), `version`, `mesh` (a digest), `degrees`, and the frames that define the bases
of its coefficients, so that it does not depend on how a later release or another processor chooses them.
Version 2 adds `stabilization_weight`, which is NaN for the default weights, the fingerprints of the problem, and
the stiffening and slips of solids. Version 3 is that of curved meshes, and adds the fingerprint `curving`.
Version 4 is that of plane stress and axisymmetry, and adds `model`. Version 5 is that of diffusion whose data take u,
and adds the temperatures at which its fingerprints read them. Version 6 is that of solids with default
weights that are not linear on straight cells, and adds `is_balanced`, `is_firm`, `relief` and `cell_turns`.
Each file has the lowest version that holds it.
A run in time of any version may have a fingerprint of its past steps, which earlier releases neither write nor read.
"""

from __future__ import annotations

import hashlib
import os
import zipfile
import zlib
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Floats, Indices
from ..errors import InputError
from ..io.atomic import PathLike, atomic_write
from ..mesh.base import MeshBase
from ..runtime.ranks import Ranks
from ..space.discretization import Discretization
from ..space.quadrature import Samples
from .cells import Unknowns
from .fingerprints import PAST, are_alike

VERSION, _CURVED_VERSION, _MODEL_VERSION, _SPANS_VERSION, _BALANCED_VERSION = 2, 3, 4, 5, 6
SPANS, BALANCED, FINGERPRINT = "temperature_spans", "is_balanced", "fingerprint of the "


class FacetsError(InputError):
    """A checkpoint was computed on the facets of the curved mesh that is to open it."""


def _digest(mesh: MeshBase) -> str:
    """Of the facets."""
    topology, digest = mesh.core.topology, hashlib.sha256()
    for array in (mesh.points, *topology.face_vertices, topology.face_cells):
        digest.update(np.ascontiguousarray(array, dtype="<f8" if array is mesh.points else "<i8").tobytes())
    return digest.hexdigest()


Contents = dict[str, Any]
"""The arrays of a file. Of several ranks, the first alone has them."""


class Stored(NamedTuple):
    """What a state puts in its file."""

    weight: float | None  # see `Archive.weight`
    fields: dict[str, Unknowns]  # in the monomial bases
    in_cells: Contents  # arrays with a row for each of this rank's cells
    others: Contents  # whole arrays


def contents_of(kind: str, domain: Discretization, model: str | None, stored: Stored) -> Contents:
    (weight, fields, in_cells, others), n_faces, on_faces = stored, domain.mesh.n_faces, {}
    for name, (cells, faces) in fields.items():
        in_cells = in_cells | {f"cell_{name}": cells.reshape(len(cells), -1, domain.cell_size)}
        on_faces[f"face_{name}"] = faces[:n_faces].reshape(n_faces, -1, domain.face_size)
    share = domain.share
    header = {"format": kind, "version": VERSION, "degrees": [domain.degree, domain.cell_degree]}
    if (curving := share.whole.core.curving) is not None:  # earlier releases must not take it for one of the facets
        header |= {"version": _CURVED_VERSION, "curving": curving.fingerprint()}
    if model is not None:
        header |= {"version": _MODEL_VERSION, "model": model}
    if SPANS in in_cells:
        header["version"] = _SPANS_VERSION
    if BALANCED in others:
        header["version"] = _BALANCED_VERSION
    header["stabilization_weight"] = np.nan if weight is None else weight
    in_cells = {
        name: share.whole_cells(rows, False) for name, rows in (in_cells | {"cell_frames": domain.cells.frames}).items()
    }
    on_faces = {
        name: share.whole_faces(rows, False) for name, rows in (on_faces | {"face_frames": domain.faces.frames}).items()
    }
    return header | {"mesh": _digest(share.whole)} | in_cells | on_faces | others if domain.ranks.rank == 0 else {}


def peek(path: PathLike, name: str, ranks: Ranks) -> str | None:
    """A word in a file, by which to choose how to open it. What is wrong with the file is for `Archive` to say."""
    word = None
    if ranks.rank == 0:
        with suppress(Exception), open(os.path.expanduser(path), "rb") as stream, np.load(stream) as file:
            word = str(file[name])
    return ranks.from_first(word)


def write_archive(path: PathLike, contents: Contents) -> None:
    if contents:
        with atomic_write(path) as stream:
            np.savez(stream, **contents)
            stream.flush()
            os.fsync(stream.fileno())


class Archive:
    """An open checkpoint, known to belong to the given mesh and degrees. The first rank reads it for all."""

    def __init__(self, source: PathLike | Contents, kind: str, domain: Discretization, model: str | None) -> None:
        self._path, self._domain, self._arrays = "in memory", domain, {}
        if isinstance(source, dict):
            self._arrays = {name: np.asarray(value) for name, value in source.items()}
        else:
            self._path = os.fspath(source)
            self._arrays = self._read() if domain.ranks.rank == 0 else {}
        self._shapes = domain.ranks.from_first({name: array.shape for name, array in self._arrays.items()})
        if str(self["format"]) != kind:
            raise self.refusal(f"it holds a {self['format']}, not a {kind}")
        self.version = int(self["version"])
        if self.version > _BALANCED_VERSION:
            raise self.refusal(f"its format version {self.version} is of a newer release of hho")
        if str(self["mesh"]) != _digest(domain.share.whole):
            raise self.refusal("it belongs to another mesh")
        if self["degrees"].tolist() != [domain.degree, domain.cell_degree]:
            raise self.refusal(
                f"its face and cell degrees are {self['degrees'].tolist()}, not {[domain.degree, domain.cell_degree]}"
            )
        if (saved := str(self.get("model", "")) or None) != model:
            raise self.refusal(f"its model is {saved or 'the default one'}, not {model or 'the default one'}")
        self._require_same_curving()
        self.frames = self.in_cells("cell_frames"), self.on_faces("face_frames")

    def _require_same_curving(self) -> None:
        curving = self._domain.share.whole.core.curving
        if "curving" not in self._shapes:
            if curving is not None:
                raise FacetsError(f"the checkpoint '{self._path}' was computed on the facets of this curved mesh")
        elif curving is None or not are_alike(curving.fingerprint(), self["curving"]):
            raise self.refusal("it belongs to a mesh with the same corners, whose cells are curved otherwise")

    def _read(self) -> Contents:
        try:
            with open(os.path.expanduser(self._path), "rb") as stream, np.load(stream, allow_pickle=False) as file:
                return dict(file)
        except OSError as error:
            raise self.refusal(error.strerror or "it is damaged") from None
        except (ValueError, TypeError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile, zlib.error):
            raise self.refusal("it is damaged, or is no checkpoint") from None

    def refusal(self, cause: str) -> InputError:
        return InputError(f"cannot use the checkpoint '{self._path}': {cause}")

    def has(self, name: str) -> bool:
        return name in self._shapes

    def shape(self, name: str) -> tuple[int, ...]:
        if name not in self._shapes:
            raise self.refusal(f"it has no '{name}', so it is damaged or is no checkpoint")
        return self._shapes[name]

    def __getitem__(self, name: str) -> Array:
        self.shape(name)
        return self._domain.ranks.from_first(self._arrays.get(name, np.empty(0)))

    def get(self, name: str, default: Any) -> Any:
        """For an entry that not every file has."""
        return self[name] if self.has(name) else default

    def rows(self, name: str, rows: Indices) -> Array:
        self.shape(name)
        return self._domain.ranks.scatter([self._arrays[name][wanted] for wanted in self._domain.ranks.to_first(rows)])

    def require_points(self, name: str, count: int, rows: Indices, points: Floats, cause: str) -> None:
        """That the file lists `count` points, of which the given rows are these."""
        near = 1e-6 * self._domain.mesh.cell_diameters.min()
        if self.shape(name)[0] != count or not np.allclose(self.rows(name, rows), points, rtol=1e-14, atol=near):
            raise self.refusal(cause)

    def weight(self, given: float | None) -> float | None:
        """The book's weight with which the state was computed, or None for the default weights.

        Version 1 does not say, and had no default weights: its weight is the `given` one of the space, or else 1.
        """
        if self.version == 1:
            return 1.0 if given is None else given
        return None if np.isnan(weight := float(self["stabilization_weight"])) else weight

    def in_cells(self, name: str) -> Array:
        return self.rows(name, self._domain.share.cells)

    def on_faces(self, name: str) -> Array:
        return self.rows(name, self._domain.share.faces)

    def unknowns(self, name: str) -> Unknowns:
        """A field, in today's monomial and face bases."""
        domain = self._domain
        cells = self._in_cell_basis(self.in_cells(f"cell_{name}"), domain.cell_degree)
        faces = self.in_face_basis(self.on_faces(f"face_{name}"), np.arange(domain.mesh.n_faces), domain)
        return Unknowns(cells.reshape(len(cells), 1, -1), faces.reshape(len(faces), 1, -1))

    def traces(self, kind: Any) -> Any:
        """What the sensors have recorded, as a named tuple of that kind."""
        return kind(*(self[f"trace_{name}"] for name in kind._fields))

    def fingerprints(self) -> dict[str, Floats]:
        return {name.removeprefix(FINGERPRINT): self[name] for name in self._shapes if name.startswith(FINGERPRINT)}

    def require_same(self, fingerprints: dict[str, Floats], of_conditions: str = "") -> None:
        """That the problem is the one that wrote the file, in each of the named respects.

        of_conditions: what a refusal adds if those differ.
        """
        for name, found in fingerprints.items():
            key = FINGERPRINT + name
            if (name != PAST or self.has(key)) and not are_alike(found, self[key]):
                raise self.other_problem(name, of_conditions if "conditions" in name else "")

    def other_problem(self, respect: str, remark: str = "") -> InputError:
        return self.refusal(
            f"it was computed with other {respect}. Delete it to solve again, "
            f"or load it and pass it as start= to go on from it{remark}"
        )

    def _in_cell_basis(self, values: Floats, degree: int) -> Floats:
        """Coefficients (n_cells, p, monomials) of the file, in today's basis."""
        domain = self._domain
        if np.array_equal(self.frames[0], domain.cells.frames):
            return values
        saved = Discretization(domain.mesh, domain.degree, domain.cell_degree, False, self.frames).cells
        return domain.project_on_cells(
            lambda s: np.einsum("ni,npi->pn", saved.monomial_values(s.cells(), s.x.T, degree), values[s.cells()]),
            values.shape[1],
            degree,
            2 * degree,
        )

    def in_face_basis(self, values: Floats, faces: Indices, domain: Discretization) -> Floats:
        """Coefficients (faces, p, nf) of the file, in today's basis of `domain`."""
        if np.array_equal(self.frames[1], domain.faces.frames) or not len(faces):
            return values
        saved = Discretization(domain.mesh, domain.degree, domain.cell_degree, False, self.frames)
        row_of = np.zeros(domain.mesh.n_faces, dtype=np.int64)
        row_of[faces] = np.arange(len(faces))

        def function(samples: Samples) -> Floats:
            owners = samples.spread(samples.entities)
            return np.einsum("ni,npi->pn", saved.face_basis(owners, samples.x.T), values[row_of[owners]])

        return domain.project_on_faces(faces, function, values.shape[1], 2 * domain.degree)


def trace_arrays(traces: Any) -> Contents:
    return {f"trace_{name}": values for name, values in traces._asdict().items()}
