"""The options of an inversion: which model is sought, how, and what the run leaves behind."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from parert.options import kinds
from parert.options.fields import Group, option
from parert.options.ip import IpOptions
from parert.options.known import KnownOptions
from parert.options.quality import QualityOptions
from parert.options.site import MeshOptions, SiteOptions
from parert.parallel.errors import InputError

CHECKERBOARD_SOLVERS = ("woodbury", "compressed", "laplace", "direct")
SOLVER_CHOICES = ("auto", *CHECKERBOARD_SOLVERS, "tiled")


@dataclass(frozen=True, kw_only=True)
class PriorOptions(Group):
    """What is assumed of the ground before the data are seen."""

    heading = "what is known beforehand"

    blocky: bool = option(False, kinds.switch, "Allow sharp edges.")
    boundaries: int | None = option(
        None,
        kinds.one_of(*range(6)),
        "The number of sharp horizons; 0 gives a smooth model. By default the data decide whether "
        "there are any horizons and bodies.",
        "N",
    )
    vertical_weight: float | None = option(
        None,
        kinds.between(0.05, 20),
        "The weight of vertical against horizontal gradients; 0.3 favours layers. By default it "
        "is 1, or 0.3 across a --dip. Without a dip, data that choose their noise may also change "
        "a weight of 1.",
        "W",
    )
    bounds: tuple[float | None, float | None] | None = option(
        None, kinds.bounds, "Limits on resistivity, in ohm m. Either may be empty.", "LOW,HIGH"
    )
    reference: Any = option(
        None,
        kinds.model,
        "The model from which smoothness is measured: ohm m, a result, or bodies in TOML; in "
        "Python also a Ground, a function of x, y and z, or an array of ohm m for each cell. "
        "By default it is the layered ground that fits best.",
        "MODEL",
    )
    uniform_reference: bool = option(
        False, kinds.switch, "Take the median apparent resistivity as the reference, not layers."
    )
    fixed_electrodes: bool = option(
        False,
        kinds.switch,
        "Trust the electrodes' positions. By default the data may show that some on the surface "
        "are misplaced, or have moved since the baseline.",
    )
    start: Any = option(
        None,
        kinds.model,
        "The model from which the steps start, in the same forms. By default the reference.",
        "MODEL",
    )
    baseline: Any = option(
        None,
        kinds.path_or_object,
        "The result of an earlier survey. The ratio to that survey is then inverted.",
        "DIR",
    )


@dataclass(frozen=True, kw_only=True)
class FitOptions(Group):
    """How closely the data are fitted."""

    heading = "the fit"

    target_chi2: float | None = option(
        None,
        kinds.positive,
        "The mean squared misfit to reach, in units of the errors. By default the data choose "
        "their noise and beta; with --error or --beta it is 1.",
        "X",
    )
    beta: float | None = option(
        None,
        kinds.positive,
        "A fixed weight of smoothness.",
        "B",
    )
    robust: bool = option(False, kinds.switch, "Let gross outliers count little.")
    max_steps: int = option(20, kinds.count, "The most Gauss-Newton steps.", "K", cost_only=True)
    tolerance: float = option(
        1e-3, kinds.positive_fraction, "The relative residual of each linear step.", "T"
    )


@dataclass(frozen=True, kw_only=True)
class SolverOptions(Group):
    """How the work is done. Every choice gives the same model, but for tiles on a large survey."""

    heading = "the solver"

    solver: str = option(
        "auto",
        kinds.one_of(*SOLVER_CHOICES),
        f"The solver of each step: {', '.join(SOLVER_CHOICES)}.",
        "NAME",
        cost_only=True,
    )
    groups: int | None = option(
        None,
        kinds.count,
        "The number of groups of ranks. Each group holds a copy of the mesh.",
        "G",
        cost_only=True,
    )
    memory: float | None = option(
        None,
        kinds.memory,
        "The memory of all ranks together, such as 8G; in Python also in bytes. By default it is "
        "what the machine, its cgroup and SLURM allow.",
        "8G",
        cost_only=True,
    )


@dataclass(frozen=True, kw_only=True)
class RunOptions(Group):
    """What a run leaves behind, and what it does with the files of an earlier one."""

    heading = "the run"

    output: Path | None = option(
        None, kinds.path, "The folder for the results.", "DIR", cost_only=True
    )
    overwrite: bool = option(False, kinds.switch, "Replace earlier output.", cost_only=True)
    resume: bool = option(
        False, kinds.switch, "Go on from the folder's checkpoint, if it has one.", cost_only=True
    )
    no_appraisal: bool = option(
        False, kinds.switch, "Compute no resolution or uncertainty.", cost_only=True
    )
    no_pictures: bool = option(
        False, kinds.switch, "Leave model.png and the report to parert plot.", cost_only=True
    )
    limits: tuple[float, ...] | None = option(
        None,
        kinds.limits,
        "The ends of the colour scale of resistivity, in the pictures and the report.",
        "LOW,HIGH",
        cost_only=True,
    )
    dry_run: bool = option(
        False,
        kinds.switch,
        "Print the plan, its memory and rough time, and how many ranks pay; then stop.",
        cost_only=True,
    )
    plan_ranks: int | None = option(
        None,
        kinds.count,
        "With --dry-run: plan for so many ranks, and not for those that it runs on.",
        "256",
        cost_only=True,
    )

    def check_together(self) -> None:
        """Refuse limits that cannot be drawn, and a plan for other ranks in a real run."""
        if self.limits and not self.limits[0]:
            raise InputError(
                "--limits: the scale of resistivity is logarithmic, and cannot reach 0"
            )
        if self.plan_ranks and not self.dry_run:
            raise InputError("--plan-ranks needs --dry-run; the launcher sets the ranks of a run")


@dataclass(frozen=True, kw_only=True)
class InvertOptions(Group):
    """All the options of one inversion."""

    site: SiteOptions = field(default_factory=SiteOptions)
    meshing: MeshOptions = field(default_factory=MeshOptions)
    quality: QualityOptions = field(default_factory=QualityOptions)
    prior: PriorOptions = field(default_factory=PriorOptions)
    known: KnownOptions = field(default_factory=KnownOptions)
    fit: FitOptions = field(default_factory=FitOptions)
    polarisation: IpOptions = field(default_factory=IpOptions)
    solving: SolverOptions = field(default_factory=SolverOptions)
    run: RunOptions = field(default_factory=RunOptions)

    @property
    def estimates_noise(self) -> bool:
        """Whether the data choose their noise and beta, as they do unless a flag sets the fit."""
        return not (self.quality.error or self.fit.target_chi2 or self.fit.beta)

    @property
    def against_boundaries(self) -> list[str]:
        """The flags that are given of those which set the fit or the model in another way."""
        given = {
            "--error": self.quality.error,
            "--beta": self.fit.beta,
            "--target-chi2": self.fit.target_chi2,
            "--blocky": self.prior.blocky,
            "--bounds": self.prior.bounds,
            "--reference": self.prior.reference is not None,
            "--baseline": self.prior.baseline is not None,
            "--interface": self.known.interface,
            "--fix": self.site.fix,
            "--decouple": self.site.decouple,
        }
        return [flag for flag, value in given.items() if value]

    def with_target(self) -> "InvertOptions":
        """Return the options with the target that --error or --beta implies."""
        if self.estimates_noise or self.fit.target_chi2:
            return self
        return replace(self, fit=replace(self.fit, target_chi2=1.0))

    def with_earlier_defaults(self) -> "InvertOptions":
        """Return the options with the defaults under which checkpoints of version 1 were made."""
        return replace(
            self,
            fit=replace(self.fit, target_chi2=self.fit.target_chi2 or 1.0),
            prior=replace(self.prior, uniform_reference=True),
        )

    def without_unit_weight(self) -> "InvertOptions":
        """Return the options with a vertical weight of 1 taken as not given."""
        weight = None if self.prior.vertical_weight == 1 else self.prior.vertical_weight
        return replace(self, prior=replace(self.prior, vertical_weight=weight))

    def check_together(self) -> None:
        """Refuse what a baseline brings itself, and what boundaries do not go with."""
        count, tied = self.prior.boundaries, len(self.known.boundary_depth)
        if count is not None and tied > count:
            raise InputError(
                f"--boundary-depth ties {tied} horizon(s), but --boundaries asks for {count}"
            )
        if (count or tied) and (others := self.against_boundaries):
            flag = "--boundaries" if count else "--boundary-depth"
            raise InputError(
                f"{flag} lets the data choose the fit and the units, so it does not go with "
                f"{others[0]}; leave out one of them"
            )
        given = {"--reference": self.prior.reference, "--cell-size": self.meshing.cell_size}
        for flag, value in given.items():
            if self.prior.baseline is not None and value is not None:
                raise InputError(f"--baseline brings the mesh and the reference; leave out {flag}")
