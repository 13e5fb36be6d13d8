/* The surveyor's primitives in NEON. */
#include "scanning.h"

#ifdef HAS_NEON
#define SURVEYOR survey_neon
#define TARGET

/* Dealt out to four vectors in turn, so that their marks can be shifted into one another. */
typedef uint8x16x4_t Block;

HOT Block load_block(Cursor p) { return vld4q_u8(p); }

HOT uint64_t as_bits(uint8x16_t first, uint8x16_t second, uint8x16_t third, uint8x16_t fourth)
{
    uint8x16_t four = vsriq_n_u8(vsriq_n_u8(fourth, third, 1), vsriq_n_u8(second, first, 1), 2);
    return narrowed(vsriq_n_u8(four, four, 4));
}

HOT uint64_t equal_to(Block block, uint8_t byte)
{
    const uint8x16_t *part = block.val;
    return as_bits(equal(part[0], byte), equal(part[1], byte), equal(part[2], byte),
                   equal(part[3], byte));
}

HOT uint64_t at_least(Block block, uint8_t byte)
{
    const uint8x16_t *part = block.val, each = vdupq_n_u8(byte);
    return as_bits(vcgeq_u8(part[0], each), vcgeq_u8(part[1], each), vcgeq_u8(part[2], each),
                   vcgeq_u8(part[3], each));
}

#include "surveyor.h"
#endif
