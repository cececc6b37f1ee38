// An angle bracket in mm, bolted through its foot and loaded in its bore. Mesh it with: gmsh -3 bracket.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 70, 40, 8};
Box(2) = {0, 0, 0, 8, 40, 45};
Cylinder(3) = {0, 20, 45, 8, 0, 0, 20};
Box(4) = {8, 0, 8, 8, 40, 8};
Cylinder(5) = {16, 0, 16, 0, 40, 0, 8};
BooleanDifference(6) = {Volume{4}; Delete;}{Volume{5}; Delete;};
BooleanUnion(7) = {Volume{1}; Delete;}{Volume{2, 3, 6}; Delete;};
Cylinder(8) = {0, 20, 45, 8, 0, 0, 10};
Cylinder(9) = {52, 10, 0, 0, 0, 8, 4.5};
Cylinder(10) = {52, 30, 0, 0, 0, 8, 4.5};
BooleanDifference(11) = {Volume{7}; Delete;}{Volume{8, 9, 10}; Delete;};

Physical Volume("steel") = {11};
Physical Surface("bolts") = Surface In BoundingBox{47, 5, -1, 57, 35, 9};
Physical Surface("bore") = Surface In BoundingBox{-1, 9, 34, 9, 31, 56};
Physical Surface("fillet") = Surface In BoundingBox{7, -1, 7, 17, 41, 17};
Mesh.MeshSizeMax = 12;
Mesh.MeshSizeFromCurvature = 7;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 4;
