"""The H1 regulariser in mixed form."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parert.fem.hybrid import HybridLaplacian
from parert.fem.raviart_thomas import MixedSpace
from parert.inverse.problem.prior import GaussianPrior
from parert.inverse.problem.vertex_prior import VertexPrior
from parert.linalg.multigrid import BlockCycle, lumped_schur_cycle
from parert.linalg.petsc import SparseMatrix, as_vectors
from parert.linalg.schur import ExactSchurInverse
from parert.linalg.simd import LANES
from parert.mesh.distribute import MeshPart
from parert.mesh.simplices import INTERIOR, barycentric_gradients
from parert.parallel.arrays import Flags, Floats
from parert.parallel.errors import InputError, SolveError, fail_together

# No other sample has it, so what is thinned away does not depend on those.
_SEED_OF_NORMS = 2**22 - 1


class Regulariser(GaussianPrior):
    """The integral of grad(u) . W grad(u) + mass u^2, for a discontinuous u = m - m_ref.

    It is u^T S u, with S = D Q^-1 D^T + B: Q is the Raviart-Thomas mass matrix for W^-1, D the
    divergence and B the mass term. S is dense and never formed. Every method is collective,
    and arrays hold this rank's part.

    Args:
        mesh: This rank's cells.
        dirichlet: Where on the boundary m = m_ref: True for all of it, a function of the
            facets' centres, (facets, axis), or flags, (cells, facets). Elsewhere the normal
            derivative of m - m_ref vanishes.
        reference: m_ref, a number or one for each parameter.
        weights: W: a number, or an array of shape (cells,), (1, axes) or (cells, axes); or
            symmetric matrices, (1, axes, axes) or (cells, axes, axes).
        order: 0 for one parameter per cell; 1 for one at each corner of each cell.
        lumped: Keep only the diagonal of Q.
        mass: The weight of u^2, which must be positive if there is no Dirichlet facet.
        gaps: For order 0, (cells, facets): a jump of u across a facet costs as little as if it
            were spread over this further distance, at W = 1.
            It is not public.
    """

    def __init__(
        self,
        mesh: MeshPart,
        dirichlet: Flags | Callable[[Floats], Flags] | bool = True,
        reference: Floats | float = 0.0,
        *,
        weights: Floats | float = 1.0,
        order: int = 0,
        lumped: bool = False,
        mass: Floats | float = 0.0,
        gaps: Floats | None = None,
    ) -> None:
        super().__init__(mesh)
        outer = mesh.boundary != INTERIOR
        with fail_together(self.grid.world):
            if order not in (0, 1):
                raise InputError(f"the regulariser's order is 0 or 1, not {order}")
            fixed = _dirichlet_facets(dirichlet, mesh, outer)
            matrices = _weight_matrices(np.asarray(weights, dtype=float), mesh)
            self.size = len(outer) * (mesh.dimension + 1 if order else 1)
            self.reference = parameters(reference, self.size, "the reference model")
        pinned = self.grid.world.allreduce(bool(fixed.any()), MPI.LOR)
        least = self.grid.world.allreduce(np.min(mass, initial=np.inf), MPI.MIN)
        if not (least > 0 or (least == 0 and pinned)):
            raise InputError("the regulariser needs a Dirichlet facet or a positive mass term")
        space = MixedSpace(mesh, order, closed=outer & ~fixed)
        self._space = space
        self.dirichlet = fixed
        self.order = order
        self.weights = matrices
        self.mass_weight = mass
        self.gaps = gaps
        self.lumped = lumped
        self.flux_size = space.flux_layout.owned
        self.flux_functions_per_cell = space.flux_functions_per_cell
        self.flux_mass = SparseMatrix(space.flux_mass(self.cell_masses(), lumped))
        self.divergence = SparseMatrix(space.divergence())
        self.mass = SparseMatrix(space.scalar_mass(mass))

    def flux(self, deviation: Floats) -> Floats:
        """Return W grad(u), which is -Q^-1 D^T u."""
        flux = np.zeros(self.flux_size)
        source = -self.divergence.transposed_times(deviation)
        solver = PETSc.KSP().create(self.grid.within)
        solver.setOperators(self.flux_mass.petsc)
        solver.setType("cg")
        solver.getPC().setType("jacobi")
        solver.setTolerances(rtol=1e-12)
        with as_vectors(self.grid.within, source, flux) as vectors:
            solver.solve(*vectors)
        reason = self.grid.world.allreduce(solver.getConvergedReason(), MPI.MIN)
        solver.destroy()
        if reason < 0:
            raise SolveError(f"CG failed on the regulariser's mass matrix (PETSc reason {reason})")
        return flux

    def times(self, deviation: Floats) -> Floats:
        """Return S u."""
        return self.mass.times(deviation) - self.divergence.times(self.flux(deviation))

    def solve(self, block: Floats) -> Floats:
        """Return S^-1 times columns, for order 0."""
        return self.covariance.times(block)

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Return columns of random fields whose covariance is S^-1, for order 0."""
        return self.covariance.sample(count, seed)

    def cell_masses(self) -> Floats:
        """Return each cell's part of Q, for fluxes that leave it. Not collective."""
        masses = self._space.cell_masses(np.linalg.inv(self.weights))
        if self.gaps is not None:
            masses += (self.gaps / _facet_areas(self.mesh))[..., None] * np.eye(masses.shape[1])
        return masses

    def squared_gradients(self, deviation: Floats) -> Floats:
        """Return the mean of grad(u) . W grad(u) in each cell."""
        flux = self._space.in_cells(self.flux(deviation))
        return np.einsum("ci,cij,cj->c", flux, self.cell_masses(), flux) / self.mesh.volumes

    def with_weights(self, weights: Floats) -> "Regulariser":
        """Return a new regulariser, with these weights as W."""
        return Regulariser(
            self.mesh,
            self.dirichlet,
            self.reference,
            weights=weights,
            order=self.order,
            lumped=self.lumped,
            mass=self.mass_weight,
            gaps=self.gaps,
        )

    @cached_property
    def cycle(self) -> BlockCycle:
        """An approximation of S^-1: multigrid on D diag(Q)^-1 D^T + B."""
        return lumped_schur_cycle(
            self.grid, self.flux_mass.diagonal(), self.divergence.petsc, self.mass.petsc
        )

    def _centres_and_volumes(self) -> tuple[Floats, Floats]:
        centres, volumes = super()._centres_and_volumes()
        if self.order == 0:
            return centres, volumes
        halfway = (self.mesh.corners + centres[:, None]) / 2
        return halfway.reshape(self.size, centres.shape[1]), np.repeat(volumes, halfway.shape[1])

    def _rough_samples(self) -> Floats:
        # Steps that have no cycle are about to factor S.
        if self.order == 0 and "cycle" not in vars(self):
            return self.sample(LANES, _SEED_OF_NORMS)
        # Noise whose covariance is the lumped S leaves the cycle with one near S^-1.
        random = np.random.default_rng(self.grid.within.rank)
        flux_scale = self.flux_mass.diagonal() ** -0.5
        mass_scale = self.mass.diagonal() ** 0.5
        noise = np.empty((self.size, LANES))
        for column in noise.T:
            column[:] = self.divergence.times(flux_scale * random.standard_normal(self.flux_size))
            column += mass_scale * random.standard_normal(self.size)
        return self.cycle.on_block(noise)

    @cached_property
    def covariance(self) -> HybridLaplacian:
        """S^-1 on wide blocks of vectors, for order 0."""
        return HybridLaplacian(self.mesh, self.dirichlet, self.cell_masses(), self.mass.diagonal())

    @cached_property
    def vertex_prior(self) -> VertexPrior:
        """A cheaper S^-1, for the rows of J on one tile of the data."""
        return VertexPrior(self.mesh, self.covariance, *self.haar)

    @cached_property
    def exact_inverse(self) -> ExactSchurInverse:
        """S^-1, from a factorisation of the mixed Laplacian."""
        return ExactSchurInverse(
            self.grid, self.flux_mass.petsc, self.divergence.petsc, self.mass.petsc
        )

    def release(self) -> None:
        """Let go of all that is made on demand."""
        for name in ("cycle", "haar", "vertex_prior", "covariance"):
            vars(self).pop(name, None)
        if factors := vars(self).pop("exact_inverse", None):
            factors.close()

    def close(self) -> None:
        """Destroy the matrices."""
        self.release()
        for matrix in (self.flux_mass, self.divergence, self.mass):
            matrix.close()


def as_regulariser(prior: GaussianPrior) -> Regulariser:
    """Return a prior for a method that needs its mixed form, or refuse one that has none."""
    if not isinstance(prior, Regulariser):
        raise InputError(f"this solver needs a Regulariser, not a {type(prior).__name__}")
    return prior


def parameters(values: Floats | float, size: int, name: str) -> Floats:
    """Return a finite number or array as an array of this rank's ``size`` parameters."""
    if np.shape(values) not in ((), (size,)):
        raise InputError(f"{name} has shape {np.shape(values)}; this rank has {size} parameters")
    if not np.isfinite(values).all():
        raise InputError(f"{name} is not finite")
    return np.full(size, values, dtype=float)


def _dirichlet_facets(
    dirichlet: Flags | Callable[[Floats], Flags] | bool, mesh: MeshPart, outer: Flags
) -> Flags:
    if callable(dirichlet):
        centres = (mesh.corners.sum(axis=1, keepdims=True) - mesh.corners) / mesh.dimension
        fixed = outer.copy()
        fixed[outer] = dirichlet(centres[outer])
        return fixed
    if np.shape(dirichlet) not in ((), outer.shape):
        raise InputError(f"dirichlet has shape {np.shape(dirichlet)}, not {outer.shape}")
    return outer & np.asarray(dirichlet, dtype=bool)


def _weight_matrices(weights: Floats, mesh: MeshPart) -> Floats:
    shape = cells, axes = (len(mesh.corners), mesh.dimension)
    if weights.shape not in ((), (cells,), shape, (1, axes), (*shape, axes), (1, axes, axes)):
        raise InputError(f"weights have shape {weights.shape}, not {shape[:1]} or {shape}")
    is_sound = bool(np.isfinite(weights).all())
    if weights.ndim == 3:
        is_sound = is_sound and np.allclose(weights, weights.transpose(0, 2, 1))
        is_sound = is_sound and bool((np.linalg.eigvalsh(weights) > 0).all())
    elif is_sound := is_sound and bool((weights > 0).all()):
        weights = (weights[:, None] if weights.ndim == 1 else weights)[..., None] * np.eye(axes)
    if not is_sound:
        raise InputError("the regulariser's weights must be positive and finite")
    return np.broadcast_to(weights, (*shape, axes))


def _facet_areas(mesh: MeshPart) -> Floats:
    """Return the length or area of the facet opposite each corner."""
    gradients = barycentric_gradients(mesh.corners)
    return mesh.dimension * mesh.volumes[:, None] * np.linalg.norm(gradients, axis=2)
