"""What IP costs, how it compares with pyGIMLi, and how accurate its models and phases are."""

import argparse
from pathlib import Path

import numpy as np
from measure import peer_figures, summary_of, table, timed

import parert

HERE = Path(__file__).parent
SCHLEIZ = "unified/gimli-schleizTDIP.dat"
# Each survey, and the file of its IP if that is another.
SURVEYS = {
    "ubc/century-46800POT.OBS": "ubc/century-46800IP.OBS",
    SCHLEIZ: None,
    "res3dinv/dcmatlab-gallery.dat": None,
}


def cost(arguments: argparse.Namespace) -> list[dict[str, object]]:
    """Time the same command without and with IP, in turn."""
    rows = []
    for name, second in SURVEYS.items():
        flags = ["--ip-data", arguments.data / second] if second else ["--ip"]
        rounds = [
            [summary_of("invert", arguments.data / name, *more) for more in ([], flags)]
            for _ in range(arguments.repeats)
        ]
        plain, both = np.median([[one["seconds"] for one in pair] for pair in rounds], axis=0)
        ip = rounds[0][1]["ip"]
        # Within one run, which the machine's changes of speed disturb less. Pictures are not in it.
        own = np.median([[one["ip"]["seconds"], one["seconds"]] for _, one in rounds], axis=0)
        rows.append(
            {"survey": Path(name).name, "values": ip["measurements"], "steps": len(ip["steps"])}
            | {"chi2": f"{ip['chi2']:.2f}", "seconds without": f"{plain:.1f}"}
            | {"with": f"{both:.1f}", "added": f"{both / plain - 1:.0%}"}
            | {"IP over the rest": f"{own[0] / (own[1] - own[0]):.0%}"}
        )
    return rows


def race(arguments: argparse.Namespace) -> list[dict[str, object]]:
    """Invert Schleiz with both programs. Neither appraises or draws."""
    path = arguments.data / SCHLEIZ
    log, seconds, _ = timed([arguments.peer_python, HERE / "run_pygimli_ip.py", path])
    peer = peer_figures(log)
    words = "invert", path, "--ip", "--no-appraisal", "--no-pictures"
    own = summary_of(*words)
    # One target serves both fits, so the errors of IP are scaled. A run may end 10% above it.
    scale = (peer["recounted"] / peer["chi2"]) ** 0.5
    error = f"{3 * scale:.3f}%+{scale:.3f}"
    equal = summary_of(*words, "--target-chi2", f"{peer['chi2'] / 1.1:.3f}", "--ip-error", error)
    results = {
        "pyGIMLi": (peer["chi2"], peer["recounted"], seconds),
        "parert, to that fit": (equal["chi2"], equal["ip"]["chi2"] * scale**2, equal["seconds"]),
        "parert, by default": (own["chi2"], own["ip"]["chi2"], own["seconds"]),
    }
    return [
        {"program": name, "chi2 of R": f"{r:.2f}", "of IP": f"{ip:.2f}", "seconds": f"{time:.1f}"}
        for name, (r, ip, time) in results.items()
    ]


def phases(arguments: argparse.Namespace) -> list[dict[str, object]]:
    """Compare the linear response with the exact one of two layers, one of them polarisable."""
    n, images = np.arange(1.0, 9), np.arange(1, 3000)[:, None]

    def dipoles(upper: complex, lower: complex, thickness: float) -> np.ndarray:
        def potential(r: np.ndarray) -> np.ndarray:
            reflections = ((lower - upper) / (lower + upper)) ** images
            return 1 / r + 2 * np.sum(reflections / np.hypot(r, 2 * images * thickness), axis=0)

        return np.asarray(upper * (potential(n) - 2 * potential(n + 1) + potential(n + 2)))

    rows = []
    for size in (30, 100, 300, 500, 800):
        phase_errors, size_errors = [], []
        for contrast in (0.1, 0.3, 1, 3, 10):
            for thickness in (0.25, 0.5, 1, 2):
                for turned in np.eye(2) * size / 1000:
                    resistivities = np.array([1, contrast])
                    plain = dipoles(*resistivities, thickness)
                    exact = dipoles(*resistivities * np.exp(1j * turned), thickness) / plain
                    nudged = dipoles(*resistivities * np.exp(1e-6 * turned), thickness) / plain
                    phase_errors.append(np.abs(np.log(nudged) / 1e-6 - np.angle(exact)).max())
                    size_errors.append(np.abs(np.abs(exact) - 1).max())
        worst = 1000 * max(phase_errors)
        rows.append(
            {"phase of the layer (mrad)": size, "worst reading (mrad)": f"{worst:.2g}"}
            | {"as a part": f"{worst / size:.2%}", "its resistance": f"{max(size_errors):.2%}"}
        )
    return rows


def known(arguments: argparse.Namespace) -> list[dict[str, object]]:
    """Invert two boxes, of which the chargeable one has no contrast in resistivity."""
    rows = []
    for name, electrodes, left, y in (
        ("line", 48, 26, (-np.inf, np.inf)),
        ("grid", (12, 8), 3, (4, 10)),
    ):
        scheme = parert.make_scheme(["dipole-dipole", "wenner"], electrodes, spacing=2)
        middle, width = (0 if name == "line" else 7), (12 if name == "line" else 6)
        for peak in (50, 400):
            where = {"y": y, "depth": (1, 5)}
            bodies = [
                parert.Box(100, x=(left, left + width), chargeability=peak, **where),
                parert.Box(15, x=(2 * left + 7, 2 * left + 7 + width), chargeability=5, **where),
            ]
            ground = parert.Ground(100, bodies, chargeability=5)
            survey = parert.simulate(scheme, ground, noise="2%", ip_noise="3%+0.3", quiet=True)
            result = parert.invert(survey, ip=True, no_appraisal=True, quiet=True)
            ip, depths = result.summary["ip"], (2, 3, 4)
            found = [
                result.sample(
                    [(np.mean(box.x), middle, -depth) for depth in depths], "chargeability"
                ).mean()
                for box in bodies
            ]
            rows.append(
                {"survey": name, "negative values": ip["negative"], "chi2": f"{ip['chi2']:.2f}"}
                | {"true": peak, "found": f"{found[0]:.0f}", "in the conductor": f"{found[1]:.1f}"}
            )
    return rows


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, race, phases, known)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path, help="the folder of the surveys, for cost and race")
    parser.add_argument("--peer-python", help="a Python that has pyGIMLi, for race")
    parser.add_argument("--repeats", type=int, default=3)
    chosen = parser.parse_args()
    print(table(parts[chosen.part](chosen)))
