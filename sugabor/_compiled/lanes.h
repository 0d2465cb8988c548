/* Arithmetic and the real FFT on vectors of eight floats.
 *
 * The windows of a Gabor transform are short and many. So eight of them are transformed at once,
 * one in each lane of a vector: sample k of all eight is one `vec`, and the FFT is written as if
 * for one window. No lane reads another, so a window's result does not depend on those beside it.
 *
 * The vectors are an extension of GCC and Clang, which turn them into the processor's instructions.
 */
#include <math.h>
#include <string.h>

#define LANES 8
#define INLINE static inline __attribute__((always_inline))

/* Eight floats, and eight ints. A cast between them keeps the bits. A comparison gives an `ivec`
 * mask, with all bits set in the lanes where it holds.
 */
typedef float vec __attribute__((vector_size(32), aligned(4), may_alias));
typedef int ivec __attribute__((vector_size(32), aligned(4), may_alias));

/* Eight complex numbers. */
typedef struct {
    vec re, im;
} cvec;

/* The listed lanes of two vectors: 0 to 7 are those of `a`, and 8 to 15 those of `b`. */
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif

#define ALL(x) ((vec){0} + (float)(x)) /* one value in every lane */
#define VEC_AT(p) (*(vec *)(p))        /* the eight floats from this address on */

#define FLOAT_SIGN_BIT 31
#define FLOAT_MANTISSA_BITS 23

INLINE vec where(ivec mask, vec yes, vec no) {
    return (vec)(((ivec)yes & mask) | ((ivec)no & ~mask));
}
INLINE vec zero_unless(ivec mask, vec v) { return (vec)((ivec)v & mask); }
INLINE vec minimum(vec a, vec b) { return where(a < b, a, b); }
INLINE vec maximum(vec a, vec b) { return where(a > b, a, b); }

INLINE float sum_of_lanes(vec v) {
    return ((v[0] + v[4]) + (v[1] + v[5])) + ((v[2] + v[6]) + (v[3] + v[7]));
}

INLINE vec square_root(vec v) {
    vec root;
    for (int i = 0; i < LANES; i++) root[i] = __builtin_sqrtf(v[i]);
    return root;
}

/* 1.5 * 2 ** 23. Adding it rounds a float to a whole number, which its lowest bits then hold. */
#define ROUNDER 12582912.0f

/* ln 2 and pi are each split in two. The first part has few bits, so its multiples are exact. */
#define LN2_HIGH 0.693359375f
#define LN2_EXCESS 2.12194440e-4f /* LN2_HIGH - ln 2 */
#define INVERSE_LN2 1.44269504f
#define PI_HIGH 3.140625f
#define PI_LOW 9.67653590e-4f /* pi - PI_HIGH */
#define INVERSE_PI 0.318309886f

#define LARGEST_EXPONENT 80 /* e to this power, and its inverse, are well within float's range */

/* e ** x = 2 ** n * e ** r, where x = n ln 2 + r. The second factor is a Taylor series. */
INLINE vec exponential(vec x) {
    x = minimum(maximum(x, ALL(-LARGEST_EXPONENT)), ALL(LARGEST_EXPONENT));
    vec rounded = x * INVERSE_LN2 + ROUNDER;
    vec n = rounded - ROUNDER;
    vec r = x - n * LN2_HIGH + n * LN2_EXCESS;
    vec high_terms = 1 / 6.f + r * (1 / 24.f + r * (1 / 120.f + r * (1 / 720.f)));
    vec series = 1 + r * (1 + r * (0.5f + r * high_terms));
    ivec n_in_exponent = (ivec)rounded << FLOAT_MANTISSA_BITS;
    return (vec)((ivec)series + n_in_exponent);
}

/* exp(i x) = (-1) ** n * exp(i r), where x = n pi + r. Its cosine and sine are Taylor series. */
INLINE cvec phasor(vec x) {
    vec rounded = x * INVERSE_PI + ROUNDER;
    vec n = rounded - ROUNDER;
    vec r = x - n * PI_HIGH - n * PI_LOW;
    vec r2 = r * r;
    vec high_terms = 1 / 40320.f + r2 * (-1 / 3628800.f + r2 * (1 / 479001600.f));
    vec cosine = 1 + r2 * (-0.5f + r2 * (1 / 24.f + r2 * (-1 / 720.f + r2 * high_terms)));
    high_terms = -1 / 5040.f + r2 * (1 / 362880.f + r2 * (-1 / 39916800.f));
    vec sine = r + r * r2 * (-1 / 6.f + r2 * (1 / 120.f + r2 * high_terms));
    ivec sign = (ivec)rounded << FLOAT_SIGN_BIT; /* set if n is odd */
    return (cvec){(vec)((ivec)cosine ^ sign), (vec)((ivec)sine ^ sign)};
}

/* Transposes eight vectors in place, by interleaving single floats, then twos, then fours. */
INLINE void transpose(vec *v) {
    vec twos[8], fours[8];
    for (int i = 0; i < 8; i += 2) {
        twos[i] = SHUFFLE(v[i], v[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        twos[i + 1] = SHUFFLE(v[i], v[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int i = 0; i < 8; i += 4)
        for (int j = 0; j < 2; j++) {
            vec a = twos[i + j];
            vec b = twos[i + j + 2];
            fours[i + 2 * j] = SHUFFLE(a, b, 0, 1, 8, 9, 4, 5, 12, 13);
            fours[i + 2 * j + 1] = SHUFFLE(a, b, 2, 3, 10, 11, 6, 7, 14, 15);
        }
    for (int i = 0; i < 4; i++) {
        v[i] = SHUFFLE(fours[i], fours[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[i + 4] = SHUFFLE(fours[i], fours[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

/* Reads eight rows of `count` floats into `count` vectors, so that row i is in lane i. */
INLINE void rows_to_lanes(vec *to, float *const *rows, long count) {
    long k = 0;
    for (; k + LANES <= count; k += LANES) {
        vec v[LANES];
        for (int i = 0; i < LANES; i++) v[i] = VEC_AT(rows[i] + k);
        transpose(v);
        for (int i = 0; i < LANES; i++) to[k + i] = v[i];
    }
    for (; k < count; k++)
        for (int i = 0; i < LANES; i++) to[k][i] = rows[i][k];
}

/* Writes lane i of `count` vectors to row i. */
INLINE void lanes_to_rows(float *const *rows, const vec *from, long count) {
    long k = 0;
    for (; k + LANES <= count; k += LANES) {
        vec v[LANES];
        for (int i = 0; i < LANES; i++) v[i] = from[k + i];
        transpose(v);
        for (int i = 0; i < LANES; i++) VEC_AT(rows[i] + k) = v[i];
    }
    for (; k < count; k++)
        for (int i = 0; i < LANES; i++) rows[i][k] = from[k][i];
}

INLINE cvec plus(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec minus(cvec a, cvec b) { return (cvec){a.re - b.re, a.im - b.im}; }
INLINE cvec scaled(cvec a, float x) { return (cvec){a.re * x, a.im * x}; }
INLINE cvec conjugate(cvec a) { return (cvec){a.re, -a.im}; }
INLINE cvec times_minus_i(cvec a) { return (cvec){a.im, -a.re}; }
INLINE vec power(cvec a) { return a.re * a.re + a.im * a.im; }

INLINE cvec times(cvec a, cvec b) {
    return (cvec){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* Times root number k of the table `roots`, in which real and imaginary parts alternate. */
INLINE cvec times_root(cvec a, const float *roots, long k) {
    const float *root = roots + 2 * k;
    return (cvec){a.re * root[0] - a.im * root[1], a.re * root[1] + a.im * root[0]};
}

/* Of angles in degrees. */
#define SIN_120 0.866025404f
#define COS_72 0.309016994f
#define SIN_72 0.951056516f
#define COS_144 -0.809016994f
#define SIN_144 0.587785252f

/* The discrete Fourier transform of `radix` values, in place. The radix is 2, 3, 4 or 5. */
INLINE void butterfly(cvec *x, int radix) {
    if (radix == 2) {
        cvec first = x[0];
        x[0] = plus(first, x[1]);
        x[1] = minus(first, x[1]);
    } else if (radix == 3) {
        cvec sum = plus(x[1], x[2]);
        cvec cosines = minus(x[0], scaled(sum, 0.5f));
        cvec sines = times_minus_i(scaled(minus(x[1], x[2]), SIN_120));
        x[0] = plus(x[0], sum);
        x[1] = plus(cosines, sines);
        x[2] = minus(cosines, sines);
    } else if (radix == 4) {
        cvec even_sum = plus(x[0], x[2]);
        cvec even_difference = minus(x[0], x[2]);
        cvec odd_sum = plus(x[1], x[3]);
        cvec odd_difference = times_minus_i(minus(x[1], x[3]));
        x[0] = plus(even_sum, odd_sum);
        x[1] = plus(even_difference, odd_difference);
        x[2] = minus(even_sum, odd_sum);
        x[3] = minus(even_difference, odd_difference);
    } else {
        cvec sum1 = plus(x[1], x[4]);
        cvec sum2 = plus(x[2], x[3]);
        cvec difference1 = minus(x[1], x[4]);
        cvec difference2 = minus(x[2], x[3]);
        cvec cosines1 = plus(x[0], plus(scaled(sum1, COS_72), scaled(sum2, COS_144)));
        cvec cosines2 = plus(x[0], plus(scaled(sum1, COS_144), scaled(sum2, COS_72)));
        cvec sines1 =
            times_minus_i(plus(scaled(difference1, SIN_72), scaled(difference2, SIN_144)));
        cvec sines2 =
            times_minus_i(minus(scaled(difference1, SIN_144), scaled(difference2, SIN_72)));
        x[0] = plus(x[0], plus(sum1, sum2));
        x[1] = plus(cosines1, sines1);
        x[4] = minus(cosines1, sines1);
        x[2] = plus(cosines2, sines2);
        x[3] = minus(cosines2, sines2);
    }
}

/* One stage of Stockham's FFT. It turns `stride` interleaved transforms of `length` values into
 * `radix` times as many, each that much shorter.
 */
INLINE void fft_stage(cvec *to, const cvec *from, long length, long stride, int radix,
                      const float *roots) {
    long shorter = length / radix;
    for (long p = 0; p < shorter; p++)
        for (long q = 0; q < stride; q++) {
            cvec x[5];
            for (int j = 0; j < radix; j++) x[j] = from[q + stride * (p + j * shorter)];
            butterfly(x, radix);
            to[q + stride * radix * p] = x[0];
            for (int j = 1; j < radix; j++)
                to[q + stride * (radix * p + j)] =
                    shorter > 1 ? times_root(x[j], roots, 2 * stride * p * j) : x[j];
        }
}

/* The FFT of `half` complex values. `roots` holds exp(-i pi k / half). The stages go back and forth
 * between `x` and `spare`, and the one that ends up with the result is returned.
 */
INLINE cvec *complex_fft(cvec *x, cvec *spare, long half, const float *roots) {
    for (long length = half, stride = 1; length > 1;) {
        int radix = length % 4 == 0 ? 4 : length % 2 == 0 ? 2 : length % 3 == 0 ? 3 : 5;
        /* With the radix as a constant, the compiler unrolls each kind of stage. */
        if (radix == 4) fft_stage(spare, x, length, stride, 4, roots);
        if (radix == 2) fft_stage(spare, x, length, stride, 2, roots);
        if (radix == 3) fft_stage(spare, x, length, stride, 3, roots);
        if (radix == 5) fft_stage(spare, x, length, stride, 5, roots);
        cvec *result = spare;
        spare = x;
        x = result;
        length /= radix;
        stride *= radix;
    }
    return x;
}

/* Twice the spectrum, at half + 1 bins, of 2 * half real samples.
 *
 * The even samples are taken as real parts and the odd ones as imaginary parts. One complex FFT of
 * half the length transforms both, and their spectra are then separated by symmetry and combined.
 */
INLINE cvec *real_fft(cvec *x, cvec *spare, long half, const float *roots) {
    cvec *z = complex_fft(x, spare, half, roots);
    z[half] = z[0];
    for (long k = 0; 2 * k <= half; k++) {
        cvec low = z[k];
        cvec high = conjugate(z[half - k]);
        cvec even = plus(low, high);
        cvec odd = times_root(times_minus_i(minus(low, high)), roots, k);
        z[k] = plus(even, odd);
        z[half - k] = (cvec){even.re - odd.re, odd.im - even.im};
    }
    return z;
}

/* The 2 * half real samples of a spectrum at half + 1 bins, by a forward FFT of its conjugate.
 *
 * The caller must still divide them by 2 * half, and negate the odd ones.
 */
INLINE cvec *inverse_real_fft(cvec *x, cvec *spare, long half, const float *roots) {
    x[0].im = x[half].im = ALL(0);
    for (long k = 0; 2 * k <= half; k++) {
        cvec low = conjugate(x[k]);
        cvec high = x[half - k];
        cvec even = plus(low, high);
        cvec odd = times_root(times_minus_i(minus(low, high)), roots, k);
        x[k] = plus(even, odd);
        x[half - k] = (cvec){even.re - odd.re, odd.im - even.im};
    }
    return complex_fft(x, spare, half, roots);
}
