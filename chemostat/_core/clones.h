/* CHEMOSTAT_HOT compiles a function, with all that it calls, once more for AVX2. The loader picks
   the version that the processor can run. Neither fuses nor reorders arithmetic, so both give
   the same bits. Clang gets one version, since it refuses clones that are flattened. */

#include <limits.h> /* defines __GLIBC__, which has the loader's half of this */

#if defined(CHEMOSTAT_PLAIN_C) || !defined(__GNUC__)
#define CHEMOSTAT_HOT
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define CHEMOSTAT_HOT __attribute__((target_clones("avx2", "default"), flatten))
#else
#define CHEMOSTAT_HOT __attribute__((flatten))
#endif
