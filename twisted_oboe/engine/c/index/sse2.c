/* The primitives of `bits.h` in SSE2. */
#include "index/vectors.h"

#ifdef HAS_SSE2
#define VECTORS vectors_sse2
#define NAME "sse2"
#define TARGET
#define LANES 2

typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));

HOT Bits load(Cursor p) { return (Bits)_mm_loadu_si128((const __m128i *)p); }

HOT Bits even_bytes(Bits a, Bits b)
{
    return (Bits)_mm_packus_epi16((__m128i)(a & EVEN_BYTES), (__m128i)(b & EVEN_BYTES));
}

HOT Bits odd_bytes(Bits a, Bits b) { return even_bytes(a >> 8, b >> 8); }

HOT Bits lanes_up(Bits a, Bits below)
{
    return (Bits)_mm_shuffle_pd((__m128d)below, (__m128d)a, 1);
}

HOT unsigned lane_signs(Bits a) { return (unsigned)_mm_movemask_pd((__m128d)a); }

HOT unsigned empty_lanes(Bits a) { return lane_signs((a - 1) & ~a); }

HOT Bits lanes_of(unsigned signs) { return -(Bits){signs & 1, signs >> 1 & 1}; }

#include "index/indexer.h"
#endif
