"""What the tests of every release compare."""

import json

import numpy as np

from .program import interface


def assert_same_interface(samples, path):
    for name, members in json.loads(path.read_text()).items():
        found = interface(samples[name])
        assert members.keys() <= found.keys(), name
        for member, parameters in members.items():
            positional = [parameter for parameter in parameters if parameter[1] == "POSITIONAL_OR_KEYWORD"]
            assert found[member][: len(positional)] == positional, (name, member)
            assert {each for each, _ in parameters} <= {each for each, _ in found[member]}, (name, member)


def assert_same_groups(stored, made):
    for groups, centres in (("regions", "cell_centres"), ("face_groups", "face_centres")):
        assert getattr(stored, groups).keys() == getattr(made, groups).keys()
        for name in getattr(made, groups):
            found, expected = (getattr(mesh, centres)[getattr(mesh, groups)[name]] for mesh in (stored, made))
            np.testing.assert_allclose(np.sort(found, axis=0), np.sort(expected, axis=0))
