// A 9 m x 6 m floor with a stair opening. Mesh it with: gmsh -2 floor_slab.geo
h = 0.22;

Point(1) = {0, 0, 0, h};
Point(2) = {9, 0, 0, h};
Point(3) = {9, 6, 0, h};
Point(4) = {0, 6, 0, h};
Point(5) = {6.0, 3.4, 0, 0.6 * h};
Point(6) = {8.0, 3.4, 0, 0.6 * h};
Point(7) = {8.0, 5.0, 0, 0.6 * h};
Point(8) = {6.0, 5.0, 0, 0.6 * h};
Point(9) = {5.5, 2.6, 0, 0.5 * h};

Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Line(5) = {5, 6};
Line(6) = {6, 7};
Line(7) = {7, 8};
Line(8) = {8, 5};

Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};
Point{9} In Surface{1};

Physical Surface("slab") = {1};
Physical Curve("walls") = {1, 3, 4};
Physical Curve("core") = {2};
Physical Curve("opening") = {5:8};
Physical Point("column") = {9};
