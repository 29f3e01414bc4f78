"""The arithmetic that the largest parts of a run deliver, beside that of a product of matrices."""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import table, warm_up
from threadpoolctl import threadpool_limits

import parert
from parert.ert.forward import cut_sensitivity
from parert.inverse.problem.thinned import Thinned
from parert.linalg.cholesky import Cholesky
from parert.linalg.packed import PackedFactors
from parert.linalg.sources import SourceSolutions

# By part and precision: the operations, and the seconds.
TOTALS: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(2))


def count(owner: object, name: str, part: str, work: Callable[..., tuple[float, type]]) -> None:
    """Time a function's calls. ``work`` gives the operations and the precision of each."""
    original = getattr(owner, name)

    def counted(*arguments: object) -> object:
        started = time.perf_counter()
        result = original(*arguments)
        seconds = time.perf_counter() - started
        operations, precision = work(*arguments)
        if operations:
            TOTALS[part, np.dtype(precision).name] += operations, seconds
        return result

    setattr(owner, name, counted)


def front_sizes(fronts: object) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each front's own unknowns, and of those on its border."""
    return np.diff(fronts.starts).astype(float), np.array(list(map(len, fronts.borders)), float)


def factoring(solver: Cholesky, *_: object) -> tuple[float, type]:
    """Count the work of the factors of all fronts."""
    own, border = front_sizes(solver.fronts)
    return np.sum(own**3 / 3 + own**2 * border + own * border**2), float


def potentials(solved: SourceSolutions, front: int, sources: np.ndarray, *_: object) -> tuple:
    """Count the work of substituting backwards on one front."""
    own, below = solved._solver.factors[front]
    return len(sources) * (own.size + 2 * below.size), float


def rows(elements: np.ndarray, *others: np.ndarray) -> tuple[float, type]:
    """Count two differences and a product with its sum, for each of a cell's features."""
    return 4 * (elements.shape[1] - 1) * others[-1].size, others[-1].dtype


def block_width(block: np.ndarray) -> int:
    """Return the columns that count: single vectors are left out."""
    return block.shape[1] if block.shape[1] > 1 else 0


def product(thinned: Thinned, block: np.ndarray, *_: object) -> tuple[float, type]:
    """Count the work of a product with a block."""
    entries = sum(len(matrix[2]) for *_, matrix in thinned.pieces)
    return 2 * entries * block_width(block), block.dtype


def substitution(factors: PackedFactors, block: np.ndarray) -> tuple[float, type]:
    """Count the work of both substitutions."""
    own, border = front_sizes(factors._fronts)
    return np.sum(2 * own**2 + 4 * own * border) * block_width(block), block.dtype


def peak(precision: str) -> float:
    """Return the operations per second of BLAS on large square matrices."""
    matrix = np.ones((2000, 2000), precision)
    rounds = []
    for _ in range(3):
        started = time.perf_counter()
        np.matmul(matrix, matrix)
        rounds.append(time.perf_counter() - started)
    return 2 * len(matrix) ** 3 / min(rounds)


def main() -> None:
    """Invert a volume on one core, and print a row for each part."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("survey", type=Path, help="a volume that is too small for tiles")
    survey = parert.read_survey(parser.parse_args().survey)
    warm_up()
    count(Cholesky, "factor", "Cholesky factors", factoring)
    count(SourceSolutions, "on_front", "Potentials from those", potentials)
    count(cut_sensitivity, "subtract_sensitivities", "Rows of J", rows)
    count(Thinned, "add_product", "Products with the thinned J", product)
    count(Thinned, "transposed_product", "Products with the thinned J", product)
    count(PackedFactors, "substitute", "Solves with the prior", substitution)
    with threadpool_limits(1):
        started = time.perf_counter()
        parert.invert(survey, boundaries=0)
        whole = time.perf_counter() - started
        peaks = {precision: peak(precision) for _, precision in TOTALS}
    found = [
        {
            "part": part,
            "precision": precision,
            "of the time": f"{seconds / whole:.0%}",
            "Gflop/s": f"{operations / seconds / 1e9:.0f}",
            "of the peak": f"{operations / seconds / peaks[precision]:.0%}",
        }
        for (part, precision), (operations, seconds) in sorted(TOTALS.items())
    ]
    print(table(found), {name: f"{rate / 1e9:.0f} Gflop/s" for name, rate in peaks.items()})


if __name__ == "__main__":
    main()
