// A two-storey space frame of 2 x 1 bays, in metres. Mesh it with: gmsh -1 frame.geo
bay = 6; depth = 5; storey = 3.5;

For k In {0:2}
  For j In {0:1}
    For i In {0:2}
      p = 1 + i + 3 * j + 6 * k;
      Point(p) = {i * bay, j * depth, k * storey};
      If (k > 0)
        Line(100 + p) = {p - 6, p};
        If (i > 0)
          Line(200 + p) = {p - 1, p};
        EndIf
        If (j > 0)
          Line(300 + p) = {p - 3, p};
        EndIf
      EndIf
    EndFor
  EndFor
EndFor
Transfinite Curve{:} = 5;

Physical Curve("columns") = {107:118};
Physical Curve("girders") = {208, 209, 211, 212, 214, 215, 217, 218};
Physical Curve("beams") = {310:312, 316:318};
Physical Point("bases") = {1:6};
Physical Point("roof corner") = {18};
