"""Whether a frame's change lies where the focus has gathered it, or at its mirror image.

Some layouts of sensors read nearly the same from both, and no step leads from one to the other. So
once a window has settled, the evidence of each frame is compared for the two.
"""

from dataclasses import dataclass

import numpy as np

from parert.inverse.evidence.maximum import Evidence
from parert.inverse.problem.gram import Gram
from parert.inverse.problem.linearisation import Point
from parert.inverse.problem.tuning import Tuning
from parert.inverse.series.focus import Focus
from parert.inverse.series.frame_gram import frame_gram
from parert.inverse.series.frames import Frames
from parert.inverse.series.window import UNKNOWN, SeriesEstimates, Window
from parert.parallel.arrays import Flags, Floats

# The limits on a frame's own beta and noise, as multiples of the window's.
_BETAS, _NOISES = (0.1, 100.0), (0.3, np.inf)
_BETAS_TRIED = 25


def with_neighbours(odds: Floats, prices: Floats) -> Floats:
    """Return the odds of each frame in a chain where each change of side has its price."""
    before, after = np.zeros((2, len(odds)))
    for frame in range(1, len(odds)):
        earlier, later = prices[frame - 1], prices[-frame]
        before[frame] = np.clip(odds[frame - 1] + before[frame - 1], -earlier, earlier)
        after[-frame - 1] = np.clip(odds[-frame] + after[-frame], -later, later)
    pooled: Floats = before + odds + after
    return pooled


@dataclass(frozen=True, kw_only=True)
class SettledWindow:
    """A window whose steps have settled. Every method is collective.

    Attributes:
        frames: Its frames, whose ``focusing`` has a mirror.
        window: Their data.
        found: What the steps have estimated.
        point: The changes that they have found.
        tuning: The constants of the method.
    """

    frames: Frames
    window: Window
    found: SeriesEstimates
    point: Point
    tuning: Tuning

    def odds_of(self, images: Floats, focus: Focus, focus_of_images: Focus) -> Floats:
        """Return how 2 ln(evidence) rises for each frame's image, or -inf if it is no rival."""
        frames, changes = self.frames, self.point.model
        assert frames.focusing and frames.focusing.mirror
        predicted = frames.predict(images)
        apartness = frames.focusing.apartness(frames.grid, changes, images, self.tuning)
        has_left = frames.focusing.have_left(frames.grid, changes, self.tuning)
        is_rival = apartness > np.where(has_left, 0, self.tuning.other_body)
        is_rival &= frames.grid.world.bcast(self._reads_alike(predicted))

        def odds(frame: int) -> Floats:
            if not is_rival[frame]:
                return np.zeros(1)
            own = self._cost(frame, changes, self.point.predicted, focus)
            return np.array([own - self._cost(frame, images, predicted, focus_of_images)])

        of_frames = frames.grid.world.bcast(frames.columns(1, odds)[0])
        # The image of a change that has left by itself only lacks a faint second body.
        of_frames += has_left * self.tuning.second_body_price
        # A body that overlaps its image is passing the mirror, and may go on to either side.
        prices = self.tuning.decisive_odds * (apartness[:-1] * apartness[1:]) ** 2
        # A side in one plane says nothing of the side in another.
        normals = frames.focusing.mirror.normals(changes)
        prices *= np.maximum(np.sum(normals[:-1] * normals[1:], axis=1), 0)
        return np.where(is_rival, with_neighbours(of_frames, prices), -np.inf)

    def _reads_alike(self, predicted: Floats) -> Flags:
        """Flag the frames whose data an image changes by only a small part of their signal."""
        is_sound = self.found.is_sound
        differences, signals = (
            np.linalg.norm(np.where(is_sound, one, 0) / self.found.noise, axis=0)
            for one in (predicted - self.point.predicted, self.window.gained)
        )
        return np.asarray(differences < self.tuning.alike_image * signals)

    def _cost(self, frame: int, changes: Floats, predicted: Floats, focus: Focus) -> float:
        """Return -2 ln(evidence) of one frame, linearised at its change. Collective in a group."""
        frames, found, offsets = self.frames, self.found, self.window.offsets
        # The window's own offsets would favour the changes with which they were found.
        is_known = np.minimum(offsets.counts, found.offsets.counts) > UNKNOWN
        is_used = found.is_sound[:, frame] & is_known
        misses = self.window.observed[:, frame] - predicted[:, frame] - offsets.values
        units, factors = found.noise[:, frame], focus.of_frames[:, frame]
        least_beta, most_beta = found.frame_beta * np.array(_BETAS)
        model = frames.bases[:, frame] + changes[:, frame]
        (jacobian,) = frames.focused(model, units, self.tuning.negligible * least_beta, [factors])
        signal = frame_gram(Gram(jacobian, frames.prior), frames.tiles, units, self.tuning)
        signal.grow_for(least_beta)
        spectrum = signal.spectrum(is_used.astype(float))
        data = np.where(is_used, misses / units + jacobian.matvec(changes[:, frame] / factors), 0)
        squares = spectrum.project(data[:, None]) ** 2

        def terms(betas: Floats) -> tuple[Floats, Floats]:
            values = spectrum.values[:, None]
            explained = np.sum(squares / (betas + values), axis=0)
            return data @ data - explained, np.log1p(values / betas).sum(axis=0)

        evidence = Evidence(
            count=max(int(is_used.sum()), 1), noise_limits=_NOISES, beta_limits=(1e-100, 1e100)
        )
        return evidence.maximum(terms, np.geomspace(least_beta, most_beta, _BETAS_TRIED)).cost
