"""The grid of ranks: G groups, each of P ranks that share one copy of the mesh."""

from typing import SupportsFloat

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parert.parallel.arrays import Floats, chunks
from parert.parallel.errors import InputError
from parert.parallel.startup import check_launcher, check_scalars

# Entries per message: bounds MPI's own buffers, and keeps counts far below 2**31.
_MESSAGE_ENTRIES = 2**22


class ProcessGrid:
    """Ranks arranged so that cells divide within a group and measurements among groups.

    Creating and closing it are collective.

    Attributes:
        world: All ranks.
        within: The ranks of this group. Each holds another part of the mesh.
        across: One rank of each group. All hold the same part of the mesh.
    """

    def __init__(self, world: MPI.Intracomm, groups: int = 1) -> None:
        check_start(world)
        check_groups(groups, world.size)
        group, part = divmod(world.rank, world.size // groups)
        self.world = world
        # An exception leaves a grid open, so a rank that is alone makes no communicator.
        self.within = (
            MPI.COMM_SELF if world.size == groups else MPI.Intracomm(world.Split(group, part))
        )
        self.across = MPI.COMM_SELF if groups == 1 else MPI.Intracomm(world.Split(part, group))

    @property
    def groups(self) -> int:
        """The number of groups, G."""
        return self.across.size

    def share(self, count: int, group: int | None = None) -> slice:
        """Return the part of ``count`` items that falls to a group, by default to this one."""
        group = self.across.rank if group is None else group
        return slice(count * group // self.groups, count * (group + 1) // self.groups)

    def dot(self, left: Floats, right: Floats) -> float:
        """Return the inner product of two vectors that are divided within a group. Collective."""
        return self.agree(self.within.allreduce(float(left @ right)))

    def agree(self, value: SupportsFloat) -> float:
        """Return rank 0's value, so that rounding cannot send ranks down different branches."""
        return float(self.world.bcast(value))

    def collect_garbage(self) -> None:
        """Destroy the PETSc objects that Python has let go of. Collective."""
        # Before 3.18, petsc4py destroys them at once instead.
        if hasattr(PETSc, "garbage_cleanup"):
            PETSc.garbage_cleanup(self.within)

    def close(self) -> None:
        """Free the communicators."""
        self.collect_garbage()
        for comm in (self.within, self.across):
            if comm != MPI.COMM_SELF:
                comm.Free()


def check_start(comm: MPI.Intracomm) -> None:
    """Refuse a launcher or a PETSc with which no result would be the wanted one."""
    # A program that passes a communicator of its own may well mean its processes to run apart.
    if comm == MPI.COMM_WORLD:
        check_launcher(comm.size)
    check_scalars()


def check_groups(groups: int, ranks: int) -> None:
    """Refuse a number of groups that would not be of equal size."""
    if groups < 1 or ranks % groups:
        choices = ", ".join(map(str, divisors(ranks)))
        raise InputError(
            f"{groups} groups do not divide the {ranks} rank(s); choose from {choices}"
        )


def divisors(count: int) -> list[int]:
    """Return the divisors of ``count`` in ascending order."""
    return [divisor for divisor in range(1, count + 1) if count % divisor == 0]


def sum_in_place(comm: MPI.Intracomm, values: Floats) -> Floats:
    """Overwrite a contiguous array by its sum over the ranks, and return it. Collective."""
    if comm.size > 1:
        for piece in message_pieces(values):
            comm.Allreduce(MPI.IN_PLACE, piece)
    return values


def broadcast_in_place(comm: MPI.Intracomm, values: Floats, root: int = 0) -> Floats:
    """Overwrite a contiguous array by that of ``root``, and return it. Collective."""
    if comm.size > 1:
        for piece in message_pieces(values):
            comm.Bcast(piece, root)
    return values


def agree_on_array(comm: MPI.Intracomm, values: Floats) -> Floats:
    """Return rank 0's array in C order, so that all ranks have the same rounding. Collective.

    An array that is in C order already is overwritten.
    """
    return broadcast_in_place(comm, np.ascontiguousarray(values))


def message_pieces(values: Floats) -> list[Floats]:
    """Return views that cut a contiguous array into messages of bounded size."""
    if not values.flags.c_contiguous:
        raise ValueError("an array that is changed in place must be contiguous")
    flat = np.ravel(values)
    return [flat[piece] for piece in chunks(flat.size, _MESSAGE_ENTRIES)]
