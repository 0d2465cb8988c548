/* Eight segments at a time, one in each lane of a vector: arithmetic, and the real FFT.
 *
 * A lane never reads another, so a segment's result does not depend on those beside it.
 */
#include <math.h>
#include <string.h>

#define LANES 8
#define INLINE static inline __attribute__((always_inline))

typedef float vec __attribute__((vector_size(32), aligned(4), may_alias));
typedef int ivec __attribute__((vector_size(32), aligned(4), may_alias));
typedef struct {
    vec re, im;
} pair;

#ifdef __clang__
#define PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif

#define ALL(x) ((vec){0} + (float)(x))
#define AT(p) (*(vec *)(p))

INLINE vec where(ivec mask, vec yes, vec no) { return (vec)(((ivec)yes & mask) | ((ivec)no & ~mask)); }
INLINE vec least(vec a, vec b) { return where(a < b, a, b); }
INLINE vec most(vec a, vec b) { return where(a > b, a, b); }

INLINE float total(vec v) { return ((v[0] + v[4]) + (v[1] + v[5])) + ((v[2] + v[6]) + (v[3] + v[7])); }

INLINE vec root(vec v) {
    vec r;
    for (int i = 0; i < LANES; i++) r[i] = __builtin_sqrtf(v[i]);
    return r;
}

/* Adding this rounds a float to a whole number, which its lowest bits then hold. */
#define ROUNDER 12582912.0f

INLINE vec exponential(vec x) {
    x = least(most(x, ALL(-80)), ALL(80));
    vec rounded = x * 1.44269504f + ROUNDER, n = rounded - ROUNDER;
    x = x - n * 0.693359375f + n * 2.12194440e-4f;
    vec y = 1 + x * (1 + x * (0.5f + x * (1 / 6.f + x * (1 / 24.f + x * (1 / 120.f + x * (1 / 720.f))))));
    return (vec)((ivec)y + ((ivec)rounded << 23));
}

/* exp(i x), from Taylor series about the nearest multiple of pi. */
INLINE pair turn(vec x) {
    vec rounded = x * 0.318309886f + ROUNDER, n = rounded - ROUNDER;
    x = x - n * 3.140625f - n * 9.67653590e-4f;
    vec q = x * x;
    vec c = 1 + q * (-0.5f + q * (1 / 24.f + q * (-1 / 720.f + q * (1 / 40320.f + q * (-1 / 3628800.f + q * (1 / 479001600.f))))));
    vec s = x + x * q * (-1 / 6.f + q * (1 / 120.f + q * (-1 / 5040.f + q * (1 / 362880.f + q * (-1 / 39916800.f)))));
    ivec sign = (ivec)rounded << 31;
    return (pair){(vec)((ivec)c ^ sign), (vec)((ivec)s ^ sign)};
}

INLINE void transpose(vec *v) {
    vec a[8], b[8];
    for (int i = 0; i < 8; i += 2) {
        a[i] = PICK(v[i], v[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        a[i + 1] = PICK(v[i], v[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int i = 0; i < 8; i += 4)
        for (int j = 0; j < 2; j++) {
            b[i + 2 * j] = PICK(a[i + j], a[i + j + 2], 0, 1, 8, 9, 4, 5, 12, 13);
            b[i + 2 * j + 1] = PICK(a[i + j], a[i + j + 2], 2, 3, 10, 11, 6, 7, 14, 15);
        }
    for (int i = 0; i < 4; i++) {
        v[i] = PICK(b[i], b[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[i + 4] = PICK(b[i], b[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

/* Eight rows of `count` floats, into `count` vectors. */
INLINE void gather(vec *to, float *const *rows, long count) {
    long k = 0;
    for (; k + LANES <= count; k += LANES) {
        vec v[LANES];
        for (int i = 0; i < LANES; i++) v[i] = AT(rows[i] + k);
        transpose(v);
        for (int i = 0; i < LANES; i++) to[k + i] = v[i];
    }
    for (; k < count; k++)
        for (int i = 0; i < LANES; i++) to[k][i] = rows[i][k];
}

INLINE void scatter(float *const *rows, const vec *from, long count) {
    long k = 0;
    for (; k + LANES <= count; k += LANES) {
        vec v[LANES];
        for (int i = 0; i < LANES; i++) v[i] = from[k + i];
        transpose(v);
        for (int i = 0; i < LANES; i++) AT(rows[i] + k) = v[i];
    }
    for (; k < count; k++)
        for (int i = 0; i < LANES; i++) rows[i][k] = from[k][i];
}

INLINE pair plus(pair a, pair b) { return (pair){a.re + b.re, a.im + b.im}; }
INLINE pair minus(pair a, pair b) { return (pair){a.re - b.re, a.im - b.im}; }
INLINE pair scaled(pair a, float x) { return (pair){a.re * x, a.im * x}; }
INLINE pair quarter_back(pair a) { return (pair){a.im, -a.re}; } /* times -i */
INLINE pair times(pair a, pair b) { return (pair){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE pair turned(pair a, const float *w) { return (pair){a.re * w[0] - a.im * w[1], a.re * w[1] + a.im * w[0]}; }
INLINE vec power(pair a) { return a.re * a.re + a.im * a.im; }

INLINE void butterfly(pair *x, int radix) {
    if (radix == 2) {
        pair a = x[0];
        x[0] = plus(a, x[1]), x[1] = minus(a, x[1]);
    } else if (radix == 3) {
        pair sum = plus(x[1], x[2]), middle = minus(x[0], scaled(sum, 0.5f));
        pair side = quarter_back(scaled(minus(x[1], x[2]), 0.866025404f));
        x[0] = plus(x[0], sum), x[1] = plus(middle, side), x[2] = minus(middle, side);
    } else if (radix == 4) {
        pair a = plus(x[0], x[2]), b = minus(x[0], x[2]);
        pair c = plus(x[1], x[3]), d = quarter_back(minus(x[1], x[3]));
        x[0] = plus(a, c), x[1] = plus(b, d), x[2] = minus(a, c), x[3] = minus(b, d);
    } else {
        const float c1 = 0.309016994f, c2 = -0.809016994f, s1 = 0.951056516f, s2 = 0.587785252f;
        pair a = plus(x[1], x[4]), b = plus(x[2], x[3]), c = minus(x[1], x[4]), d = minus(x[2], x[3]);
        pair near = plus(x[0], plus(scaled(a, c1), scaled(b, c2)));
        pair far = plus(x[0], plus(scaled(a, c2), scaled(b, c1)));
        pair e = quarter_back(plus(scaled(c, s1), scaled(d, s2)));
        pair f = quarter_back(minus(scaled(c, s2), scaled(d, s1)));
        x[0] = plus(x[0], plus(a, b));
        x[1] = plus(near, e), x[4] = minus(near, e), x[2] = plus(far, f), x[3] = minus(far, f);
    }
}

/* One step of Stockham's FFT: `stride` transforms of `length` become `radix` times as many. */
INLINE void stage(pair *to, const pair *from, long length, long stride, int radix, const float *roots) {
    long part = length / radix;
    for (long p = 0; p < part; p++)
        for (long q = 0; q < stride; q++) {
            pair x[5];
            for (int j = 0; j < radix; j++) x[j] = from[q + stride * (p + j * part)];
            butterfly(x, radix);
            to[q + stride * radix * p] = x[0];
            for (int j = 1; j < radix; j++)
                to[q + stride * (radix * p + j)] = part > 1 ? turned(x[j], roots + 4 * stride * p * j) : x[j];
        }
}

/* The FFT of `half` pairs. `roots` has exp(-i pi k / half). Returns the buffer that holds it. */
INLINE pair *complex_fft(pair *x, pair *spare, long half, const float *roots) {
    for (long length = half, stride = 1; length > 1;) {
        int radix = length % 4 == 0 ? 4 : length % 2 == 0 ? 2 : length % 3 == 0 ? 3 : 5;
        if (radix == 4) stage(spare, x, length, stride, 4, roots);
        if (radix == 2) stage(spare, x, length, stride, 2, roots);
        if (radix == 3) stage(spare, x, length, stride, 3, roots);
        if (radix == 5) stage(spare, x, length, stride, 5, roots);
        pair *done = spare;
        spare = x, x = done, length /= radix, stride *= radix;
    }
    return x;
}

/* Twice the spectrum, at half + 1 bins, of 2 half real samples. */
INLINE pair *real_fft(pair *x, pair *spare, long half, const float *roots) {
    pair *z = complex_fft(x, spare, half, roots);
    z[half] = z[0];
    for (long k = 0; 2 * k <= half; k++) {
        pair a = z[k], b = {z[half - k].re, -z[half - k].im};
        pair even = plus(a, b), odd = turned(quarter_back(minus(a, b)), roots + 2 * k);
        z[k] = plus(even, odd), z[half - k] = (pair){even.re - odd.re, odd.im - even.im};
    }
    return z;
}

/* The way back, without its factor 1 / (2 half), and with the odd samples negated. */
INLINE pair *inverse_real_fft(pair *x, pair *spare, long half, const float *roots) {
    x[0].im = x[half].im = ALL(0);
    for (long k = 0; 2 * k <= half; k++) {
        pair a = {x[k].re, -x[k].im}, b = x[half - k];
        pair even = plus(a, b), odd = turned(quarter_back(minus(a, b)), roots + 2 * k);
        x[k] = plus(even, odd), x[half - k] = (pair){even.re - odd.re, odd.im - even.im};
    }
    return complex_fft(x, spare, half, roots);
}
