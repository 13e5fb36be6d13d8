/* The surveyor's primitives in SSE2. */
#include "scanning.h"

#ifdef HAS_SSE2
#define SURVEYOR survey_sse2
#define TARGET

typedef Cursor Block;

HOT Block load_block(Cursor p) { return p; }

HOT __m128i part_of(Block block, int part) { return _mm_loadu_si128((const __m128i *)block + part); }

HOT uint64_t equal_to(Block block, uint8_t byte)
{
    uint64_t bits = 0;
    for (int i = 0; i < 4; i++)
        bits |= (uint64_t)_mm_movemask_epi8(equal(part_of(block, i), (char)byte)) << 16 * i;
    return bits;
}

HOT uint64_t at_least(Block block, uint8_t byte)
{
    uint64_t bits = 0;
    for (int i = 0; i < 4; i++) {
        __m128i capped = _mm_min_epu8(part_of(block, i), _mm_set1_epi8((char)byte));
        bits |= (uint64_t)_mm_movemask_epi8(equal(capped, (char)byte)) << 16 * i;
    }
    return bits;
}

#include "surveyor.h"
#endif
