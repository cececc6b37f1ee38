// One fibre of a hexagonal array, in a rhombus. gmsh -2 -order 2 fibre_cell.geo
SetFactory("OpenCASCADE");
h = Sqrt(3) / 2;
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1.5, h, 0}; Point(4) = {0.5, h, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
Circle(5) = {0.75, h / 2, 0, 0.2};
Curve Loop(1) = {1, 2, -3, -4}; Curve Loop(2) = {5};
Plane Surface(1) = {1, 2}; Plane Surface(2) = {2};
Periodic Curve{2} = {4} Translate{1, 0, 0};
Periodic Curve{3} = {1} Translate{0.5, h, 0};
Physical Curve("bottom") = {1}; Physical Curve("right") = {2}; Physical Curve("top") = {3}; Physical Curve("left") = {4};
Physical Surface("matrix") = {1}; Physical Surface("fibre") = {2};
Transfinite Curve{1:4} = 7; Transfinite Curve{5} = 17;
