"""The spectrum of a checkerboard's preconditioned step."""

from dataclasses import asdict
from pathlib import Path

from mpi4py import MPI

from parert.inverse.problem.jacobian import weighted
from parert.inverse.problem.linearisation import Linearisation
from parert.io.atomic import check_writable
from parert.io.summary import write_json
from parert.parallel.errors import on_root
from parert.parallel.log import Log
from parert.plot.files import save_figure
from parert.studies.paper.checkerboard import PAPER_BETA, Checkerboard
from parert.studies.paper.eigenvalues import BOUNDS, PreconditionedSpectrum, preconditioned_spectrum

_log = Log(__name__)

_FORMAT_VERSION = 1


def write_spectrum(
    board: Checkerboard,
    beta: float | None,
    output: Path,
    comm: MPI.Intracomm,
    overwrite: bool = False,
) -> None:
    """Compute the spectrum of a checkerboard's first step, with exact blocks and multigrid."""
    beta = beta or PAPER_BETA[board.dimension]
    values, picture = (output / f"spectrum.{kind}" for kind in ("json", "png"))
    on_root(comm, lambda: check_writable([values, picture], overwrite))
    spectra: dict[str, PreconditionedSpectrum] = {}
    mesh, _ = board.plan(comm, "direct", groups=1)
    with board.posed(comm, mesh, groups=1) as (problem, regulariser):
        # The operator does not depend on the data, so the start model's own will do.
        misfit = board.misfit(problem.forward.predict(regulariser.reference))
        rows = problem.forward.jacobian(regulariser.reference)
        jacobian = weighted(regulariser.grid, rows, 1 / misfit.errors, regulariser.size, store=True)
        system = Linearisation(regulariser, jacobian, 0 * misfit.errors, 0 * regulariser.reference)
        for name in ("exact", "multigrid"):
            spectra[name] = preconditioned_spectrum(system, beta, exact=name == "exact")
            _log.info("%s blocks: %s", name.capitalize(), _describe(spectra[name]))

    def write() -> None:
        # Imported late: only rank 0 draws, and Matplotlib is large.
        from parert.studies.paper.solver_figures import spectrum_figure

        title = f"{board.dimension}D checkerboard, {board.electrodes} electrodes, β = {beta:g}"
        save_figure(spectrum_figure(spectra, title), picture)
        content = {
            name: asdict(spectrum) | {"eigenvalues": spectrum.eigenvalues.tolist()}
            for name, spectrum in spectra.items()
        }
        case = {"dim": board.dimension, "electrodes": board.electrodes, "beta": beta}
        write_json(values, {"format_version": _FORMAT_VERSION, **case, "bounds": BOUNDS, **content})
        _log.info("Wrote %s", output)

    on_root(comm, write)


def _describe(spectrum: PreconditionedSpectrum) -> str:
    values = spectrum.eigenvalues
    if not spectrum.complete:
        return "least {:.4f}, nearest to zero {:.4f}, greatest {:.4f}".format(*values)
    sides = values[values < 0], values[values > 0]
    return " and ".join(f"[{side[0]:.4f}, {side[-1]:.4f}]" for side in sides)
