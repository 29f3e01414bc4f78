"""Invert a survey with pyGIMLi, in its own environment. The last line printed is JSON."""

from peer_survey import complete, load, parser, report

parser.description = __doc__
parser.add_argument("--setting", choices=["default", "total-field", "unrefined"], required=True)
parser.add_argument("--sample", nargs=2, metavar=("POINTS.npy", "VALUES.npy"))
arguments = parser.parse_args()
data, mesh = load(arguments)

import numpy as np
from pygimli import meshtools
from pygimli.physics import ert

sensors = np.array(data.sensors())
if arguments.sample and not mesh and len(np.unique(sensors[:, 0])) < len(sensors):
    # Its default mesh is for electrodes on the surface, so boreholes get one as in its examples.
    world = meshtools.createWorld(start=[-12, 0], end=[32, -36], marker=2, area=1.5)
    for x, _, z in sensors:
        world.createNode([x, z])
        world.createNode([x, z - 0.3])
    mesh = meshtools.createMesh(world, quality=33)
    mesh = meshtools.appendTriangleBoundary(mesh, xbound=200, ybound=200, marker=1)

complete(data, numerical=bool(arguments.sample and not mesh and np.ptp(sensors[:, 2])))

manager = ert.ERTManager(data, sr=arguments.setting != "total-field")
manager.fop._core.setThreadCount(arguments.threads)
# Its forward mesh is then the model's own: much faster, and less accurate.
manager.fop._refineH2 = arguments.setting != "unrefined"
manager.invert(mesh=mesh, lam=arguments.smoothing)
if arguments.sample:
    domain, points = manager.paraDomain, np.load(arguments.sample[0])
    points = points if domain.dim() == 3 else np.c_[points[:, [0, 2]], 0 * points[:, 0]]
    centres = np.array(domain.cellCenters())
    found = (domain.findCell(list(point)) for point in points)
    cells = [
        cell.id() if cell else np.argmin(np.linalg.norm(centres - point, axis=1))
        for cell, point in zip(found, points, strict=True)
    ]
    np.save(arguments.sample[1], np.array(manager.model)[cells])
report(arguments, manager.paraDomain.cellCenters(), manager.model, manager.inv.chi2())
