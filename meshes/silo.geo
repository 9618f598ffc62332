// A silo 4 m across, in metres: a hopper, a wall of two strakes and a conical roof, on eight
// supports. Normals point out. Mesh it with: gmsh -2 silo.geo
r = 2; height = 10;

Point(1) = {0.5, 0, -2.5};
Point(2) = {r, 0, 0};
Point(3) = {r, 0, height / 2};
Point(4) = {r, 0, height};
Point(5) = {0.5, 0, height + 0.6};
For i In {1:4}
  Line(i) = {i + 1, i};
EndFor
Transfinite Curve{1} = 7;
Transfinite Curve{2, 3} = 14;
Transfinite Curve{4} = 5;

// Each meridian line turns through eight sectors of five cells.
For i In {1:4}
  edge = i;
  sectors~{i}() = {};
  For k In {1:8}
    made() = Extrude {{0, 0, 1}, {0, 0, 0}, Pi / 4} { Curve{edge}; Layers{5}; Recombine; };
    edge = made(0);
    sectors~{i}() += made(1);
  EndFor
EndFor

e = 1e-3; w = r + e;
Physical Surface("hopper") = {sectors_1()};
Physical Surface("lower wall") = {sectors_2()};
Physical Surface("upper wall") = {sectors_3()};
Physical Surface("wall") = {sectors_2(), sectors_3()};
Physical Surface("roof") = {sectors_4()};
Physical Curve("transition") = Curve In BoundingBox{-w, -w, -e, w, w, e};
Physical Curve("eaves") = Curve In BoundingBox{-w, -w, height - e, w, w, height + e};
supports() = Point In BoundingBox{-w, -w, -e, w, w, e};
supports() -= Point In BoundingBox{-e, -e, -e, e, e, e};
Physical Point("supports") = {supports()};
