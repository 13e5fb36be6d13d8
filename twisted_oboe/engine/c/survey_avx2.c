/* The surveyor's primitives in AVX2. */
#include "engine.h"

#ifdef __x86_64__
#include <immintrin.h>

#define SURVEYOR survey_avx2
#define TARGET __attribute__((target("avx2,bmi,bmi2")))

typedef struct {
    __m256i low, high;
} Block;

HOT TARGET Block load_block(Cursor p)
{
    return (Block){_mm256_loadu_si256((const __m256i *)p), _mm256_loadu_si256((const __m256i *)p + 1)};
}

HOT TARGET uint64_t same(Block one, Block other)
{
    uint64_t low = (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(one.low, other.low));
    uint64_t high = (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(one.high, other.high));
    return low | high << 32;
}

HOT TARGET uint64_t equal_to(Block block, uint8_t byte)
{
    __m256i each = _mm256_set1_epi8((char)byte);
    return same(block, (Block){each, each});
}

HOT TARGET uint64_t at_least(Block block, uint8_t byte)
{
    __m256i each = _mm256_set1_epi8((char)byte);
    return same(block, (Block){_mm256_max_epu8(block.low, each), _mm256_max_epu8(block.high, each)});
}

#include "surveyor.h"
#endif
