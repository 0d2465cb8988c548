/* The inner loops, compiled. numpy does the same work where this file could not be built.
 *
 * Python calls them through ctypes, which releases its lock. `loops.py` checks every shape.
 */
#include <Python.h>

#include "lanes.h"

#ifndef SUFFIXED /* `avx2.c` includes this file, for a second set of loops under other names */
#define SUFFIXED(name) name

static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_loops"};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&module); }
#endif

#define LOOP(name) __attribute__((visibility("default"))) void SUFFIXED(name)

typedef Py_ssize_t size;

INLINE vec *aligned(float *work) { return (vec *)(((size_t)work + 63) & ~(size_t)63); }

/* Scales each trace by a power of two, into zeros at its shift. Also finds where its zeros end. */
LOOP(lay)(const float *data, size step, const size *rows, const size *shifts, size traces, size ns,
           float *padded, size width, int *exponents, size *ends) {
    for (size t = 0; t < traces; t++) {
        const float *x = data + rows[t] * step;
        float *row = padded + t * width, *y = row + shifts[t], peak = 0;
        ivec top = {0};
        size k = 0, first = 0, last = ns - 1;
        for (; k + LANES <= ns; k += LANES) {
            ivec bits = *(ivec *)(x + k) & 0x7fffffff;
            top = (ivec)where(bits > top, (vec)bits, (vec)top);
        }
        for (; k < ns; k++) peak = fabsf(x[k]) > peak ? fabsf(x[k]) : peak;
        for (int i = 0; i < LANES; i++) peak = ((vec)top)[i] > peak ? ((vec)top)[i] : peak;
        int exponent;
        frexpf(peak, &exponent);
        exponents[t] = exponent = exponent < -126 ? -126 : exponent > 126 ? 126 : exponent;
        float factor = ldexpf(1, -exponent);
        memset(row, 0, shifts[t] * sizeof(float));
        for (k = 0; k < ns; k++) y[k] = x[k] * factor;
        memset(y + ns, 0, (width - shifts[t] - ns) * sizeof(float));
        while (peak > 0 && x[first] == 0) first++;
        while (peak > 0 && x[last] == 0) last--;
        ends[2 * t] = first, ends[2 * t + 1] = last;
    }
}

/* The spectrum, (traces, count, half + 1), and its magnitude, of windows `apart` samples apart. */
LOOP(forward)(float *padded, size width, size traces, size count, size apart, const float *window,
               size length, size half, const float *roots, float *spectrum, float *magnitude, float *work) {
    size bins = half + 1, cells = traces * count;
    vec *x = aligned(work), *spare = x + 2 * bins;
    float unit = 0.5f / sqrtf(2 * half);
    for (size first = 0; first < cells; first += LANES) {
        float *from[LANES], *to[LANES], *sizes[LANES];
        for (int i = 0; i < LANES; i++) {
            size cell = first + i < cells ? first + i : cells - 1;
            from[i] = padded + cell / count * width + cell % count * apart;
            to[i] = spectrum + 2 * bins * cell, sizes[i] = magnitude + bins * cell;
        }
        gather(x, from, length);
        for (size k = 0; k < length; k++) x[k] *= window[k] * unit;
        for (size k = length; k < 2 * half; k++) x[k] = ALL(0);
        pair *z = real_fft((pair *)x, (pair *)spare, half, roots);
        scatter(to, (vec *)z, 2 * bins);
        vec *free = (vec *)z == x ? spare : x;
        for (size k = 0; k < bins; k++) free[k] = root(power(z[k]));
        scatter(sizes, free, bins);
    }
}

typedef struct {
    size traces, count, half, knots, length, hop;
    size shared; /* whether all traces have the first design */
    float *spectrum, *gain, *min_phase_gain, *delay, *fixed; /* the last three may be NULL */
    const int *lower;                                /* for each bin, the knot at or under it */
    const float *along;                              /* and how far it lies towards the next */
    const float *phase;                              /* (knots, bins rounded up to LANES) */
    const float *angular, *roots, *window;
    const char *cut; /* (traces, count): windows in which bursts are dropped; may be NULL */
    float burst;
    float *frames; /* (traces, width): the sum of the windows */
    size width;
    float *work;
} Filtering;

INLINE void minimum_phase(vec *phase, const vec *min_phase_gain, const float *matrix, size knots, size columns) {
    for (size k = 0; k < columns; k += LANES) {
        vec sums[LANES] = {0};
        for (size j = 0; j < knots; j++)
            for (int i = 0; i < LANES; i++) sums[i] += min_phase_gain[j] * matrix[j * columns + k + i];
        for (int i = 0; i < LANES; i++) phase[k + i] = sums[i];
    }
}

/* As `cuts.multiply_without_bursts`, in the lanes that are `cut`. */
INLINE void drop_bursts(pair *z, const vec *before, vec *after, size bins, ivec cut, float burst) {
    vec weighted = {0}, weight = ALL(1e-30f);
    for (size k = 0; k < bins; k++)
        after[k] = root(power(z[k])), weighted += before[k] * after[k], weight += before[k];
    vec inverse = where(cut, 1 / (burst * weighted / weight + 1e-30f), ALL(0));
    for (size k = 0; k < bins; k++) {
        vec excess = least(after[k] * inverse, ALL(1e3f));
        vec kept = 1 / (1 + (excess * excess) * (excess * excess));
        z[k].re *= kept, z[k].im *= kept;
    }
}

/* Makes each window's operator, applies it, transforms back and adds the windows up. */
LOOP(filter)(const Filtering *job) {
    const Filtering f = *job;
    size bins = f.half + 1, cells = f.traces * f.count, columns = (bins + LANES - 1) / LANES * LANES;
    vec *x = aligned(f.work), *spare = x + 2 * bins, *before = spare + 2 * bins;
    vec *phase = before + bins, *design = phase + columns;
    float *flat = (float *)(design + f.knots), unit = 1 / sqrtf(2 * f.half);
    pair *z = (pair *)x;
    for (size first = 0; first < cells; first += LANES) {
        float *from[LANES], *gain[LANES], *min_phase_gain[LANES], *fixed[LANES], *out[LANES];
        vec delay = {0};
        ivec cut = {0};
        int any = 0;
        for (int i = 0; i < LANES; i++) {
            size cell = first + i < cells ? first + i : cells - 1, own = f.shared ? cell % f.count : cell;
            from[i] = f.spectrum + 2 * bins * cell, gain[i] = f.gain + f.knots * own;
            min_phase_gain[i] = f.min_phase_gain ? f.min_phase_gain + f.knots * own : NULL;
            fixed[i] = f.fixed ? f.fixed + 2 * bins * (cell % f.count) : NULL;
            out[i] = flat + i * f.length, delay[i] = f.delay ? f.delay[own] : 0;
            any |= cut[i] = -(f.cut && f.cut[cell]);
        }
        gather(x, from, 2 * bins);
        for (size k = 0; any && k < bins; k++) before[k] = power(z[k]);
        if (f.min_phase_gain) {
            gather(design, min_phase_gain, f.knots);
            minimum_phase(phase, design, f.phase, f.knots, columns);
            for (size k = 0; k < bins; k++) z[k] = times(z[k], turn(phase[k] - delay * f.angular[k]));
        }
        gather(design, gain, f.knots);
        for (size k = 0; k < bins; k++) {
            const vec *knot = design + f.lower[k];
            vec amplitude = exponential(knot[0] + (knot[1] - knot[0]) * f.along[k]);
            z[k].re *= amplitude, z[k].im *= amplitude;
        }
        if (f.fixed) {
            gather(spare, fixed, 2 * bins);
            for (size k = 0; k < bins; k++) z[k] = times(z[k], ((pair *)spare)[k]);
        }
        if (any) drop_bursts(z, before, phase, bins, cut, f.burst);
        vec *y = (vec *)inverse_real_fft(z, (pair *)spare, f.half, f.roots);
        for (size k = 0; k < f.length; k += 2) y[k] *= f.window[k] * unit, y[k + 1] *= f.window[k + 1] * -unit;
        scatter(out, y, f.length);
        for (int i = 0; i < LANES && first + i < cells; i++) {
            size window = (first + i) % f.count;
            float *restrict frame = f.frames + (first + i) / f.count * f.width;
            if (!window) memset(frame, 0, f.width * sizeof(float));
            for (size k = 0; k < f.length; k++) frame[window * f.hop + k] += out[i][k];
        }
    }
}

/* For each piece of `length` samples, as (4, pieces, traces): the sums of the samples, of their
 * squares and of their steps' squares, and how many steps are zero. The last piece ends with the
 * trace, and the first step is taken twice.
 */
LOOP(segment_sums)(const float *data, size step, size traces, size ns, size length, float *sums) {
    size pieces = (ns + length - 1) / length, plane = pieces * traces;
    const ivec lane = {0, 1, 2, 3, 4, 5, 6, 7};
    for (size t = 0; t < traces; t++)
        for (size p = 0; p < pieces; p++) {
            const float *trace = data + t * step, *x = trace + (p + 1 < pieces ? p * length : ns - length);
            vec sum = {0}, squares = {0}, rough = {0}, equal = {0};
            for (size k = 0; k < length; k += LANES) {
                size at = k + LANES <= length ? k : length - LANES;
                ivec fresh = lane >= (int)(k - at);
                vec now = AT(x + at), last = x + at > trace ? AT(x + at - 1) : PICK(now, now, 1, 0, 1, 2, 3, 4, 5, 6);
                vec change = (vec)((ivec)(now - last) & fresh);
                equal += (vec)((ivec)ALL(1) & (now == last)), now = (vec)((ivec)now & fresh);
                sum += now, squares += now * now, rough += change * change;
            }
            float *to = sums + p * traces + t;
            to[0] = total(sum), to[plane] = total(squares), to[2 * plane] = total(rough), to[3 * plane] = total(equal);
        }
}

/* For each hop of a frame, as (2, traces, hops): the sum of squares, and how many are not zero. */
LOOP(hop_sums)(const float *frames, size step, size traces, size hops, size hop, float *sums) {
    for (size cell = 0; cell < traces * hops; cell++) {
        const float *x = frames + cell / hops * step + cell % hops * hop;
        vec squares = {0}, live = {0};
        size k = 0;
        for (; k + LANES <= hop; k += LANES)
            squares += AT(x + k) * AT(x + k), live += (vec)((ivec)ALL(1) & (AT(x + k) != 0));
        float power = total(squares), count = total(live);
        for (; k < hop; k++) power += x[k] * x[k], count += x[k] != 0;
        sums[cell] = power, sums[traces * hops + cell] = count;
    }
}

/* Gives each sample whose position lies from `first` to `first + nodes` the taps at that position,
 * between two rows of `table`, (nodes + 1, length). Positions never fall along a trace.
 */
LOOP(varying_taps)(const float *padded, size width, const float *positions, size traces, size ns,
                    const float *table, size first, size nodes, size length, float *result) {
    for (size t = 0; t < traces; t++) {
        const float *at = positions + t * ns;
        size k = 0;
        for (size high = ns; k < high;) {
            size middle = (k + high) / 2;
            if (at[middle] < first) k = middle + 1;
            else high = middle;
        }
        for (; k < ns && at[k] < first + nodes; k++) {
            size node = at[k] > first ? (size)at[k] - first : 0;
            const float *x = padded + t * width + k, *taps = table + node * length;
            vec own[2] = {0}, next[2] = {0};
            for (size j = 0; j < length; j += 2 * LANES)
                for (int i = 0; i < 2; i++) {
                    vec samples = AT(x + j + i * LANES);
                    own[i] += samples * AT(taps + j + i * LANES);
                    next[i] += samples * AT(taps + length + j + i * LANES);
                }
            vec sum = own[0] + own[1];
            result[t * ns + k] = total(sum + (next[0] + next[1] - sum) * (at[k] - (first + node)));
        }
    }
}

/* ln(1 + e ** x) of `count` values, which is at least LANES. The logarithm is the series of 2 atanh z. */
LOOP(softplus)(const float *values, size count, float *result) {
    for (size k = 0; k < count; k += LANES) {
        size at = k + LANES <= count ? k : count - LANES;
        vec x = AT(values + at), y = exponential(most(least(x, -x), ALL(-20))), z = y / (2 + y), q = z * z;
        vec series = 2 + q * (2 / 3.f + q * (2 / 5.f + q * (2 / 7.f + q * (2 / 9.f + q * (2 / 11.f)))));
        AT(result + at) = most(x, ALL(0)) + z * series;
    }
}

/* The largest of each row of `length` values, which is at least LANES. */
LOOP(row_peaks)(const float *values, size rows, size length, float *result) {
    for (size row = 0; row < rows; row++) {
        const float *x = values + row * length;
        vec top = AT(x + length - LANES);
        for (size k = 0; k + LANES < length; k += LANES) top = most(top, AT(x + k));
        top = most(top, PICK(top, top, 4, 5, 6, 7, 0, 1, 2, 3));
        top = most(top, PICK(top, top, 2, 3, 0, 1, 2, 3, 0, 1));
        result[row] = top[0] > top[1] ? top[0] : top[1];
    }
}
