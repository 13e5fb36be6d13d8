/* The surveyor's primitives in AVX-512. */
#include "engine.h"

#ifdef __x86_64__
#include <immintrin.h>

#define SURVEYOR survey_avx512
#define TARGET __attribute__((target("avx512bw,bmi,bmi2")))

typedef __m512i Block;

HOT TARGET Block load_block(Cursor p) { return _mm512_loadu_si512(p); }

HOT TARGET uint64_t equal_to(Block block, uint8_t byte)
{
    return _mm512_cmpeq_epi8_mask(block, _mm512_set1_epi8((char)byte));
}

HOT TARGET uint64_t at_least(Block block, uint8_t byte)
{
    return _mm512_cmpge_epu8_mask(block, _mm512_set1_epi8((char)byte));
}

#include "surveyor.h"
#endif
