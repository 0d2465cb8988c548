"""Burg (maximum-entropy) spectra of many windowed segments at once, for spectrum=burg.

Burg's recursion builds a prediction-error filter one coefficient at a time. Each stage takes the
reflection coefficient that minimizes the forward and the backward prediction errors together:

    reflection = -2 sum(forward * backward) / sum(forward ** 2 + backward ** 2)

The filter whitens the segment, so the segment's magnitude spectrum is proportional to
sqrt(error_energy) / |FFT(error_filter)|. A short filter gives a smooth spectrum.
"""

import numpy as np

from sugabor._kernel.arrays import Real, Samples

_LARGEST_REFLECTION = 0.999999  # under 1, so the filter stays minimum phase and the error positive
_LEAST_ENERGY = 1e-30  # keeps a segment of zeros from dividing by zero
_LEAST_RESPONSE = 1e-6  # keeps the spectrum finite at a zero of the filter


def burg_magnitude(segments: Samples, order: int, nfft: int) -> Real:
    """The magnitude spectra, (..., bins), of (..., samples), from filters of `order` coefficients.

    They are on the scale of an orthonormal FFT of the segments, padded with zeros to `nfft`.
    """
    order = min(order, segments.shape[-1] // 2)
    error_filter = np.zeros((*segments.shape[:-1], nfft), np.float32)
    error_filter[..., 0] = 1
    error_energy = np.vecdot(segments, segments)
    forward = backward = segments
    for stage in range(1, order + 1):
        forward = forward[..., 1:]
        backward = backward[..., :-1]
        energy = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        reflection = -2 * np.vecdot(forward, backward) / (energy + _LEAST_ENERGY)
        reflection = np.clip(reflection, -_LARGEST_REFLECTION, _LARGEST_REFLECTION)
        error_energy *= 1 - reflection**2
        reflection = reflection[..., None]
        error_filter[..., : stage + 1] += reflection * error_filter[..., stage::-1]
        if stage < order:
            next_forward = forward + reflection * backward
            backward = backward + reflection * forward
            forward = next_forward
    response = np.abs(np.fft.rfft(error_filter, norm="ortho"))
    return np.asarray(np.sqrt(error_energy)[..., None] / (nfft * response + _LEAST_RESPONSE))
