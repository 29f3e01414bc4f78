"""Which options each verb takes, as a command and as a Python function alike."""

from parert.options.design import CommandOptions, DesignOptions
from parert.options.export import ExportOptions
from parert.options.fields import options_of
from parert.options.inversion import InvertOptions, RunOptions, SolverOptions
from parert.options.ip import IpOptions
from parert.options.plot import PlotOptions, StyleOptions
from parert.options.quality import QualityOptions
from parert.options.reading import ReadOptions
from parert.options.series import SeriesOptions
from parert.options.simulation import NoiseOptions, SchemeOptions
from parert.options.site import MeshOptions, SiteOptions
from parert.options.sounding import SoundingOptions

_REGIONS = ("mesh", "fix", "decouple")
# A Python function takes its folder as an argument of its own, and always returns a result.
ONLY_COMMANDS = ("output", "dry_run", "plan_ranks")

OVERWRITE = {"overwrite": options_of(RunOptions)["overwrite"]}
GROUPS = {"groups": options_of(SolverOptions)["groups"]}

READ = options_of(ReadOptions)
INVERT = options_of(InvertOptions)
IP = options_of(IpOptions)
TIMELAPSE = options_of(InvertOptions, SeriesOptions, without=["baseline", *IP])
SITE = options_of(
    InvertOptions,
    without=["baseline", "mesh", "fix", "decouple", "closed", "ip_data", *ONLY_COMMANDS[1:]],
)
DESCRIBE = options_of(SiteOptions, MeshOptions, QualityOptions, without=["electrode_length"])
CONVERT = options_of(QualityOptions, without=["error", "error_floor", "keep_repeats"]) | {
    name: DESCRIBE[name] for name in ("drop_electrodes", "closed")
}
MESH = options_of(SiteOptions, MeshOptions, without=[*_REGIONS, "electrode_length"])
SIMULATE = (
    options_of(SiteOptions, MeshOptions, NoiseOptions, without=[*_REGIONS, "drop_electrodes"])
    | GROUPS
)
FORWARD = (
    options_of(SiteOptions, MeshOptions, without=["fix", "decouple", "drop_electrodes"]) | GROUPS
)
COMMANDS = options_of(CommandOptions)
DESIGN = options_of(DesignOptions) | {"channels": COMMANDS["channels"]}
SOUNDING = options_of(SoundingOptions)
SCHEME = options_of(SchemeOptions)
EXPORT = options_of(ExportOptions)
PLOT = options_of(PlotOptions)
PLOT_SURVEY = options_of(
    StyleOptions,
    SiteOptions,
    QualityOptions,
    without=[*_REGIONS, "electrode_length", "error", "error_floor"],
)
