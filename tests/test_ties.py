"""*Tie joins its own two surfaces, and whatever else touches in a deck stays apart."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hho import Diffusion, Dirichlet, Mesh, MeshWarning, Space

pytestmark = pytest.mark.filterwarnings("ignore::hho.MeshWarning")
SIDES = {2: {"low": "S1", "top": "S3", "east": "S2", "west": "S4"}}
SIDES[3] = {"low": "S3", "top": "S5", "east": "S4", "west": "S6"}


def deck(blocks, ties, dim=2, by_nodes=False):
    """A block is its lower and upper corner and its counts of cells. In 3D it has a depth of 1."""
    text, first_node, first_cell, members = "", 1, 1, {}
    for name, (lower, upper, counts) in blocks.items():
        box = Mesh.box((*counts, counts[0])[:dim], lower=(*lower, 0)[:dim], upper=(*upper, 1)[:dim])
        text += "*Node\n" + "".join(f"{first_node + i},{str(x)[1:-1]}\n" for i, x in enumerate(box.points.tolist()))
        text += f"*Element,type={'CPE4' if dim == 2 else 'C3D8'},elset={name}\n"
        rows = box.core.topology.cell_vertices.values.reshape(box.n_cells, -1) + first_node
        text += "".join(f"{first_cell + i},{str(row)[1:-1]}\n" for i, row in enumerate(rows.tolist()))
        for side, group in {"low": "ymin", "top": "ymax", "east": "xmax", "west": "xmin"}.items():
            faces = box.face_groups[group]
            nodes, cells = np.unique(box.core.topology.face_vertices.take(faces).values), box.face_cells[faces, 0]
            lines = first_node + nodes if by_nodes else [f"{first_cell + cell},{SIDES[dim][side]}" for cell in cells]
            members[f"{name}.{side}"] = "".join(f"{line}\n" for line in lines)
        first_node, first_cell = first_node + len(box.points), first_cell + box.n_cells
    for number, tie in enumerate(ties):
        for letter, sides in zip("ab", tie.split(), strict=True):
            text += f"*Surface,name={letter}{number},type={'node' if by_nodes else 'element'}\n"
            text += "".join(members[side] for side in sides.split("+"))
        text += f"*Tie,name=t{number}\na{number},b{number}\n"
    return text


def read(folder, *arguments, **options):
    (path := folder / "blocks.inp").write_text(deck(*arguments, **options))
    return Mesh.read(path)


def joints(mesh):
    """The measure of the faces that each two regions share."""
    found = {}
    for first, second in combinations(sorted(mesh.regions), 2):
        one, other = (np.isin(mesh.face_cells, mesh.regions[name]).any(axis=1) for name in (first, second))
        if (one & other).any():
            found[f"{first} {second}"] = pytest.approx(mesh.face_measures[one & other].sum())
    return found


@pytest.mark.parametrize("by_nodes", [False, True])
@pytest.mark.parametrize(
    ("dim", "ends", "count"), [(2, (0, 1), 1), (2, (0, 1), 2), (2, (0.25, 0.75), 1), (3, (0, 1), 2)]
)
def test_a_foot_that_is_in_no_tie_stays_free(dim, ends, count, by_nodes, tmp_path):
    depth = 3 if dim == 3 else 1  # the cells of a block are as many in depth as in width
    blocks = {"base": ((0, 0), (3, 1), (3, 1)), "lid": ((0, 2), (3, 3), (3, 1))}
    blocks |= {"left": ((ends[0], 1), (ends[1], 2), (count * depth, 1)), "right": ((2, 1), (3, 2), (depth, 1))}
    mesh = read(tmp_path, blocks, ["lid.low left.top", "lid.low right.top", "right.low base.top"], dim, by_nodes)
    expected = {"base right": 1, "left lid": ends[1] - ends[0], "lid right": 1}
    assert joints(mesh) == joints(mesh.refined()) == expected
    if dim == 2:
        assert joints(mesh.mapped(np.negative)) == expected
        assert joints(mesh.merged()) == expected | {"base left": ends[1] - ends[0]}


@pytest.mark.parametrize("dim", [2, 3])
def test_two_tied_stacks_stand_side_by_side(dim, tmp_path):
    blocks = {"a": ((0, 0), (1, 1), (1, 1)), "b": ((0, 1), (1, 2), (2, 1))}
    blocks |= {"c": ((1, 0), (2, 1), (1, 1)), "d": ((1, 1), (2, 2), (2, 1))}
    assert joints(read(tmp_path, blocks, ["b.low a.top", "d.low c.top"], dim)) == {"a b": 1, "c d": 1}


@pytest.mark.parametrize("tie", ["lid.low a.top+b.top", "a.top+b.top lid.low"])
def test_a_surface_may_span_bodies_that_touch(tie, tmp_path):
    blocks = {"a": ((0, 0), (1, 1), (1, 1)), "b": ((1, 0), (2, 1), (1, 1)), "lid": ((0, 1), (2, 2), (2, 1))}
    assert joints(read(tmp_path, blocks, [tie])) == {"a lid": 1, "b lid": 1}


@pytest.mark.parametrize("counts", [(2, 2), (2, 4)])
def test_two_finer_legs_put_their_nodes_on_one_edge_of_a_lid(counts, tmp_path):
    blocks = {"lid": ((0, 1), (2, 2), (2, 1)), "a": ((0, 0), (1, 1), (2 * counts[0], 1))}
    blocks |= {"b": ((1, 0), (2, 1), (2 * counts[1], 1))}
    assert joints(read(tmp_path, blocks, ["a.top lid.low", "b.top lid.low"], 3)) == {"a lid": 1, "b lid": 1}


def test_a_body_that_touches_itself_stays_free_there(tmp_path):
    """A hook, whose narrow tip rests on its first cell."""
    points = [(0, 0), (2, 0), (2, 1), (0, 1), (3, 0), (3, 1), (3, 2), (2, 2), (3, 3), (2, 3), (1, 3), (1, 2)]
    points += [(0.5, 3), (0.5, 2), (0.5, 1), (1, 1)]
    cells = [
        (1, 2, 3, 4),
        (2, 5, 6, 3),
        (3, 6, 7, 8),
        (8, 7, 9, 10),
        (12, 8, 10, 11),
        (14, 12, 11, 13),
        (15, 16, 12, 14),
    ]
    text = "*Node\n" + "".join(f"{i},{x},{y}\n" for i, (x, y) in enumerate(points, 1)) + "*Element,type=CPE4\n"
    (path := tmp_path / "hook.inp").write_text(text + "".join(f"{i},{str(c)[1:-1]}\n" for i, c in enumerate(cells, 1)))
    with pytest.warns(MeshWarning, match="stay apart"):
        assert np.count_nonzero(Mesh.read(path).face_cells[:, 1] >= 0) == len(cells) - 1


@pytest.mark.long
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([1, 2, 4]), min_size=12, max_size=12), st.lists(st.booleans(), min_size=7, max_size=7))
def test_any_ties_in_a_wall_of_blocks(tmp_path_factory, counts, chosen):
    """Only a face whose corners other ties hold can be joined without a tie, and a warning tells of it."""
    places = {f"b{i}{j}": (i, j) for i in range(2) for j in range(3)}
    sizes = np.reshape(counts, (6, 2)).tolist()
    blocks = {name: (at, np.add(at, 1), size) for (name, at), size in zip(places.items(), sizes, strict=True)}
    pairs = [(f"b0{j}", "east", f"b1{j}", "west") for j in range(3)]
    pairs += [(f"b{i}{j}", "top", f"b{i}{j + 1}", "low") for i in range(2) for j in range(2)]
    pairs = [pair for pair, is_tied in zip(pairs, chosen, strict=True) if is_tied]
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = joints(read(tmp_path_factory.mktemp("wall"), blocks, ["{}.{} {}.{}".format(*pair) for pair in pairs]))
    expected = {f"{one} {other}": 1 for one, _, other, _ in pairs}
    assert {name: found[name] for name in expected} == expected
    assert (found != expected) == any("in no tie" in str(each.message) for each in caught)


def test_a_face_whose_corners_are_all_tied_is_named(tmp_path):
    blocks = {"a": ((0, 1), (1, 2), (1, 1)), "b": ((1, 1), (2, 2), (1, 1))}
    blocks |= {"base": ((0, 0), (2, 1), (2, 1)), "lid": ((0, 2), (2, 3), (2, 1))}
    ties = ["a.low+b.low base.top", "a.top+b.top lid.low"]
    with pytest.warns(MeshWarning, match=r"1 faces that are in no tie are joined too.* \(1, 1.5\)"):
        read(tmp_path, blocks, ties)
    assert "a b" not in joints(read(tmp_path, blocks | {"b": ((1, 1), (2, 2), (1, 2))}, ties))


@pytest.mark.parametrize("by_nodes", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("corner", "outcome"), [((0, 1.2), "joins no faces"), ((1, 1), "leaves [12] faces free")])
def test_a_tie_that_stays_open_is_named(corner, outcome, dim, by_nodes, tmp_path):
    blocks = {"base": ((0, 0), (2, 1), (2, 1)), "lid": (corner, np.add(corner, (2, 1)), (2, 1))}
    with pytest.warns(MeshWarning, match=f"the tie of a0 and b0 {outcome}"):
        read(tmp_path, blocks, ["lid.low base.top"], dim, by_nodes)


def test_a_tie_of_cyclic_symmetry_is_named(tmp_path):
    text = deck({"a": ((0, 0), (1, 1), (1, 1))}, ["a.low a.top"]).replace("name=t0", "name=t0,cyclic symmetry")
    (path := tmp_path / "sector.inp").write_text(text)
    with pytest.warns(MeshWarning, match="the tie of a0 and b0 is left out, as cyclic symmetry"):
        Mesh.read(path)


def rings(folder, counts, width=8):
    """Two tied quarters, from the radius 1 to 1.5 and on to 2, of cells with so many nodes."""
    text = ""
    for first, inner, count, name in (1, 1, counts[0], "a"), (1001, 1.5, counts[1], "b"):
        angles, radii = np.meshgrid(np.linspace(0, np.pi / 2, 2 * count + 1), inner + np.arange(3) / 4, indexing="ij")
        points = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()]).tolist()
        cells = (first + 6 * np.arange(count)[:, None] + [0, 2, 8, 6, 1, 5, 7, 3][:width]).tolist()
        text += "*Node\n" + "".join(f"{i},{x},{y}\n" for i, (x, y) in enumerate(points, first))
        text += f"*Element,type=CPE{width},elset={name}\n"
        text += "".join(f"{i},{str(row)[1:-1]}\n" for i, row in enumerate(cells, first))
        text += f"*Surface,name={name}_in\n{name},S4\n*Surface,name={name}_out\n{name},S2\n"
    (path := folder / "rings.inp").write_text(text + "*Tie,name=t\nb_in,a_out\n")
    return Mesh.read(path)


@pytest.mark.filterwarnings("error::hho.MeshWarning")
@pytest.mark.parametrize(("counts", "width"), [((4, 8), 8), ((8, 4), 8), ((4, 12), 8), ((16, 32), 4), ((32, 16), 4)])
def test_tied_arcs_of_which_one_is_finer_conduct_as_one_ring(counts, width, tmp_path):
    mesh = rings(tmp_path, counts, width)
    for own in (mesh, mesh.refined()):
        heat = Diffusion(Space(own, 2), conditions=[Dirichlet(1, "a_in"), Dirichlet(0, "b_out")]).solve()
        assert heat.reaction("a_in") == pytest.approx(np.pi / 2 / np.log(2), rel=2e-3)


def test_tied_arcs_that_are_too_coarse_to_join_are_named(tmp_path):
    with pytest.warns(MeshWarning, match="the tie of b_in and a_out joins no faces"):
        rings(tmp_path, (2, 4))
