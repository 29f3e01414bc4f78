"""Exact potentials of a unit current at the surface, by the method of images."""

import numpy as np
import pytest


def two_layers(upper, thickness, lower):
    reflection = (lower - upper) / (lower + upper)
    images = np.arange(1, 400)[:, None]

    def potential(source, receiver):
        r = np.linalg.norm(source - receiver, axis=1)
        series = reflection**images / np.hypot(r, 2 * images * thickness)
        return upper / (2 * np.pi) * (1 / r + 2 * series.sum(axis=0))

    return potential


def vertical_contact(left, x, right):
    def potential(source, receiver):
        on_left = source[:, 0] < x
        own, other = np.where(on_left, left, right), np.where(on_left, right, left)
        reflection = (other - own) / (other + own)
        image = np.c_[2 * x - source[:, 0], source[:, 1:]]
        r = np.linalg.norm(source - receiver, axis=1)
        same_side = on_left == (receiver[:, 0] < x)
        r_image = np.where(same_side, np.linalg.norm(image - receiver, axis=1), r)
        return own / (2 * np.pi) * (1 / r + reflection / r_image)

    return potential


def buried_in_half_space(resistivity):
    def potential(source, receiver):
        direct = np.linalg.norm(source - receiver, axis=1)
        mirrored = np.linalg.norm(source * [1, 1, -1] - receiver, axis=1)
        return resistivity / (4 * np.pi) * (1 / direct + 1 / mirrored)

    return potential


def closed_cylinder(radius, height, blur=0.004):
    """For 1 ohm m, between points on the wall of a cylinder that stands on z = 0.

    The series in cos(m angle) cos(k z) converges once the source is a Gaussian, ``blur`` radii
    wide, which changes readings by its square over that of their distances.
    """
    orders = np.arange(int(5 / blur))
    k = np.pi / height * np.arange(1, int(5 / blur * height / (np.pi * radius)))
    x = k * radius
    # I_(m+1) / I_m by the recurrence downwards, which is stable.
    ratios = np.zeros((len(orders) + 1000, len(x)))
    for m in reversed(range(len(ratios) - 1)):
        ratios[m] = 1 / (2 * (m + 1) / x + ratios[m + 1])
    inverse_slopes = np.c_[np.r_[0, 1 / orders[1:]], 2 / (orders[:, None] + x * ratios[orders])]
    terms = inverse_slopes * np.where(orders, 2, 1)[:, None] / (2 * np.pi * height)
    terms *= np.exp(-(blur**2) * (orders[:, None] ** 2 + np.r_[0, x] ** 2) / 2)

    def potential(source, receiver):
        angles = np.arctan2(source[:, 1], source[:, 0]) - np.arctan2(receiver[:, 1], receiver[:, 0])
        along = np.cos(np.outer(source[:, 2], [0, *k])) * np.cos(np.outer(receiver[:, 2], [0, *k]))
        return ((np.cos(np.outer(angles, orders)) @ terms) * along).sum(axis=1)

    return potential


def resistances(survey, potential):
    total = np.zeros(len(survey.readings))
    for source, receiver, sign in ((0, 2, 1), (0, 3, -1), (1, 2, -1), (1, 3, 1)):
        pairs = survey.readings[:, [source, receiver]]
        near = (pairs >= 0).all(axis=1)
        total[near] += sign * potential(*survey.electrodes[pairs[near].T])
    return total


def assert_golden(eigenvalues, slack):
    """Check the paper's bounds on the spectrum with exact blocks."""
    phi = (1 + np.sqrt(5)) / 2
    negative, positive = eigenvalues[eigenvalues < 0], eigenvalues[eigenvalues > 0]
    assert len(negative) + len(positive) == len(eigenvalues)
    assert -1 - slack <= negative.min() <= negative.max() <= -1 / phi + slack
    assert 1 - slack <= positive.min() <= positive.max() <= phi + slack
    # The bounds are sharp, since most parameters are invisible to the data.
    assert (negative.max(), positive.max()) == pytest.approx((-1 / phi, phi), abs=slack)
