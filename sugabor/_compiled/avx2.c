/* The loops once more, for x86 processors with AVX2 and FMA. Their names end in _avx2.
 *
 * `loops.py` chooses between the two sets. The compilers' own way, target_clones, cannot ask for
 * both features before GCC 12, and needs glibc.
 */
#include <Python.h>

#if defined(__x86_64__) && defined(__linux__)

__attribute__((visibility("default"))) int has_avx2(void) {
    __builtin_cpu_init();
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define SUFFIXED(name) name##_avx2
#include "loops.c"

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
