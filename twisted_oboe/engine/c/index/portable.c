/* The primitives of `bits.h` for any processor, a word at a time. */
#include "index/vectors.h"

#define VECTORS vectors_portable
#define NAME "portable"
#define TARGET
#define LANES 1

typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));

HOT Bits load(Cursor p) { return (Bits){load_word(p)}; }

HOT Bits packed(Bits word)
{
    word &= EVEN_BYTES;
    word = (word | word >> 8) & 0x0000FFFF0000FFFF;
    return (word | word >> 16) & 0xFFFFFFFF;
}

HOT Bits even_bytes(Bits a, Bits b) { return packed(a) | packed(b) << 32; }

HOT Bits odd_bytes(Bits a, Bits b) { return even_bytes(a >> 8, b >> 8); }

HOT Bits lanes_up(Bits a __attribute__((unused)), Bits below) { return below; }

HOT unsigned lane_signs(Bits a) { return (unsigned)(a[0] >> 63); }

HOT unsigned empty_lanes(Bits a) { return !a[0]; }

HOT Bits lanes_of(unsigned signs) { return -(Bits){signs & 1}; }

#include "index/indexer.h"
