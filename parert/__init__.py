"""Parallel inversion of electrical resistivity tomography, on PETSc and MPI.

The public interface is the command line and the names in ``__all__``. The modules below this
package are its internals, and may change.
"""

from parert.parallel.errors import InputError, SolveError

__version__ = "0.1.0"
__all__ = ["InputError", "SolveError", "__version__"]
