/* The primitives of `bits.h` in NEON. */
#include "index/vectors.h"

#ifdef HAS_NEON
#define VECTORS vectors_neon
#define NAME "neon"
#define TARGET
#define LANES 2

typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));

HOT Bits load(Cursor p) { return (Bits)vld1q_u8(p); }

HOT Bits even_bytes(Bits a, Bits b) { return (Bits)vuzp1q_u8((uint8x16_t)a, (uint8x16_t)b); }

HOT Bits odd_bytes(Bits a, Bits b) { return (Bits)vuzp2q_u8((uint8x16_t)a, (uint8x16_t)b); }

HOT Bits lanes_up(Bits a, Bits below) { return (Bits){below[1], a[0]}; }

HOT unsigned lane_signs(Bits a) { return (unsigned)(a[0] >> 63 | a[1] >> 63 << 1); }

HOT unsigned empty_lanes(Bits a) { return lane_signs((Bits)(a == 0)); }

HOT Bits lanes_of(unsigned signs) { return -(Bits){signs & 1, signs >> 1 & 1}; }

#include "index/indexer.h"
#endif
