"""Burg (maximum-entropy) spectra of many segments at once."""

import numpy as np

from sugabor._kernel.arrays import Real, Samples


def burg_magnitude(segments: Samples, order: int, nfft: int) -> Real:
    """Magnitudes, (..., bins), on the scale of an orthonormal FFT of the zero-padded segments."""
    order = min(order, segments.shape[-1] // 2)
    coefficients = np.zeros((*segments.shape[:-1], nfft), np.float32)
    coefficients[..., 0] = 1
    error = np.vecdot(segments, segments)
    forward = backward = segments
    for stage in range(1, order + 1):
        forward, backward = forward[..., 1:], backward[..., :-1]
        power = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        reflection = -2 * np.vecdot(forward, backward) / (power + 1e-30)
        reflection = np.clip(reflection, -0.999999, 0.999999)
        error *= 1 - reflection**2
        k = reflection[..., None]
        coefficients[..., : stage + 1] += k * coefficients[..., stage::-1]
        if stage < order:
            forward, backward = forward + k * backward, backward + k * forward
    response = np.abs(np.fft.rfft(coefficients, norm="ortho"))
    return np.asarray(np.sqrt(error)[..., None] / (nfft * response + 1e-6))
