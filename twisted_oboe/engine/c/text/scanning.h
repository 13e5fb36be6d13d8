/* Runs of bytes, skipped many at a time: by SSE2, by NEON, or else a word at a time.
 *
 * Each scan stops at a zero, and reads less than 16 bytes past it.
 */
#ifndef OBOE_SCANNING_H
#define OBOE_SCANNING_H

#include "text/base.h"

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))
#define EVEN_BYTES UINT64_C(0x00FF00FF00FF00FF)

/* Eight bytes, the first of them lowest. */
HOT uint64_t load_word(Cursor p)
{
    uint64_t word;
    memcpy(&word, p, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

/* The top bit of each byte that is not below `limit`, which is at most 0x80. */
HOT uint64_t bytes_from(uint64_t word, unsigned limit)
{
    return (((word & EACH_BYTE(0x7F)) + EACH_BYTE(0x80 - limit)) | word) & EACH_BYTE(0x80);
}

/* `quote_stops` marks quotes, backslashes and zeros. `string_stops` also marks controls and all
 * that is not ASCII. `blank_stops` marks all but the four blanks. They look at BLOCK bytes, and
 * give each MARK_BITS bits. */

#if defined(__SSE2__) && !defined(OBOE_PORTABLE)
#include <emmintrin.h>
#define HAS_SSE2
#define BLOCK 16
#define MARK_BITS 1

HOT __m128i equal(__m128i block, char byte) { return _mm_cmpeq_epi8(block, _mm_set1_epi8(byte)); }

HOT uint64_t quote_stops(Cursor p)
{
    __m128i block = _mm_loadu_si128((const __m128i *)p);
    return (unsigned)_mm_movemask_epi8(equal(block, 0) | equal(block, '"') | equal(block, '\\'));
}

HOT uint64_t string_stops(Cursor p)
{
    __m128i block = _mm_loadu_si128((const __m128i *)p);
    __m128i unprintable = _mm_cmplt_epi8(block, _mm_set1_epi8(' ')); /* signed */
    return (unsigned)_mm_movemask_epi8(unprintable | equal(block, '"') | equal(block, '\\'));
}

HOT uint64_t blank_stops(Cursor p)
{
    __m128i block = _mm_loadu_si128((const __m128i *)p);
    __m128i blank =
        equal(block, ' ') | equal(block, '\n') | equal(block, '\t') | equal(block, '\r');
    return (unsigned)_mm_movemask_epi8(blank) ^ 0xFFFF;
}

#elif defined(__ARM_NEON) && defined(__AARCH64EL__) && !defined(OBOE_PORTABLE)
#include <arm_neon.h>
#define HAS_NEON
#define BLOCK 16
#define MARK_BITS 4

HOT uint8x16_t equal(uint8x16_t block, uint8_t byte) { return vceqq_u8(block, vdupq_n_u8(byte)); }

HOT uint64_t narrowed(uint8x16_t marks)
{
    return vget_lane_u64(vreinterpret_u64_u8(vshrn_n_u16(vreinterpretq_u16_u8(marks), 4)), 0);
}

HOT uint64_t quote_stops(Cursor p)
{
    uint8x16_t block = vld1q_u8(p);
    return narrowed(equal(block, 0) | equal(block, '"') | equal(block, '\\'));
}

HOT uint64_t string_stops(Cursor p)
{
    uint8x16_t block = vld1q_u8(p);
    uint8x16_t unprintable = vcltq_s8(vreinterpretq_s8_u8(block), vdupq_n_s8(' '));
    return narrowed(unprintable | equal(block, '"') | equal(block, '\\'));
}

HOT uint64_t blank_stops(Cursor p)
{
    uint8x16_t block = vld1q_u8(p);
    return ~narrowed(equal(block, ' ') | equal(block, '\n') | equal(block, '\t')
                     | equal(block, '\r'));
}

#else
#define BLOCK 8
#define MARK_BITS 8

HOT uint64_t unequal(uint64_t word, uint8_t byte) { return bytes_from(word ^ EACH_BYTE(byte), 1); }

HOT uint64_t quote_stops(Cursor p)
{
    uint64_t word = load_word(p);
    return (unequal(word, 0) & unequal(word, '"') & unequal(word, '\\')) ^ EACH_BYTE(0x80);
}

HOT uint64_t string_stops(Cursor p)
{
    uint64_t word = load_word(p);
    uint64_t plain = bytes_from(word, ' ') & ~word & unequal(word, '"') & unequal(word, '\\');
    return plain ^ EACH_BYTE(0x80);
}

HOT uint64_t blank_stops(Cursor p)
{
    uint64_t word = load_word(p);
    return unequal(word, ' ') & unequal(word, '\n') & unequal(word, '\t') & unequal(word, '\r');
}
#endif

HOT Cursor skip_plain(Cursor p)
{
    uint64_t stops;
    while (!(stops = string_stops(p)))
        p += BLOCK;
    return p + __builtin_ctzll(stops) / MARK_BITS;
}

HOT Cursor skip_blanks(Cursor p)
{
    if (LIKELY(p[0] > ' '))
        return p;
    if (p[0] == ' ' && p[1] > ' ')
        return p + 1;
    uint64_t stops;
    while (!(stops = blank_stops(p)))
        p += BLOCK;
    return p + __builtin_ctzll(stops) / MARK_BITS;
}

HOT bool is_digit(uint8_t byte) { return (uint8_t)(byte - '0') < 10; }

HOT uint64_t digit_stops(Cursor p) { return bytes_from(load_word(p) ^ EACH_BYTE('0'), 10); }

HOT Cursor skip_digits(Cursor p)
{
    uint64_t stops;
    while (!(stops = digit_stops(p)))
        p += 8;
    return p + __builtin_ctzll(stops) / 8;
}

/* A text's length and its two ends. That is all of most keys, and enough to spread the others. */
typedef struct {
    uint64_t head, tail;
    size_t length;
} Fingerprint;

/* `p` must be readable for eight bytes. */
HOT Fingerprint fingerprint_of(Cursor p, size_t length)
{
    if (length < 8)
        return (Fingerprint){load_word(p) & ((1ULL << (8 * length)) - 1), 0, length};
    return (Fingerprint){load_word(p), load_word(p + length - 8), length};
}

HOT uint32_t hash_of(Fingerprint print)
{
    uint64_t mixed = (print.head + print.length) * 0x9E3779B97F4A7C15ULL ^ print.tail;
    return (uint32_t)((mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93ULL >> 32);
}

HOT bool same_fingerprint(Fingerprint one, Fingerprint other)
{
    return !((one.head ^ other.head) | (one.tail ^ other.tail) | (one.length ^ other.length));
}

/* Of two texts with the same print. */
HOT bool same_middle(Cursor one, Cursor other, size_t length)
{
    for (size_t at = 8; at + 8 < length; at += 8)
        if (load_word(one + at) != load_word(other + at))
            return false;
    return true;
}

#endif
