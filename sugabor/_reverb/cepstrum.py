"""Measures how strongly a gather echoes at each lag, by its cepstrum.

Reverberation of strength R and period T adds a ripple of about -4 R cos(2 pi f T) to the log power
spectrum. The cepstrum, the inverse Fourier transform of log power, turns that ripple into a peak at
the lag T, whatever the level of the traces. Here it is scaled so that the peak's height is R:

    ripple(f)     = log_power(f) - smooth(f)
    cepstrum(lag) = -1/2 sum over f of weights(f) ripple(f) cos(2 pi f lag)

`smooth` is the part of the log power at short lags, which is the wavelet's. The `weights` sum to 1,
and favor frequencies that are strong and coherent from trace to trace, since noise does not ring.
T changes with offset and time, so there is a cepstrum for each of a few groups of adjacent traces
and a few long time gates, which overlap by about half.
"""

import numpy as np

from sugabor._kernel.arrays import Complex, Real, Samples
from sugabor._kernel.transform import fast_length

# Times are in seconds for seismic data, and are multiplied by timescale= for other bands.
SHORTEST_PERIOD = 0.05  # the Gabor operator itself resolves shorter ones
LONGEST_PERIOD = 0.45  # with longer ones, moveout separates a multiple from its primary
_GATE_LENGTH = 1.6  # longer gates measure R better, and follow T less closely
PERIODS_PER_GATE = 3  # at least, for the gate's taper to leave an echo beside its primary

_MAX_GROUPS = 8  # in a gather. More follow T more closely, but each is noisier
_MIN_GROUP_SIZE = 4  # the fewest traces whose coherence tells noise from signal
_OVERSAMPLING = 4  # lags for each sample, since a period lies between samples
# A frequency has half its weight at this fraction of the peak power. Less takes in more noise. More
# narrows the band, until the cepstrum's side lobes rival its peak.
_HALF_WEIGHT_POWER = 0.02
_RIPPLE_PER_R = 4  # in log power: two passes through the water, and power is amplitude squared

TINY = 1e-30  # keeps a dead gate from dividing by zero
_LEAST_POWER = 1e-14  # as a fraction of a gate's total, so that its logarithm is finite
_LEAST_COHERENCE = 1e-6  # so that the weights of a gate never sum to zero


class CepstrumMeter:
    """Measures one gather, before and after trial removals of its reverberation.

    The first measurement fixes the weights of the frequencies, so that later ones compare with it.
    """

    def __init__(self, shape: tuple[int, int], first: int, dt: float, timescale: float) -> None:
        """`shape` is (traces, ns), and `first` is the sample at which the first gate begins."""
        traces, ns = shape
        self._gate_samples = min(round(_GATE_LENGTH * timescale / dt), ns - first)
        gates = max(1, round(2 * (ns - first) / self._gate_samples) - 1)
        self._gate_starts = np.linspace(first, ns - self._gate_samples, gates).astype(np.intp)
        # In seconds after the first sample of the traces.
        self.gate_centers = (self._gate_starts + self._gate_samples / 2) * dt

        groups = int(np.clip(traces // _MIN_GROUP_SIZE, 1, _MAX_GROUPS))
        self.groups = np.array_split(np.arange(traces), groups)  # the rows of each

        longest = min(LONGEST_PERIOD * timescale, self._gate_samples * dt / PERIODS_PER_GATE)
        self.lags = np.arange(0, longest, dt / _OVERSAMPLING)  # in seconds

        # This window is 1 up to half the shortest period, and falls to 0 at that period.
        self._nfft = fast_length(self._gate_samples)
        fft_lags = np.abs(np.fft.fftfreq(self._nfft, 1 / self._nfft)) * dt
        in_periods = fft_lags / (SHORTEST_PERIOD * timescale)
        self._short_lags = np.clip(2 - 2 * in_periods, 0, 1).astype(np.float32)

        self._frequency_weights: Real | None = None  # (groups, gates, bins)
        # How much coherent signal each cepstrum rests on. Once measured, these sum to 1.
        self.gate_weights = np.ones((groups, gates))

    def _smoothed(self, spectra: Real | Complex) -> Complex:
        """Smooths over frequency, which is the last axis, by keeping only the short lags."""
        return np.fft.rfft(np.fft.irfft(spectra) * self._short_lags)

    def _coherence(self, spectra: Complex) -> Real:
        """The squared coherence of adjacent traces, (gates, bins), from (traces, gates, bins)."""
        if len(spectra) < 2:
            return np.ones(spectra.shape[1:])
        cross = spectra[1:] * spectra[:-1].conj()
        phasors = cross * (1 / (np.abs(cross) + TINY))
        by_pair = np.square(np.abs(self._smoothed(phasors)))
        return np.asarray(np.mean(by_pair, axis=0) + _LEAST_COHERENCE)

    def _spectra(self, data: Samples) -> Complex:
        """(traces, gates, bins)."""
        gates = [data[:, start : start + self._gate_samples] for start in self._gate_starts]
        gated = np.stack(gates, axis=1)
        # At a peak of 1, no amplitude that float32 holds can overflow or vanish when it is squared.
        peaks = np.abs(gated).max(axis=2, keepdims=True)
        gated /= np.where(peaks > 0, peaks, 1)
        # Differencing is a low cut, which keeps swell noise from setting the band.
        tapered = np.diff(gated) * np.hanning(self._gate_samples - 1).astype(np.float32)
        return np.fft.rfft(tapered, self._nfft, norm="forward")

    def _weights(self, spectra: Complex, smooth: Real) -> Real:
        """The weight of each frequency, (groups, gates, bins), before it is normalized."""
        coherence = np.array([self._coherence(spectra[rows]) for rows in self.groups])
        signal = np.exp(smooth) * coherence
        peak = signal.max(axis=2, keepdims=True)
        return np.asarray(coherence * signal / (signal + _HALF_WEIGHT_POWER * peak))

    def __call__(self, data: Samples) -> Real:
        """The cepstra of the traces, (traces, ns), as R at each lag: (groups, gates, lags)."""
        spectra = self._spectra(data)
        power = np.square(np.abs(spectra))
        by_trace = np.log(power / (power.sum(axis=2, keepdims=True) + TINY) + _LEAST_POWER)
        log_power = np.array([by_trace[rows].mean(axis=0, dtype=float) for rows in self.groups])
        smooth = self._smoothed(log_power).real
        if self._frequency_weights is None:
            weights = self._weights(spectra, smooth)
            self.gate_weights = weights.sum(axis=2) / weights.sum()
            self._frequency_weights = weights / weights.sum(axis=2, keepdims=True)
        weighted_ripple = (log_power - smooth) * self._frequency_weights
        length = _OVERSAMPLING * self._nfft
        cepstra = np.fft.irfft(weighted_ripple, length)[..., : len(self.lags)]
        return np.asarray(cepstra * (-length / _RIPPLE_PER_R))

    def side_lobe_reach(self) -> int:
        """How many lags a peak's side lobes extend: one period of the mean frequency measured."""
        assert self._frequency_weights is not None
        freqs = np.fft.rfftfreq(self._nfft)  # in cycles per sample
        mean = np.einsum("gt,gtf,f", self.gate_weights, self._frequency_weights, freqs)
        return min(round(_OVERSAMPLING / (mean + TINY)), len(self.lags))
