/* The primitives of `bits.h` in AVX-512. */
#include "index/vectors.h"

#ifdef __x86_64__
#include <immintrin.h>

#define VECTORS vectors_avx512
#define NAME "avx512"
#define TARGET __attribute__((target("avx512bw,avx512dq,avx512vbmi,bmi,bmi2,popcnt")))
#define LANES 8

typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));

HOT TARGET Bits load(Cursor p) { return (Bits)_mm512_loadu_si512(p); }

HOT TARGET Bits every_second_byte(Bits a, Bits b, uint64_t first)
{
    Bits places = (Bits){0, 1, 2, 3, 4, 5, 6, 7} * EACH_BYTE(16);
    places += 0x0E0C0A0806040200 + EACH_BYTE(first);
    return (Bits)_mm512_permutex2var_epi8((__m512i)a, (__m512i)places, (__m512i)b);
}

HOT TARGET Bits even_bytes(Bits a, Bits b) { return every_second_byte(a, b, 0); }

HOT TARGET Bits odd_bytes(Bits a, Bits b) { return every_second_byte(a, b, 1); }

HOT TARGET Bits lanes_up(Bits a, Bits below)
{
    return (Bits)_mm512_alignr_epi64((__m512i)a, (__m512i)below, LANES - 1);
}

HOT TARGET unsigned lane_signs(Bits a) { return _mm512_movepi64_mask((__m512i)a); }

HOT TARGET unsigned empty_lanes(Bits a) { return _mm512_testn_epi64_mask((__m512i)a, (__m512i)a); }

HOT TARGET Bits lanes_of(unsigned signs) { return (Bits)_mm512_movm_epi64((__mmask8)signs); }

#include "index/indexer.h"
#endif
