/* The inner loops, compiled. numpy does the same work where this file could not be built.
 *
 * Python calls them through ctypes, which releases its lock. `loops.py` checks every shape, and
 * says what each loop returns. `lanes.h` has the vector arithmetic and the FFT.
 *
 * Arrays are in C order. A `stride` is the number of floats from one trace to the next. A segment
 * is one window of one trace; segments are numbered trace by trace, and done eight at a time. The
 * FFT's length is 2 * half, so a spectrum has half + 1 bins.
 */
#include <Python.h>

#include "lanes.h"

#ifndef SUFFIXED /* `avx2.c` includes this file, for a second set of loops under other names */
#define SUFFIXED(name) name

/* The module is empty. It exists so that the library is built and installed as an extension. */
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_loops"};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&module); }
#endif

#define LOOP(name) __attribute__((visibility("default"))) void SUFFIXED(name)

typedef Py_ssize_t size;

#define CACHE_LINE 64             /* bytes */
#define WITHOUT_SIGN 0x7fffffff   /* the bits of a float's absolute value */
#define LARGEST_POWER_OF_TWO 126  /* a float holds 2 to this power, and its inverse */
#define TINY 1e-30f               /* keeps a division by zero finite */
#define LARGEST_BURST_RATIO 1e3f  /* keeps its fourth power within a float's range */
#define SOFTPLUS_FLOOR -20        /* e to this power is below a float's precision beside 1 */

/* The first vector of a work array that begins a cache line. */
INLINE vec *aligned(float *work) {
    return (vec *)(((size_t)work + CACHE_LINE - 1) & ~(size_t)(CACHE_LINE - 1));
}

/* The largest absolute value of `ns` samples. Positive floats sort as their bits do. */
INLINE float peak_of(const float *x, size ns) {
    ivec largest = {0};
    size k = 0;
    for (; k + LANES <= ns; k += LANES) {
        ivec bits = (ivec)VEC_AT(x + k) & WITHOUT_SIGN;
        largest = (ivec)where(bits > largest, (vec)bits, (vec)largest);
    }
    float peak = 0;
    for (; k < ns; k++)
        if (fabsf(x[k]) > peak) peak = fabsf(x[k]);
    for (int i = 0; i < LANES; i++)
        if (((vec)largest)[i] > peak) peak = ((vec)largest)[i];
    return peak;
}

/* Copies the listed `rows` of `data` into `padded`, (traces, width), each among zeros from its
 * shift on, and divided by 2 ** exponent. `ends`, (traces, 2), gets the first and the last sample
 * that is not zero.
 */
LOOP(lay)(const float *data, size stride, const size *rows, const size *shifts, size traces,
          size ns, float *padded, size width, int *exponents, size *ends) {
    for (size t = 0; t < traces; t++) {
        const float *trace = data + rows[t] * stride;
        float peak = peak_of(trace, ns);
        int exponent;
        frexpf(peak, &exponent);
        if (exponent < -LARGEST_POWER_OF_TWO) exponent = -LARGEST_POWER_OF_TWO;
        if (exponent > LARGEST_POWER_OF_TWO) exponent = LARGEST_POWER_OF_TWO;
        exponents[t] = exponent;

        float factor = ldexpf(1, -exponent);
        float *row = padded + t * width;
        float *copy = row + shifts[t];
        memset(row, 0, shifts[t] * sizeof(float));
        for (size k = 0; k < ns; k++) copy[k] = trace[k] * factor;
        memset(copy + ns, 0, (width - shifts[t] - ns) * sizeof(float));

        size first = 0;
        size last = ns - 1;
        while (peak > 0 && trace[first] == 0) first++;
        while (peak > 0 && trace[last] == 0) last--;
        ends[2 * t] = first;
        ends[2 * t + 1] = last;
    }
}

/* The forward Gabor transform. Each trace has `windows` segments of `length` samples, `apart`
 * samples apart. `spectrum` is complex, and it and `magnitude` are (traces, windows, half + 1).
 * Only the first `filled` windows of each trace are done.
 */
LOOP(forward)(float *padded, size stride, size traces, size windows, size filled, size apart,
              const float *window, size length, size half, const float *roots, float *spectrum,
              float *magnitude, float *work) {
    size bins = half + 1;
    size segments = traces * filled;
    vec *x = aligned(work);
    vec *spare = x + 2 * bins;
    float scale = 0.5f / sqrtf(2 * half); /* makes `real_fft` orthonormal */
    for (size first = 0; first < segments; first += LANES) {
        float *samples[LANES], *spectra[LANES], *magnitudes[LANES];
        for (int i = 0; i < LANES; i++) {
            /* Lanes beyond the last segment repeat it. */
            size segment = first + i < segments ? first + i : segments - 1;
            size trace = segment / filled;
            size number = segment % filled;
            samples[i] = padded + trace * stride + number * apart;
            spectra[i] = spectrum + 2 * bins * (trace * windows + number);
            magnitudes[i] = magnitude + bins * (trace * windows + number);
        }
        rows_to_lanes(x, samples, length);
        for (size k = 0; k < length; k++) x[k] *= window[k] * scale;
        for (size k = length; k < 2 * half; k++) x[k] = ALL(0);
        cvec *z = real_fft((cvec *)x, (cvec *)spare, half, roots);
        lanes_to_rows(spectra, (vec *)z, 2 * bins);

        vec *absolute = (vec *)z == x ? spare : x; /* whichever does not hold the spectrum */
        for (size k = 0; k < bins; k++) absolute[k] = square_root(power(z[k]));
        lanes_to_rows(magnitudes, absolute, bins);
    }
}

/* The arguments of `filter`. `_Filtering` in `loops.py` has the same fields in the same order. */
typedef struct {
    size traces;
    size windows; /* of each trace */
    size filled;  /* of those, the first so many; the rest are all zero, and are skipped */
    size half;
    size knots;
    size length;                    /* of a window, in samples; it is even */
    size hop;                       /* samples from one window to the next */
    size one_design;                /* whether all the traces use the first trace's design */
    float *spectrum;                /* (traces, windows, bins), complex */
    float *gain;                    /* (traces or 1, windows, knots): the log amplitude */
    float *min_phase_gain;          /* likewise: that whose minimum phase to take; or NULL */
    float *delay;                   /* (traces or 1, windows), in s; or NULL */
    float *fixed;                   /* (windows, bins), complex: band-pass and color; or NULL */
    const int *lower_knot;          /* (bins,): the knot at or below each bin */
    const float *upper_weight;      /* (bins,): the weight of the next knot, from 0 to 1 */
    const float *phase_matrix;      /* (knots, bins rounded up to a multiple of LANES) */
    const float *angular_frequency; /* (bins,), in radians per s */
    const float *roots;             /* of unity, for the FFT */
    const float *window;            /* (length,): the synthesis window */
    const char *cut;                /* (traces, windows): where bursts are damped; or NULL */
    float burst;                    /* times a window's level, at which a frequency is halved */
    float *frames;                  /* (traces, width): receives the sum of the windows */
    size width;
    float *work;
} Filtering;

/* phase = log_amplitude @ matrix, where the matrix is (knots, columns). */
INLINE void minimum_phase(vec *phase, const vec *log_amplitude, const float *matrix, size knots,
                          size columns) {
    for (size k = 0; k < columns; k += LANES) {
        vec sums[LANES] = {0};
        for (size j = 0; j < knots; j++)
            for (int i = 0; i < LANES; i++)
                sums[i] += log_amplitude[j] * matrix[j * columns + k + i];
        for (int i = 0; i < LANES; i++) phase[k + i] = sums[i];
    }
}

/* In the lanes that are `cut`, damps the frequencies of the filtered spectrum `z` that stand far
 * above its level, as `sugabor/_kernel/cuts.py` explains:
 *
 *     level = sum(input_power * |z|) / sum(input_power)
 *     z    /= 1 + (|z| / (burst * level)) ** 4
 *
 * `magnitude` is room for `bins` vectors.
 */
INLINE void damp_bursts(cvec *z, const vec *input_power, vec *magnitude, size bins, ivec cut,
                        float burst) {
    vec weighted_sum = {0};
    vec total_power = ALL(TINY);
    for (size k = 0; k < bins; k++) {
        magnitude[k] = square_root(power(z[k]));
        weighted_sum += input_power[k] * magnitude[k];
        total_power += input_power[k];
    }
    vec inverse_limit = where(cut, 1 / (burst * weighted_sum / total_power + TINY), ALL(0));
    for (size k = 0; k < bins; k++) {
        vec ratio = minimum(magnitude[k] * inverse_limit, ALL(LARGEST_BURST_RATIO));
        vec damping = 1 / (1 + (ratio * ratio) * (ratio * ratio));
        z[k].re *= damping;
        z[k].im *= damping;
    }
}

/* Multiplies each segment's spectrum by its operator,
 *
 *     exp(gain + i (minimum phase of min_phase_gain - angular_frequency * delay)) * fixed,
 *
 * transforms it back, applies the synthesis window, and adds it into its trace's frame.
 */
LOOP(filter)(const Filtering *arguments) {
    const Filtering job = *arguments;
    size bins = job.half + 1;
    size padded_bins = (bins + LANES - 1) / LANES * LANES;
    size segments = job.traces * job.filled;
    float scale = 1 / sqrtf(2 * job.half); /* makes `inverse_real_fft` orthonormal */

    /* The work array, in order. */
    cvec *z = (cvec *)aligned(job.work);
    cvec *spare = z + bins;
    vec *input_power = (vec *)(spare + bins);
    vec *phase = input_power + bins;
    vec *at_knots = phase + padded_bins;
    float *output_rows = (float *)(at_knots + job.knots);

    for (size first = 0; first < segments; first += LANES) {
        /* Find each lane's inputs. Lanes beyond the last segment repeat it. */
        float *spectrum[LANES], *gain[LANES], *min_phase_gain[LANES], *fixed[LANES], *output[LANES];
        vec delay = {0};
        ivec cut = {0};
        int any_cut = 0;
        for (int i = 0; i < LANES; i++) {
            size segment = first + i < segments ? first + i : segments - 1;
            size window = segment % job.filled;
            size row = segment / job.filled * job.windows + window;
            size design = job.one_design ? window : row;
            spectrum[i] = job.spectrum + 2 * bins * row;
            gain[i] = job.gain + job.knots * design;
            min_phase_gain[i] = job.min_phase_gain ? job.min_phase_gain + job.knots * design : NULL;
            fixed[i] = job.fixed ? job.fixed + 2 * bins * window : NULL;
            output[i] = output_rows + i * job.length;
            delay[i] = job.delay ? job.delay[design] : 0;
            cut[i] = job.cut && job.cut[row] ? ~0 : 0;
            any_cut |= cut[i];
        }
        rows_to_lanes((vec *)z, spectrum, 2 * bins);
        if (any_cut)
            for (size k = 0; k < bins; k++) input_power[k] = power(z[k]);

        /* The phase. */
        if (job.min_phase_gain) {
            rows_to_lanes(at_knots, min_phase_gain, job.knots);
            minimum_phase(phase, at_knots, job.phase_matrix, job.knots, padded_bins);
            for (size k = 0; k < bins; k++)
                z[k] = times(z[k], phasor(phase[k] - delay * job.angular_frequency[k]));
        }

        /* The amplitude, whose logarithm is linear between the knots. */
        rows_to_lanes(at_knots, gain, job.knots);
        for (size k = 0; k < bins; k++) {
            const vec *knot = at_knots + job.lower_knot[k];
            vec amplitude = exponential(knot[0] + (knot[1] - knot[0]) * job.upper_weight[k]);
            z[k].re *= amplitude;
            z[k].im *= amplitude;
        }
        if (job.fixed) {
            rows_to_lanes((vec *)spare, fixed, 2 * bins);
            for (size k = 0; k < bins; k++) z[k] = times(z[k], spare[k]);
        }
        if (any_cut) damp_bursts(z, input_power, phase, bins, cut, job.burst);

        /* Back to time. The inverse FFT leaves the odd samples negated. */
        vec *samples = (vec *)inverse_real_fft(z, spare, job.half, job.roots);
        for (size k = 0; k < job.length; k += 2) {
            samples[k] *= job.window[k] * scale;
            samples[k + 1] *= job.window[k + 1] * -scale;
        }
        lanes_to_rows(output, samples, job.length);

        /* Overlap and add. A trace's first window clears its frame. */
        for (int i = 0; i < LANES && first + i < segments; i++) {
            size window = (first + i) % job.filled;
            float *restrict frame = job.frames + (first + i) / job.filled * job.width;
            if (window == 0) memset(frame, 0, job.width * sizeof(float));
            for (size k = 0; k < job.length; k++) frame[window * job.hop + k] += output[i][k];
        }
    }
}

/* For screening, cuts each trace into intervals of `length` samples, the last of which ends with
 * the trace. `sums`, (4, intervals, traces), gets the sums of the samples, of their squares and of
 * their differences' squares, and a count that is above zero if any difference is zero.
 */
LOOP(segment_sums)(const float *data, size stride, size traces, size ns, size length, float *sums) {
    size intervals = (ns + length - 1) / length;
    size plane = intervals * traces;
    const ivec lane = {0, 1, 2, 3, 4, 5, 6, 7};
    for (size t = 0; t < traces; t++)
        for (size interval = 0; interval < intervals; interval++) {
            const float *trace = data + t * stride;
            const float *x = trace + (interval + 1 < intervals ? interval * length : ns - length);
            vec sum = {0}, energy = {0}, roughness = {0}, repeats = {0};
            for (size k = 0; k < length; k += LANES) {
                /* The last vector moves back to fit, so some of its lanes are already summed. */
                size start = k + LANES <= length ? k : length - LANES;
                ivec unsummed = lane >= (int)(k - start);
                vec current = VEC_AT(x + start);
                /* A trace's first sample has none before it, and is compared with the second. */
                vec previous = x + start > trace
                                   ? VEC_AT(x + start - 1)
                                   : SHUFFLE(current, current, 1, 0, 1, 2, 3, 4, 5, 6);
                vec difference = zero_unless(unsummed, current - previous);
                repeats += zero_unless(current == previous, ALL(1));
                current = zero_unless(unsummed, current);
                sum += current;
                energy += current * current;
                roughness += difference * difference;
            }
            float *result = sums + interval * traces + t;
            result[0] = sum_of_lanes(sum);
            result[plane] = sum_of_lanes(energy);
            result[2 * plane] = sum_of_lanes(roughness);
            result[3 * plane] = sum_of_lanes(repeats);
        }
}

/* For the design gate. `sums`, (2, traces, hops), gets the sum of squares of each `hop` samples,
 * and how many of them are not zero.
 */
LOOP(hop_sums)(const float *frames, size stride, size traces, size hops, size hop, float *sums) {
    for (size index = 0; index < traces * hops; index++) {
        const float *x = frames + index / hops * stride + index % hops * hop;
        vec energies = {0}, counts = {0};
        size k = 0;
        for (; k + LANES <= hop; k += LANES) {
            vec samples = VEC_AT(x + k);
            energies += samples * samples;
            counts += zero_unless(samples != 0, ALL(1));
        }
        float energy = sum_of_lanes(energies);
        float count = sum_of_lanes(counts);
        for (; k < hop; k++) {
            energy += x[k] * x[k];
            count += x[k] != 0;
        }
        sums[index] = energy;
        sums[traces * hops + index] = count;
    }
}

/* The index of the first of `count` rising values that is at least `limit`, by bisection. */
INLINE size first_at_least(const float *values, size count, size limit) {
    size low = 0;
    size high = count;
    while (low < high) {
        size middle = (low + high) / 2;
        if (values[middle] < limit) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* A time-varying filter. `table`, (intervals + 1, length), holds the taps at the whole positions
 * from `first` on, and `length` is a multiple of 2 * LANES. A sample whose position lies between
 * two rows is filtered with both, and the two outputs are interpolated. Other samples are skipped.
 * `positions` and `result` are (traces, ns).
 */
LOOP(varying_taps)(const float *padded, size stride, const float *positions, size traces, size ns,
                   const float *table, size first, size intervals, size length, float *result) {
    for (size t = 0; t < traces; t++) {
        const float *position = positions + t * ns;
        size k = first_at_least(position, ns, first);
        for (; k < ns && position[k] < first + intervals; k++) {
            size row = position[k] > first ? (size)position[k] - first : 0;
            const float *x = padded + t * stride + k;
            const float *taps = table + row * length;
            /* Each sum is kept in two halves, so that an addition need not wait for the last. */
            vec lower_halves[2] = {0}, upper_halves[2] = {0};
            for (size j = 0; j < length; j += 2 * LANES)
                for (int i = 0; i < 2; i++) {
                    vec samples = VEC_AT(x + j + i * LANES);
                    lower_halves[i] += samples * VEC_AT(taps + j + i * LANES);
                    upper_halves[i] += samples * VEC_AT(taps + length + j + i * LANES);
                }
            vec lower = lower_halves[0] + lower_halves[1];
            vec upper = upper_halves[0] + upper_halves[1];
            float upper_weight = position[k] - (first + row);
            result[t * ns + k] = sum_of_lanes(lower + (upper - lower) * upper_weight);
        }
    }
}

/* ln(1 + e ** x) of `count` values, where `count` is at least LANES.
 *
 * That is max(x, 0) + ln(1 + y), with y = e ** -|x|. The logarithm is 2 atanh(z), with
 * z = y / (2 + y), whose Taylor series converges fast since z is at most 1 / 3.
 */
LOOP(softplus)(const float *values, size count, float *result) {
    for (size k = 0; k < count; k += LANES) {
        size start = k + LANES <= count ? k : count - LANES; /* the last vector moves back to fit */
        vec x = VEC_AT(values + start);
        vec y = exponential(maximum(minimum(x, -x), ALL(SOFTPLUS_FLOOR)));
        vec z = y / (2 + y);
        vec z2 = z * z;
        vec high_terms = 2 / 7.f + z2 * (2 / 9.f + z2 * (2 / 11.f));
        vec series = 2 + z2 * (2 / 3.f + z2 * (2 / 5.f + z2 * high_terms));
        VEC_AT(result + start) = maximum(x, ALL(0)) + z * series;
    }
}

/* The largest of each row of `length` values, where `length` is at least LANES. */
LOOP(row_peaks)(const float *values, size rows, size length, float *result) {
    for (size row = 0; row < rows; row++) {
        const float *x = values + row * length;
        vec largest = VEC_AT(x + length - LANES);
        for (size k = 0; k + LANES < length; k += LANES) largest = maximum(largest, VEC_AT(x + k));
        /* From eight lanes to four, to two, and to one. */
        largest = maximum(largest, SHUFFLE(largest, largest, 4, 5, 6, 7, 0, 1, 2, 3));
        largest = maximum(largest, SHUFFLE(largest, largest, 2, 3, 0, 1, 2, 3, 0, 1));
        result[row] = largest[0] > largest[1] ? largest[0] : largest[1];
    }
}
