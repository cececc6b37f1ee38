"""Writes the meshes of this folder with Gmsh's own algorithms. It needs `pip install gmsh`.

Each fills the unit square or cube, and has faces at y = 0.4 and y = 0.6, between which a laminate has its plate.
"""

from pathlib import Path

import gmsh

if __name__ == "__main__":
    gmsh.initialize()
    occ = gmsh.model.occ
    for shape, dim, size in (("triangle", 2, 0.13), ("quad", 2, 0.13), ("tetra", 3, 0.36)):
        gmsh.clear()
        layers = [
            (dim, occ.addRectangle(0, y, 0, 1, height) if dim == 2 else occ.addBox(0, y, 0, 1, height, 1))
            for y, height in ((0, 0.4), (0.4, 0.2), (0.6, 0.4))
        ]
        occ.fragment(layers[:1], layers[1:])
        occ.synchronize()
        options = {"MeshSizeMin": size, "MeshSizeMax": size, "RecombineAll": shape == "quad", "MshFileVersion": 2.2}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)])
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(Path(__file__).with_name(f"{shape}.msh")))
