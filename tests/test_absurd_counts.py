"""A count that cannot be served is refused before anything of its size is made."""

import h5py
import pytest

import hho

from .format_samples import HOUSE
from .test_formats_engineering import exodus, read
from .test_formats_variants import CORNER, grid, xdmf


@pytest.mark.parametrize("count", [10**12, 10**30])
def test_counts_of_the_mesh_generators(count):
    for dim in (2, 3):
        with pytest.raises(hho.SolverError, match="building the mesh needs"):
            hho.Mesh.voronoi(count, dim)
    with pytest.raises(hho.InputError, match="relax must be a number of steps, from 0 to 10,000"):
        hho.Mesh.voronoi(5, relax=count)


def test_a_range_too_long_to_list():
    waves = hho.Acoustics(hho.Space(hho.Mesh.box((1, 1)), 1))
    with pytest.raises(hho.InputError, match="frequency must have at most 10,000,000 values"):
        waves.harmonic(range(1, 10**12))


def test_a_cell_that_announces_more_nodes_than_follow(tmp_path):
    with pytest.raises(hho.MeshError, match="cell 0 of a mixed topology announces 1000000000000 nodes"):
        read(tmp_path, a_xdmf=xdmf(grid("m", "Mixed", [3, 10**12, 0, 1, 2], CORNER)))


def test_a_structured_grid_that_cannot_fit(tmp_path):
    text = (
        "# vtk DataFile Version 3.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS {}\nORIGIN 0 0 0\nSPACING 1 1 2\n"
    )
    assert read(tmp_path, a_vtk=text.format("3 3 2")).cell_measures == pytest.approx([2] * 4)
    with pytest.raises(hho.MeshError, match="more points than fit in memory"):
        read(tmp_path, a_vtk=text.format("10000 10000 10000"))


def test_hdf5_arrays_that_were_never_written(tmp_path):
    exodus(tmp_path / "a.e", "HEX8", HOUSE, range(8), 1)
    with h5py.File(tmp_path / "a.e", "a") as file:
        del file["coord"]
        file.create_dataset("coord", (3, 10**11), float, chunks=(1, 1000))
    points = '<DataItem Format="HDF" Dimensions="100000000000 3">a.e:/coord</DataItem>'
    (tmp_path / "a.xdmf").write_text(xdmf(grid("m", "Triangle", [[0, 1, 2]], points)))
    for name in ("a.e", "a.xdmf"):
        with pytest.raises(hho.MeshError, match="announces 300000000000 values, more than the file holds"):
            hho.Mesh.read(tmp_path / name)
