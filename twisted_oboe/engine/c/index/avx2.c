/* The primitives of `bits.h` in AVX2. */
#include "index/vectors.h"

#ifdef __x86_64__
#include <immintrin.h>

#define VECTORS vectors_avx2
#define NAME "avx2"
#define TARGET __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define LANES 4

typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));

/* Each half of a row takes half of the stride, so no byte has to cross between them. */
#define DEALS_BYTES
HOT TARGET void deal_bytes(Cursor p, Bits *rows)
{
    __m256i even[8], odd[8], *from = even, *to = odd;
    _Pragma("GCC unroll 8") for (int i = 0; i < 8; i++)
        from[i] = _mm256_loadu2_m128i((const __m128i *)p + 8 + i, (const __m128i *)p + i);
    _Pragma("GCC unroll 8") for (int round = 0; round < 4; round++) {
        _Pragma("GCC unroll 8") for (int i = 0; i < 4; i++) {
            to[2 * i] = _mm256_unpacklo_epi8(from[i], from[i + 4]);
            to[2 * i + 1] = _mm256_unpackhi_epi8(from[i], from[i + 4]);
        }
        __m256i *done = to;
        to = from;
        from = done;
    }
    _Pragma("GCC unroll 8") for (int i = 0; i < 8; i++)
        rows[i] = (Bits)from[i];
}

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
