import meshio
import numba
import numpy as np
import pytest

import hho
from hho.cli import main
from hho.runtime import progress


def test_poisson_writes_the_solution(tmp_path, capsys):
    hho.Mesh.box(6, "triangle").write(tmp_path / "square.vtu")
    assert main(["poisson", str(tmp_path / "square.vtu"), "--degree", "3", "--output", str(tmp_path / "u.vtu")]) == 0
    assert "72 cells, 120 faces, degree 3: 384 unknowns" in capsys.readouterr().out
    n = np.arange(1, 40, 2)
    centre = 1 / 8 - 4 / np.pi**3 * np.sum((-1.0) ** (n // 2) / (n**3 * np.cosh(n * np.pi / 2)))
    assert meshio.read(tmp_path / "u.vtu").point_data["u"].max() == pytest.approx(centre, rel=1e-4)


def test_info_lists_the_groups(tmp_path, capsys):
    hho.Mesh.box((2, 3), upper=(2, 3.5)).write(tmp_path / "box.vtu")
    main(["info", str(tmp_path / "box.vtu")])
    assert {"6", "7", "xmin", "ymax"} <= set(capsys.readouterr().out.replace(":", " ").replace("'", " ").split())


@pytest.mark.parametrize(
    "arguments",
    [
        ["info", "missing.msh"],
        ["poisson", "--degree", "99"],
        ["poisson", "--degree", "x"],
        ["solve"],
        ["compile", "rubber"],
        [],
        ["poisson", "--output", "no/u.vtu"],
    ],
)
def test_bad_input_exits_with_status_2_and_one_line(arguments, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_compile_loads_the_kernels_of_a_kind(capsys):
    from hho.kernels.sweeps import sweep_up

    assert main(["compile", "flow"]) == 0
    assert capsys.readouterr().out.startswith("flow") and sweep_up.signatures


def test_a_terminal_is_told_once_of_compilation(monkeypatch, capsys):
    monkeypatch.setattr(progress.COMPILATION_NOTICE, "is_due", True)
    for is_terminal, module, lines in [
        (False, "hho.kernels", 0),
        (True, None, 0),
        *[(True, "hho.kernels", n) for n in (1, 0)],
    ]:
        monkeypatch.setattr(progress, "_is_watched", lambda answer=is_terminal: answer)

        def kernel():
            return 1

        kernel.__module__ = module
        numba.njit(kernel)()
        assert capsys.readouterr().err.count("compiling") == lines
