/* The primitives of `bits.h` in AVX2. */
#include "text/scanning.h"

#ifdef __x86_64__
#include <immintrin.h>

#define INDEXER index_avx2
#define TARGET __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define LANES 4

typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));

HOT TARGET Bits load(Cursor p) { return (Bits)_mm256_loadu_si256((const __m256i *)p); }

HOT TARGET Bits even_bytes(Bits a, Bits b)
{
    __m256i packed = _mm256_packus_epi16((__m256i)(a & EVEN_BYTES), (__m256i)(b & EVEN_BYTES));
    return (Bits)_mm256_permute4x64_epi64(packed, _MM_SHUFFLE(3, 1, 2, 0));
}

HOT TARGET Bits odd_bytes(Bits a, Bits b) { return even_bytes(a >> 8, b >> 8); }

HOT TARGET Bits lanes_up(Bits a, Bits below)
{
    __m256i middle = _mm256_permute2x128_si256((__m256i)below, (__m256i)a, 0x21);
    return (Bits)_mm256_alignr_epi8((__m256i)a, middle, 8);
}

HOT TARGET unsigned lane_signs(Bits a) { return (unsigned)_mm256_movemask_pd((__m256d)a); }

HOT TARGET unsigned empty_lanes(Bits a) { return lane_signs((Bits)(a == 0)); }

HOT TARGET Bits lanes_of(unsigned signs) { return (Bits)(((Bits){1, 2, 4, 8} & signs) != 0); }

#include "index/indexer.h"
#endif
