"""The priors that are made of an H1 regulariser by changing its weights."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parert.inverse.evidence.smoothness import Flexibility, Smoothness, adapt_smoothness
from parert.inverse.problem.prior import GaussianPrior, Prior
from parert.inverse.problem.regulariser import Regulariser, as_regulariser
from parert.inverse.problem.tuning import Tuning
from parert.parallel.arrays import Floats
from parert.parallel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class SmoothPrior(Prior):
    """An H1 regulariser whose kind of smoothness the data may choose. Methods are collective.

    Attributes:
        given: The regulariser before they do. Its owner closes it.
        tuning: The constants of the method.
        flexibility: What the data may change, if anything.
        chosen: What they have chosen, if they have changed anything.
    """

    given: Regulariser
    tuning: Tuning
    flexibility: Flexibility | None = None
    chosen: Smoothness | None = None
    follows_model = False

    @property
    def smoothness(self) -> Smoothness:
        """The present kind of smoothness."""
        return self.chosen or Smoothness(looseness=np.ones(self.given.size))

    @cached_property
    def regulariser(self) -> Regulariser:
        """The regulariser with that smoothness. It lasts until ``release``."""
        if self.chosen and self.flexibility:
            return self.chosen.applied_to(self.given, self.flexibility)
        return self.given

    @contextmanager
    def quadratic_at(self, deviation: Floats) -> Iterator[GaussianPrior]:
        """Yield the regulariser, which is the same for every deviation."""
        yield self.regulariser

    def adapted(self, quadratic: GaussianPrior, fits: Callable[[], Floats]) -> "SmoothPrior":
        """Return the prior with a smoothness of greater evidence, or this one."""
        better = self.flexibility and self.better_smoothness(quadratic, fits())
        return replace(self, chosen=better) if better else self

    def better_smoothness(
        self, quadratic: GaussianPrior, sources: Floats, fits: int = 1
    ) -> Smoothness | None:
        """Return a smoothness of greater evidence, if any. See ``adapt_smoothness``."""
        assert self.flexibility
        present = self.smoothness
        regulariser = as_regulariser(quadratic)
        found = adapt_smoothness(present, self.flexibility, regulariser, sources, self.tuning, fits)
        return None if found is present else found

    def release(self) -> None:
        """Destroy the regulariser that the data have made, or the factors of the given one."""
        regulariser = vars(self).pop("regulariser", self.given)
        if regulariser is self.given:
            regulariser.release()
        else:
            regulariser.close()


class BlockyPrior(SmoothPrior):
    """Total variation, the integral of |grad u|, by iteratively reweighted least squares."""

    follows_model = True

    @contextmanager
    def quadratic_at(self, deviation: Floats) -> Iterator[GaussianPrior]:
        """Yield the regulariser with its weights divided by about |grad u| in each cell."""
        smooth = self.regulariser
        if smooth.order:
            raise InputError("a blocky model needs a regulariser of order 0")
        blocky = smooth.with_weights(smooth.weights * self._edge_weights(deviation)[:, None, None])
        yield blocky
        blocky.close()

    def _edge_weights(self, deviation: Floats) -> Floats:
        """Return about 1 / |grad u| in each cell, scaled to leave beta as it is."""
        grid = self.given.grid
        volumes = self.given.mesh.volumes
        squares = self.regulariser.squared_gradients(deviation)
        energy = grid.dot(volumes, squares)
        if not energy > 0:
            return np.ones(len(volumes))
        # The geometric mean by energy: neither the padding nor the size of the cells decides it.
        logarithms = np.log(np.maximum(squares, np.finfo(float).tiny))
        typical = np.exp(grid.dot(volumes * squares, logarithms) / energy)
        weights = (squares / typical + self.tuning.flat_gradient**2) ** -0.5
        return weights * (energy / grid.dot(volumes * squares, weights))
