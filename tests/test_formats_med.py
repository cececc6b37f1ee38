import io

import h5py
import numpy as np
import pytest

from hho.errors import MeshError

from .format_samples import (
    CUBE_FACES,
    HOUSE,
    HOUSE_CELLS,
    HOUSE_MEASURES,
    MED_CELLS,
    MED_FAMILIES,
    PLATE,
    ROOF_FACES,
    Sample,
    med,
    plate,
)

pytestmark = pytest.mark.filterwarnings("error")


def test_a_family_in_two_groups_or_none(tmp_path):
    content = med(PLATE, MED_CELLS, {-1: ["one", "both"], -2: ["both"], -3: []})
    plate("a.med", content, {"one": 0.75, "both": 2}, {}).verify(tmp_path)


def test_node_groups_select_faces_unless_faces_have_the_name(tmp_path):
    content = med(PLATE, MED_CELLS, MED_FAMILIES | {1: ["bottom", "left"]}, node_families=[1, 1, 1, 0, 0, 0])
    plate("a.med", content, faces={"left": 0.5, "bottom": 4}).verify(tmp_path)


def test_solids_in_the_mirrored_order_of_med(tmp_path):
    orders = {"HE8": [0, 3, 2, 1, 4, 7, 6, 5], "PE6": [0, 2, 1, 3, 5, 4], "PY5": [0, 3, 2, 1, 4], "TE4": [0, 2, 1, 3]}
    pairs = zip(orders.items(), HOUSE_CELLS.values(), strict=True)
    cells = {code: {"NOD": [np.array(cell)[order]]} for (code, order), cell in pairs}
    Sample({"a.med": med(HOUSE, cells)}, HOUSE_MEASURES).verify(tmp_path)


def test_polyhedra(tmp_path):
    faces = CUBE_FACES + ROOF_FACES
    cells = {"NOD": np.concatenate(faces), "INN": np.cumsum([0, *map(len, faces)]), "IFN": [0, 6, 11], "FAM": [0, -1]}
    Sample({"a.med": med(HOUSE, {"POE": cells}, {-1: ["roof"]})}, [0.25, 1], {"roof": 0.25}).verify(tmp_path)


def test_quadratic_polygons(tmp_path):
    points = np.array([[0, 0], [2, 0], [0, 1], [1, 0], [1, 0.5], [0, 0.5]])
    mesh = Sample({"a.med": med(points, {"PO2": {"NOD": range(6), "INN": [0, 6]}})}, [1]).verify(tmp_path)
    assert mesh.n_faces == 3


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"TR3": {"NOD": [[0, 1, 6]]}}, "in the TR3 cells, node 7 is used but not defined"),
        ({"TR3": {"NOD": [[0, 1, 4, 3]]}}, "holds 4 values, not 1 rows of 3"),
        ({"TR3": {"NOD": [[0, 1, 4]], "FAM": [0, 0]}}, "2 family numbers for 1 items"),
        ({"POG": {"NOD": [0, 1, 4, 3], "INN": [0, 9]}}, "offsets of the polygons"),
        ({"POG": {"NOD": [0, 1, 4, 3]}}, "truncated or damaged"),
        ({"XYZ": {"NOD": [0]}}, "type XYZ"),
    ],
)
def test_refusals(cells, message, tmp_path):
    with pytest.raises(MeshError, match=message):
        plate("a.med", med(PLATE, cells)).read(tmp_path)


def test_a_dataset_larger_than_the_file_is_not_allocated(tmp_path):
    stream = io.BytesIO(med(PLATE, {}))
    with h5py.File(stream, "r+") as file:
        step = next(iter(file["ENS_MAA/mesh"].values()))
        step.create_dataset("MAI/TR3/NOD", (3 * 10**12,), np.int32, chunks=(1024,))
    with pytest.raises(MeshError, match="announces 3000000000000 values, more than the file holds"):
        plate("a.med", stream.getvalue()).read(tmp_path)
