// The 3D checkerboard of Blechta and Ernst (arXiv:2209.02815), before uniform refinement.
// A half ball with the ground surface at z = 0. To look at it:
//   gmsh checkerboard3d.geo -setnumber side 13 -setnumber anomalies 1
SetFactory("OpenCASCADE");
DefineConstant[
  side = 9,      // electrodes along each side of the grid, 4 q + 1
  anomalies = 0, // 1 makes the mesh follow the anomalous boxes
  scale = 1      // the size at the electrodes, in electrode spacings
];
spacing = 100 / (side - 1);

Sphere(1) = {0, 0, 0, 80, -Pi / 2, 0};

boxes() = {};
If (anomalies)
  q = (side - 1) / 4;
  For j In {0 : q - 1}
    For i In {0 : 1}
      Box(10 + 2 * j + i) = {-40 + 40 * i, -40 + 80 * j / q, -20 / q, 20, 40 / q, 10 / q};
      boxes() += 10 + 2 * j + i;
    EndFor
  EndFor
EndIf

first = newp;
For i In {0 : side^2 - 1}
  Point(first + i) = {-50 + (i % side) * spacing, -50 + Floor(i / side) * spacing, 0};
EndFor
electrodes() = {first : first + side^2 - 1};
BooleanFragments{Volume{1}; Delete;}{Volume{boxes()}; Point{electrodes()}; Delete;}

// Flat cells slow MINRES, whose diag(Q) misjudges them, and a larger mesh has flatter ones.
Mesh.OptimizeNetgen = !anomalies;

Include "checkerboard_size.geo";
