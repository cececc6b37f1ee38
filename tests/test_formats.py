"""What holds for every format: recognition, encodings, and the corpus of real files."""

import codecs
import gzip
import json
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

from hho import Mesh
from hho.errors import MeshError

from .format_samples import RF, SAMPLES, TEXT_SAMPLES, as_bytes, plate

pytestmark = pytest.mark.filterwarnings("error")

NAMES = re.compile("(béton|steel|left)")
SPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.encode("latin-1"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\n \t\n"),
    "padded lines": lambda text: text.replace("\n", " \t\n  "),
    "no last line end": str.rstrip,
    "dos end": lambda text: text + "\x1a",
    "fortran": lambda text: re.sub(r"(?<=\s)(\d)\.(\d+)(?=[\s,])(?! 0 8)", r"0.\1\2D+01", text),
    "fortran without a letter": lambda text: text.replace("1.5", "0.15+001"),
    "upper case": lambda text: "".join(part if NAMES.match(part) else part.upper() for part in NAMES.split(text)),
    "lower case": str.lower,
}


@pytest.mark.parametrize("name", SAMPLES)
def test_sample(name, tmp_path):
    SAMPLES[name].verify(tmp_path)


@pytest.mark.parametrize("name", TEXT_SAMPLES)
def test_spelling_does_not_matter(name, tmp_path):
    for spelling, change in SPELLINGS.items():
        if name != "vtu" or not spelling.endswith("case"):  # XML has one case
            print(spelling)
            SAMPLES[name].changed(change).verify(tmp_path)


@pytest.mark.parametrize("name", SAMPLES)
def test_suffix_in_upper_case(name, tmp_path):
    sample = SAMPLES[name]
    sample._replace(files={file.upper(): content for file, content in sample.files.items()}).verify(tmp_path)


@pytest.mark.parametrize("name", [name for name, sample in SAMPLES.items() if len(sample.files) == 1])
def test_content_decides_not_the_suffix(name, tmp_path):
    sample = SAMPLES[name]
    content = as_bytes(sample.files[sample.main])
    for file in ("mesh", "wrong.vtk", "wrong.msh"):
        sample._replace(files={file: content}).verify(tmp_path)
    sample._replace(files={sample.main + ".gz": gzip.compress(content)}).verify(tmp_path)


def test_either_file_of_a_pair(tmp_path):
    SAMPLES["rf"]._replace(files=dict(reversed(RF.items()))).verify(tmp_path)
    (tmp_path / "house.ele").unlink()
    with pytest.raises(MeshError, match=r"house\.node: it needs .*house\.ele, but the file does not exist"):
        Mesh.read(tmp_path / "house.node")


def test_typ1_polygons_go_by_their_length(tmp_path):
    angles = 2 * np.pi * np.arange(7) / 7
    vertices = "".join(f"{np.cos(angle)} {np.sin(angle)}\n" for angle in angles)
    text = f"vertices\n7\n{vertices}triangles\n0\nquadrangles\n0\nennagons\n1\n7 6 5 4 3 2 1\nall edges\n0\n"
    plate("a.typ1", text, {}, {})._replace(measures=[3.5 * np.sin(angles[1])]).verify(tmp_path)


def test_netgen_with_edge_descriptors_and_trailing_geometry(tmp_path):
    sample = SAMPLES["netgen"].replaced("gi2\n1\n 1 0 4 1 -1 -1 1 0 1 0.0 1 1.0", "gi3\n1\n 4 1 -1 -1 0.0 1.0 0")
    sample.replaced("endmesh\n", "endmesh\npoints\nof a geometry\n").verify(tmp_path)


def test_netgen_volumes_with_a_name_on_two_tags(tmp_path):
    text = (
        "mesh3d\ndimension\n3\nsurfaceelementsuv\n2\n2 1 1 0 3 1 2 3 0 0 1 0 0 1\n3 2 1 0 3 1 2 4 0 0 1 0 0 1\n"
        "volumeelements\n1\n1 4 1 3 2 4\npoints\n4\n0 0 0\n1 0 0\n0 2 0\n0 0 3\n"
        "materials\n1\n1 mild steel\nbcnames\n2\n1 wall\n2 wall\n"
    )
    mesh = plate("a.vol", text, {"mild steel": 1}, {"wall": 2.5})._replace(measures=[1]).verify(tmp_path)
    assert mesh.face_measures[mesh.core.select_faces(2)] == pytest.approx([1.5])


def test_reading_gmsh_imports_no_other_reader(tmp_path):
    SAMPLES["gmsh4"].read(tmp_path)
    script = "import sys; from hho import Mesh; Mesh.read('plate.msh'); print({'meshio', 'h5py'} & {*sys.modules})"
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert result.stdout == "set()\n"


def test_corpus_matches_its_manifest(corpus):
    for entry in json.loads((corpus / "manifest.json").read_text())["meshes"]:
        print(entry["file"])
        facts, dim = entry["facts"], entry["dimension"]
        with warnings.catch_warnings(action="error"):
            mesh, curved = (Mesh.read(corpus / entry["file"], curved=choice) for choice in (False, True))
        if len(curved.curved_cells):
            assert curved.cell_measures.sum() == pytest.approx(facts["measure_by_gmsh_quadrature"], rel=1e-9)
        assert bool(len(curved.curved_cells)) == (
            facts.get("measure_by_gmsh_quadrature", 0) > facts["total_measure"] * (1 + 1e-6)
        )
        assert (mesh.dim, mesh.n_cells) == (dim, facts["cells"])
        # The volume under warped faces depends on how they are split.
        tolerance = 1e-9 if facts["faces_planar"] else facts["max_face_warp"]
        assert mesh.cell_measures.sum() == pytest.approx(facts["total_measure"], rel=tolerance)
        if facts["faces_planar"]:
            assert (mesh.n_faces, len(mesh.boundary_faces)) == (facts["faces"], facts["boundary_faces"])
        groups = {(group["dim"], group["name"] or group["tag"]): group for group in facts["groups"]}
        regions = {key: group["count"] for (of, key), group in groups.items() if of == dim}
        assert {key: len(cells) for key, cells in mesh.regions.items()} == regions
        for (of, key), group in groups.items():
            if of == dim - 1:
                faces = mesh.face_groups[key]
                assert (len(faces), np.isin(faces, mesh.boundary_faces).sum()) == (group["count"], group["on_boundary"])
                assert np.array_equal(mesh.core.select_faces(group.get("tag", key)), faces)
        assert mesh.face_groups.keys() <= {key for of, key in groups if of < dim}
