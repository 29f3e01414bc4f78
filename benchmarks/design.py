"""Designed surveys against dipole-dipole and Wenner together, which take twice their injections."""

import argparse

import numpy as np
from known_grounds import SITES, SPACING, Site
from measure import log_rms, table

import parert
from parert.ert.survey.injections import injections_of

ELECTRODES, NOISE = 48, 0.02
LINES = {
    name: site
    for name, site in SITES.items()
    if site.electrodes == ELECTRODES and not np.ptp(site.layout().electrodes[:, 2])
}


def error_of(scheme: parert.Survey, site: Site, seed: int) -> float:
    """Return the rms of ln(recovered / true), with no flags."""
    survey = parert.simulate(scheme, site.ground, noise=NOISE, seed=seed, quiet=True)
    points = site.imaged_zone()
    result = parert.invert(survey, no_appraisal=True, quiet=True)
    return log_rms(result.sample(points), site.truth(points))


def main() -> None:
    """Print a row for each scheme."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--seed", type=int, default=0, help="of the noise")
    arguments = parser.parse_args()
    usual = parert.make_scheme(["dipole-dipole", "wenner"], ELECTRODES, spacing=SPACING)
    schemes = {"dipole-dipole and Wenner": usual}
    for channels in arguments.channels:
        whole = len(injections_of(usual.readings, channels))
        name = f"{whole // 2} of {whole} injections, {channels} channel(s)"
        schemes[name] = parert.design(usual, injections=whole // 2, channels=channels)
    rows = []
    for name, scheme in schemes.items():
        errors = {ground: error_of(scheme, site, arguments.seed) for ground, site in LINES.items()}
        errors["geometric mean"] = np.exp(np.log(list(errors.values())).mean())
        shown = {ground: f"{error:.3f}" for ground, error in errors.items()}
        rows.append({"scheme": name, "readings": len(scheme.readings)} | shown)
    print(table(rows))


if __name__ == "__main__":
    main()
