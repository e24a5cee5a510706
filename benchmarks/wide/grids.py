"""What the workloads on images and grids share."""

import numpy as np


def discs(rng, rows, columns, count=12):
    """Grey discs on a black ground."""
    (i, j), image = np.ogrid[:rows, :columns], np.zeros((rows, columns))
    for down, across, radius, grey in rng.uniform([0, 0, 0.03, 0.2], [1, 1, 0.2, 1], (count, 4)):
        image[np.hypot(i - down * rows, j - across * columns) < radius * rows] = grey
    return image


def differences(image):
    """Forward differences down and across, which are zero at the far edges."""
    steps = np.zeros((2, *image.shape))
    steps[0, :-1], steps[1, :, :-1] = np.diff(image, axis=0), np.diff(image, axis=1)
    return steps


def differences_transposed(steps):
    """The transpose of `differences`, for steps that are zero at the far edges."""
    image = -steps.sum(0)
    image[1:] += steps[0, :-1]
    image[:, 1:] += steps[1, :, :-1]
    return image
