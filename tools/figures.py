"""Draws the pictures of the manual that no benchmark makes: `python -m tools.figures`, from the root of a checkout."""

import matplotlib.pyplot as plt
import numpy as np

import hho

FACE, CELL = "#c8452c", "#2464a4"


def unknowns() -> None:
    mesh = hho.Mesh.voronoi(9, dim=2, seed=3, relax=4)
    middle = np.linalg.norm(mesh.cell_centres - 0.5, axis=1).argmin()
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
    titles = "One cell, k = 0", "One cell, k = 1", "The global system, k = 1"
    for ax, title, degree, is_whole in zip(axes, titles, (0, 1, 1), (False, False, True), strict=True):
        is_shown = (mesh.face_cells == middle).any(axis=1) | is_whole
        centres, spans = mesh.face_centres, mesh.face_normals[:, ::-1] * [1, -1] * mesh.face_measures[:, None]
        for centre, span, is_own in zip(centres, spans, is_shown, strict=True):
            ax.plot(*(centre + np.outer([-0.5, 0.5], span)).T, color="0.2" if is_own else "0.85", zorder=1 + is_own)
        places = np.vstack([(centres + share * spans)[is_shown] for share in ((-0.2, 0.2) if degree else (0,))])
        faces = ax.scatter(*places.T, s=28, color=FACE, zorder=3)
        if not is_whole:
            offsets = [(0, 0.04), (-0.035, -0.02), (0.035, -0.02)] if degree else [(0, 0)]
            cells = ax.scatter(*(mesh.cell_centres[middle] + offsets).T, s=36, marker="s", color=CELL)
        ax.set(title=title, aspect="equal")
        ax.axis("off")
    labels = "a coefficient of a face's polynomial", "a coefficient of the cell's, which is eliminated"
    figure.legend([faces, cells], labels, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig("docs/unknowns.png", dpi=100)


def bracket() -> None:
    space = hho.Space(hho.Mesh.read("examples/bracket.msh"), degree=2)
    conditions = [hho.Dirichlet(0, on="bolts"), hho.Force((-1000, 0, 0), on="bore")]
    solid = hho.Solid(space, hho.LinearElastic(young=210e3, poisson=0.3), conditions=conditions)
    solid.adapt(0.01, field="principal_stress_1", on="fillet").render("von_mises", "docs/bracket.png", clim=(0, 120))


if __name__ == "__main__":
    unknowns()
    bracket()
