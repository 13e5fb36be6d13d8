/* The surveyor's primitives for any processor, a word at a time. */
#include "scanning.h"

#define SURVEYOR survey_portable
#define TARGET

typedef Cursor Block;

HOT Block load_block(Cursor p) { return p; }

/* The top bits of eight bytes, side by side. */
HOT uint64_t gathered(uint64_t marks) { return (marks >> 7) * 0x0102040810204080ULL >> 56; }

HOT uint64_t equal_to(Block block, uint8_t byte)
{
    uint64_t bits = 0;
    for (int i = 0; i < 64; i += 8)
        bits |= gathered(bytes_from(load_word(block + i) ^ EACH_BYTE(byte), 1)) << i;
    return ~bits;
}

HOT uint64_t at_least(Block block, uint8_t byte)
{
    uint64_t bits = 0;
    for (int i = 0; i < 64; i += 8) {
        uint64_t word = load_word(block + i);
        uint64_t above = byte <= 0x80 ? bytes_from(word, byte)
                                      : word & bytes_from(word & EACH_BYTE(0x7F), byte - 0x80U);
        bits |= gathered(above) << i;
    }
    return bits;
}

#include "surveyor.h"
