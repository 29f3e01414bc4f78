// The cell size of both checkerboards: constant near the electrodes, then growing to 40.
Field[1] = Distance;
Field[1].PointsList = {electrodes()};
Field[2] = Threshold;
Field[2].InField = 1;
Field[2].SizeMin = scale * spacing;
Field[2].DistMin = 2 * scale * spacing;
Field[2].SizeMax = 40;
Field[2].DistMax = 80;
Background Field = 2;
Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.Algorithm = 6;
