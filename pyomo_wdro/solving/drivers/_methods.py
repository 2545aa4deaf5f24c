"""The methods that `solve` knows by name."""

from pyomo_wdro.formulations._enumeration import Enumeration
from pyomo_wdro.formulations._hull import PerSampleHull, SharedHull
from pyomo_wdro.programs._program import Status
from pyomo_wdro.solving.drivers._cutting_planes import BranchAndCut, CuttingPlanes, MasterLoop
from pyomo_wdro.solving.drivers._progress import Progress
from pyomo_wdro.solving.drivers._relaxation import Relaxation
from pyomo_wdro.solving.drivers._route import Method, Route


def _by_the_barrier_method(route: Route, progress: Progress, relaxation: Relaxation) -> Status:
    """A continuous convex host is its own relaxation."""
    return relaxation.run()


BARRIER = Method("barrier", _by_the_barrier_method)
LAZY = Method("lazy", BranchAndCut.drive, needs_callbacks=True)
CUTTING_PLANE = Method("cutting_plane", CuttingPlanes.drive)
HULL = Method("hull", MasterLoop.drive, SharedHull)
HULL_PER_SAMPLE = Method("hull_per_sample", MasterLoop.drive, PerSampleHull)
ENUMERATE = Method("enumerate", MasterLoop.drive, Enumeration)

METHODS = {method.name: method for method in (BARRIER, LAZY, CUTTING_PLANE, HULL, HULL_PER_SAMPLE, ENUMERATE)}
