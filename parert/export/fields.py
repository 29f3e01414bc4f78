"""The values of a result's cells, as they are exported."""

import numpy as np

from parert.ert.posterior.appraisal import LEAST_SUPPORT
from parert.io.stored import StoredResult
from parert.options.export import ExportOptions
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError
from parert.plot.quantities import NORMALISED, cell_values, quantities_of

# The values that --blank takes out, by the field that supports them.
_SUPPORTED = {
    "support": ("resistivity", "ratio"),
    "ip_support": ("chargeability", "phase", NORMALISED),
}


def exported_fields(result: StoredResult, options: ExportOptions) -> dict[str, Floats]:
    """Return them by name, with NaN where --blank finds no support."""
    fields = dict(result.fields)
    if NORMALISED in quantities_of(fields):
        fields[NORMALISED] = cell_values(fields, NORMALISED)
    if not options.blank:
        return fields
    if "support" not in fields:
        raise InputError("--blank needs the appraisal, which this result lacks")
    for support, names in _SUPPORTED.items():
        for name in fields.keys() & names if support in fields else ():
            fields[name] = np.where(fields[support] < LEAST_SUPPORT, np.nan, fields[name])
    return fields
