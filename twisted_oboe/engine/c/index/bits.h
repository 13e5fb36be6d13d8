/* Rows of bits, one for each byte of a stride, and arithmetic that runs on from stride to stride.
 *
 * Each instruction set's file defines these, and includes `indexer.h`:
 *
 *   VECTORS, NAME       what `vectors.h` calls it
 *   TARGET              the attributes of its functions
 *   Bits                a vector of LANES words, the first bit lowest
 *   load(p)             that many bytes
 *   even_bytes(a, b)    every second byte of the two; odd_bytes has the others
 *                       (or, in place of those three, `deal_bytes` and DEALS_BYTES)
 *   lanes_up(a, below)  `a` moved up by a word, with the last word of `below` coming in
 *   lane_signs(a)       the top bit of each word
 *   empty_lanes(a)      a bit for each word that is zero
 *   lanes_of(signs)     all ones in each word whose bit is set
 */
#define STEP HOT TARGET
#define STRIDE (64 * LANES)
#define UNROLLED _Pragma("GCC unroll 8")

/* A stride's bytes, turned so that `bit[n]` has bit n of each. */
typedef struct {
    Bits bit[8];
} Bytes;

#ifndef DEALS_BYTES
/* Deal a stride's bytes out to eight rows in turn. */
STEP void deal_bytes(Cursor p, Bits *rows)
{
    UNROLLED for (int i = 0; i < 8; i++)
        rows[i] = load(p + i * sizeof(Bits));
    UNROLLED for (int round = 0; round < 3; round++) {
        Bits before[8];
        memcpy(before, rows, sizeof before);
        UNROLLED for (int i = 0; i < 4; i++) {
            rows[i] = even_bytes(before[2 * i], before[2 * i + 1]);
            rows[i + 4] = odd_bytes(before[2 * i], before[2 * i + 1]);
        }
    }
}
#endif

STEP Bytes load_bytes(Cursor p)
{
    static const uint64_t lower[] = {0, EACH_BYTE(0x55), EACH_BYTE(0x33), 0, EACH_BYTE(0x0F)};
    Bytes rows;
    deal_bytes(p, rows.bit);
    /* Each column is now a square of 8 by 8 bits. Transpose it. */
    UNROLLED for (int step = 1; step < 8; step *= 2) {
        UNROLLED for (int i = 0; i < 8; i++) {
            if (i & step)
                continue;
            Bits differing = (rows.bit[i] >> step ^ rows.bit[i + step]) & lower[step];
            rows.bit[i + step] ^= differing;
            rows.bit[i] ^= differing << step;
        }
    }
    return rows;
}

STEP Bits two_bits_are(const Bytes *bytes, int first, unsigned byte)
{
    Bits low = bytes->bit[first], high = bytes->bit[first + 1];
    return (byte >> first & 1 ? low : ~low) & (byte >> first & 2 ? high : ~high);
}

/* In halves, which the compiler can share between calls. */
STEP Bits is(const Bytes *bytes, uint8_t byte)
{
    return (two_bits_are(bytes, 0, byte) & two_bits_are(bytes, 2, byte))
           & (two_bits_are(bytes, 4, byte) & two_bits_are(bytes, 6, byte));
}

STEP Bits at_least(const Bytes *bytes, uint8_t byte)
{
    Bits reaches = ~(Bits){0};
    UNROLLED for (int n = 0; n < 8; n++)
        reaches = byte >> n & 1 ? reaches & bytes->bit[n] : reaches | bytes->bit[n];
    return reaches;
}

STEP Bits between(const Bytes *bytes, uint8_t first, uint8_t last)
{
    return at_least(bytes, first) & ~at_least(bytes, last + 1);
}

STEP bool any(Bits bits) { return empty_lanes(bits) != (1U << LANES) - 1; }

/* Whether a check of these bits must be made, as it must in the stride after any of them too. */
STEP bool is_needed(Bits bits, bool *had_any)
{
    bool before = *had_any;
    return (*had_any = any(bits)) | before;
}

/* Bits with those that come before them, so that they can be moved on. */
typedef struct {
    Bits bits, before;
} Trail;

STEP Trail trail(Bits bits, Bits *earlier)
{
    Trail both = {bits, lanes_up(bits, *earlier)};
    *earlier = bits;
    return both;
}

STEP Bits moved(Trail trail, int by) { return trail.bits << by | trail.before >> (64 - by); }

/* The bytes just after those of `bits`. */
STEP Bits after(Bits bits, Bits *earlier) { return moved(trail(bits, earlier), 1); }

STEP Bits add(Bits a, Bits b, unsigned *carry)
{
    Bits sum = a + b;
    unsigned overflowing = lane_signs((a & b) | ((a | b) & ~sum)), full = empty_lanes(~sum);
    unsigned carries = ((overflowing << 1 | *carry) + full) ^ full;
    *carry = carries >> LANES;
    return sum - lanes_of(carries);
}

typedef struct {
    Bits earlier;
    unsigned carry;
} Search;

/* Those of `all` that come next after `some` of them. An addition's carry runs across the gaps. */
STEP Bits next_after(Bits some, Bits all, Search *search)
{
    return add(~all, after(some, &search->earlier), &search->carry) & all;
}

/* Each bit flips itself and all after it. */
STEP Bits running_parity(Bits bits, unsigned *carry)
{
    UNROLLED for (int shift = 1; shift < 64; shift *= 2)
        bits ^= bits << shift;
    unsigned flipped = lane_signs(bits) << 1 | *carry;
    UNROLLED for (int shift = 1; shift <= LANES; shift *= 2)
        flipped ^= flipped << shift;
    *carry = flipped >> LANES & 1;
    return bits ^ lanes_of(flipped);
}
