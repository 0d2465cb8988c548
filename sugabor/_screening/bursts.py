"""Finds spikes, bursts and noise that sets in late, and tells them from strong arrivals.

A wave that has come through the earth and an anti-alias filter is not white, and it is no richer in
high frequencies than the arrivals before it. So a segment that is far louder than its background is
damage if it is white. It is also damage if it comes after the trace's onset, and is either too rich
in high frequencies or too loud to be a reflection.

`segments.py` defines power and roughness. Richness here is their ratio, roughness / power.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sugabor._kernel.arrays import Index, Mask, Real, Samples
from sugabor._screening.segments import Segments

# A segment is a suspect at this many times the roughness of its background. Less finds weaker
# spikes, and spends time on strong reflections.
_SUSPECT_RATIO = 25.0
# One that is too rich in high frequencies, but not white, is damage at this many times that
# roughness, if it also has half as many times the background's power.
_RICH_BURST_RATIO = 150.0
_ANY_BURST_RATIO = 4e3  # times the background's power: damage, whatever its spectrum
_RICHER = 2.5  # times the signal's richness, which no later reflection reaches
_LEAST_RICHNESS = 0.7  # of a burst. Less also takes the late, high part of a guided wave.
# The background is what is left without any peak that is narrower than a quarter of the trace, or
# than this many segments.
_LEAST_PEAK_WIDTH = 3
# A loud segment is the trace's onset if its background is this many times rougher than any up to
# `_ONSET_LEAD` segments before it.
_ONSET_RATIO = 3.0
_ONSET_LEAD = 3
_TINY_POWER = 1e-36  # keeps a division by zero finite in float32

# The fourth difference has the coefficients 1, -4, 6, -4, 1, whose squares sum to 70, so it raises
# the power of white noise 70 times. Samples count as white if they reach this fraction of that.
# Less also takes signal that was sampled coarsely.
_WHITE_NOISE_GAIN = 70
_WHITE_FRACTION = 0.55
_TAPER = 8  # samples at each end of that test, since an abrupt end is itself broadband

# A spike's samples are this many times the background's rms difference away from a running median
# of this length.
_SPIKE_RATIO = 6
_MEDIAN_LENGTH = 9
_LONGEST_SPIKE = 8  # samples
_ORDER = 12  # of the prediction filter that interpolates them
_CONTEXT = 4 * _ORDER  # samples on each side of the damage, from which that filter is designed
# Singular values below these fractions of the largest are dropped, in designing the filter and in
# solving for the samples.
_FILTER_CUTOFF = 1e-5
_SAMPLE_CUTOFF = 1e-3

# Where late noise sets in, roughness rises this many times. Less also takes a change of geology.
_NOISE_STEP = 8.0
_NOISE_RICHER = 0.6 * _RICHER  # times the richness of the roughest segment ahead of the noise
_SIGNAL_DECAY = 3  # roughness that falls this many times from its first third to its last is signal


def loud_damage(data: Samples, segments: Segments) -> Iterator[tuple[int, int, int, float]]:
    """Each spike or burst in (traces, ns), as a run of whole segments.

    Yields its row, its first sample, the sample after its last, and the background's roughness.
    """
    roughness = segments.roughness
    power = segments.power
    width = max(_LEAST_PEAK_WIDTH, len(power) // 4)
    background_roughness = _without_narrow_peaks(roughness, width)
    # A real arrival has a coda, so its power is compared with that of nearer segments.
    background_power = _without_narrow_peaks(power, max(_LEAST_PEAK_WIDTH, width // 2))
    loud = roughness > _SUSPECT_RATIO * background_roughness
    loud |= power > _ANY_BURST_RATIO * background_power
    loud &= background_roughness > 0
    if not loud.any():
        return
    has_background = np.count_nonzero(power, axis=0) > 2 * width
    rows = np.flatnonzero(loud.any(axis=0) & has_background)

    # From here on, the arrays are (segments, suspect traces).
    roughness = roughness[:, rows]
    power = power[:, rows]
    background_roughness = background_roughness[:, rows]
    background_power = background_power[:, rows]
    loud = loud[:, rows]

    roughest_so_far = np.maximum.accumulate(background_roughness * ~loud, axis=0)
    earlier = np.zeros_like(roughest_so_far)
    earlier[_ONSET_LEAD:] = roughest_so_far[:-_ONSET_LEAD]
    after_onset = loud & (_ONSET_RATIO * earlier > background_roughness)

    signal = ~after_onset
    signal_richness = (roughness * signal).sum(axis=0) / (
        (power * signal).sum(axis=0) + _TINY_POWER
    )
    too_rich = roughness > np.maximum(_RICHER * signal_richness, _LEAST_RICHNESS) * power
    too_rich &= roughness > _RICH_BURST_RATIO * background_roughness
    power_ratio = np.where(too_rich, _RICH_BURST_RATIO / 2, _ANY_BURST_RATIO)
    damaged = np.asarray(after_onset & (power > power_ratio * background_power))

    # White noise has a richness of 2, so only segments with more than 1 are tested for it.
    segment, suspect = np.nonzero(loud & (roughness > power))
    samples = segments.begins[segment, None] + np.arange(-_TAPER, segments.length + _TAPER)
    inside = (samples >= 0) & (samples < segments.ns)
    damaged[segment, suspect] |= _is_white(data[rows[suspect, None], samples * inside] * inside)

    for column in np.flatnonzero(damaged.any(axis=0)):
        edges = np.flatnonzero(np.diff(damaged[:, column], prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2):
            begin = int(segments.begins[first])
            end = int(segments.begins[stop - 1]) + segments.length
            yield (
                int(rows[column]),
                begin,
                end,
                float(background_roughness[first:stop, column].max()),
            )


def interpolate_spike(trace: Samples, begin: int, end: int, background: float) -> int | None:
    """If a few samples are all that is wrong in `trace[begin:end]`, interpolate them in place.

    `background` is the roughness around them. Returns the first such sample; or None, with the
    trace unchanged, if the damage is more than a spike.
    """
    start = max(begin - _CONTEXT, 0)
    stop = min(end + _CONTEXT, len(trace))
    excerpt = trace[start:stop].astype(float)
    damage = slice(begin - start, end - start)

    half = _MEDIAN_LENGTH // 2
    around = sliding_window_view(np.pad(excerpt, half, "reflect"), _MEDIAN_LENGTH)
    deviation = np.abs(excerpt - np.sort(around, axis=1)[:, half])
    deviation[: max(damage.start - 1, 0)] = 0
    deviation[damage.stop + 1 :] = 0
    spike = np.flatnonzero(deviation > _SPIKE_RATIO * np.sqrt(background))
    if not 0 < len(spike) <= _LONGEST_SPIKE:
        return None

    _interpolate(excerpt, spike)
    roughness_left = np.mean(np.diff(excerpt[damage]) ** 2)
    if roughness_left > _SUSPECT_RATIO / 2 * background:
        return None
    trace[start:stop] = excerpt
    return start + int(spike[0])


def late_noise(data: Samples, segments: Segments) -> Iterator[tuple[int, int]]:
    """Each row of (traces, ns) in which noise sets in and stays, and the sample where it does.

    Such noise shows as a step in roughness that lasts to the end of the trace. It is sought from a
    fifth of the trace up to its last tenth.
    """
    roughness = segments.roughness
    count = len(roughness)
    first = max(count // 5, 3)
    # The least roughness from each segment to the end, without mutes and segments that they cut.
    least_after = np.where(roughness[first:] > 0, roughness[first:], np.inf)
    least_after[:-1][np.isinf(least_after[1:])] = np.inf
    for k in reversed(range(len(least_after) - 1)):
        np.minimum(least_after[k], least_after[k + 1], out=least_after[k])
    # The step may lie within the segment just before, so the two before that one are compared.
    before = np.maximum(roughness[first - 2 : -2], roughness[first - 3 : -3])
    steps: Mask = (least_after > _NOISE_STEP * before) & (before > 0) & (least_after < np.inf)
    steps[-max(count // 10, 2) :] = False

    for row in np.flatnonzero(steps.any(axis=0)).tolist():
        step = first + int(steps[:, row].argmax())
        trace_roughness = roughness[:, row]
        trace_power = segments.power[:, row]
        after = trace_roughness[step:]
        after = after[after > 0]
        third = max(len(after) // 3, 1)
        if after[:third].mean() > _SIGNAL_DECAY * after[-third - 1 :].mean():
            continue
        # It is noise if it is white, or if it is richer than a signal that had already decayed.
        peak = trace_roughness[: step - 1].argmax()
        richness = after.sum() / trace_power[step:].sum()
        richer = richness > _NOISE_RICHER * trace_roughness[peak] / trace_power[peak]
        decayed = trace_roughness[peak] > _NOISE_STEP * before[step - first, row]
        if (richer and decayed) or _is_white(data[row, None, segments.begins[step] :])[0]:
            yield row, int(segments.begins[step - 1])


def _without_narrow_peaks(values: Real, width: int) -> Real:
    """The values, (segments, traces), with every peak narrower than `width` segments cut off.

    This is a running minimum followed by a running maximum, or a morphological opening. Each is
    built up from pairs, with a lag that doubles until `width` segments are covered.
    """
    lags = []
    covered = 1
    while covered < width:
        lags.append(min(covered, width - covered))
        covered += lags[-1]

    # A single quiet segment must not set the background, so each is first paired with the last.
    level = values.copy()
    np.maximum(values[1:], values[:-1], out=level[1:])
    for lag in lags:
        level = np.minimum(level[lag:], level[:-lag])
    for lag in lags:
        longer = np.concatenate([level, np.zeros((lag, level.shape[1]), np.float32)])
        np.maximum(longer[lag:], level, out=longer[lag:])
        level = longer
    return level


def _is_white(samples: Real) -> Mask:
    """Whether each row of `samples` has about as much power near Nyquist as white noise has."""
    index = np.arange(samples.shape[1])
    from_nearer_end = np.minimum(index, index[::-1]) + 1
    tapered = samples * np.minimum(from_nearer_end / _TAPER, 1)
    fourth_difference = np.diff(tapered, 4)
    least_energy = _WHITE_FRACTION * _WHITE_NOISE_GAIN * np.vecdot(tapered, tapered)
    return np.asarray(np.vecdot(fourth_difference, fourth_difference) > least_energy)


def _interpolate(trace: Real, missing: Index) -> None:
    """Give the `missing` samples the values that the samples around them predict best, in place.

    A prediction-error filter is designed on the other samples, and the missing ones are then chosen
    to make its output least. If there are too few others, they are set to zero.
    """
    trace[missing] = 0
    # Each row of `lagged` holds the samples that the filter covers at one position. `impulses` has
    # the same rows for a unit impulse at each missing sample.
    lagged = sliding_window_view(np.pad(trace, _ORDER), _ORDER + 1)
    impulses = np.zeros((len(missing), len(trace) + 2 * _ORDER))
    impulses[np.arange(len(missing)), missing + _ORDER] = 1
    impulses = sliding_window_view(impulses, _ORDER + 1, axis=1)

    complete = np.asarray(~impulses.any(axis=(0, 2)))
    complete[:_ORDER] = False
    complete[-_ORDER:] = False
    if complete.sum() <= 2 * _ORDER:
        return
    known = lagged[complete]
    prediction = np.linalg.lstsq(known[:, :-1], known[:, -1], _FILTER_CUTOFF)[0]
    error_filter = np.append(-prediction, 1)

    inside = slice(_ORDER, len(trace))
    errors = (lagged @ error_filter)[inside]
    responses = (impulses @ error_filter).T[inside]
    trace[missing] = -np.linalg.lstsq(responses, errors, _SAMPLE_CUTOFF)[0]
