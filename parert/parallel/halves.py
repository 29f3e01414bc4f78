"""The ranks, cut in halves again and again.

Dividing a mesh by coordinates makes the same cuts. Any other division gives the same solutions, but
larger fronts the less it follows them.
"""

from typing import Any, NamedTuple

from mpi4py import MPI


class Branch(NamedTuple):
    """Some consecutive ranks, at least two.

    Attributes:
        comm: Those ranks.
        ranks: Their numbers among all.
    """

    comm: MPI.Intracomm
    ranks: range


def halved(ranks: range) -> tuple[range, range]:
    """Return the two halves of some ranks."""
    return ranks[: len(ranks) // 2], ranks[len(ranks) // 2 :]


def branches(comm: MPI.Intracomm) -> list[Branch]:
    """Return the branches that hold this rank, from all ranks down. Collective.

    Their communicators are made once, and are freed with ``comm``.
    """
    if comm.size == 1:
        return []
    whole = Branch(comm, range(comm.size))
    smaller: Any = comm.Get_attr(_BRANCHES)
    if smaller is None:
        smaller = _split(whole, comm.rank)
        comm.Set_attr(_BRANCHES, smaller)
    return [whole, *smaller]


def _split(branch: Branch, rank: int) -> list[Branch]:
    if len(branch.ranks) == 2:
        return []
    (ranks,) = (half for half in halved(branch.ranks) if rank in half)
    comm = branch.comm.Split(ranks.start if len(ranks) > 1 else MPI.UNDEFINED, rank)
    if len(ranks) == 1:
        return []
    half = Branch(MPI.Intracomm(comm), ranks)
    return [half, *_split(half, rank)]


def _free(comm: MPI.Comm, key: int, smaller: Any) -> None:
    for branch in smaller:
        branch.comm.Free()


_BRANCHES = MPI.Comm.Create_keyval(delete_fn=_free)
