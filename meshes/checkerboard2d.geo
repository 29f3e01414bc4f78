// The 2D checkerboard of Blechta and Ernst (arXiv:2209.02815), before uniform refinement.
// A half disc with the ground surface at y = 0. To look at it:
//   gmsh checkerboard2d.geo -setnumber side 33 -setnumber anomalies 1
SetFactory("OpenCASCADE");
DefineConstant[
  side = 17,     // electrodes on the line, 4 n + 1
  anomalies = 0, // 1 makes the mesh follow the anomalous squares
  scale = 1      // the size at the electrodes, in electrode spacings
];
spacing = 100 / (side - 1);

Disk(1) = {0, 0, 0, 80};
Rectangle(2) = {-80, -80, 0, 160, 80};
BooleanIntersection(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

squares() = {};
If (anomalies)
  n = (side - 1) / 4;
  For i In {0 : n - 1 : 2}
    Rectangle(10 + i) = {-40 + 80 * i / n, -160 / n, 0, 80 / n, 80 / n};
    squares() += 10 + i;
  EndFor
EndIf

first = newp;
For i In {0 : side - 1}
  Point(first + i) = {-50 + i * spacing, 0, 0};
EndFor
electrodes() = {first : first + side - 1};
BooleanFragments{Surface{3}; Delete;}{Surface{squares()}; Point{electrodes()}; Delete;}

Include "checkerboard_size.geo";
