/* Checked number text, turned into an integer or a double.
 *
 * A float of up to 19 digits is its digits times a power of ten, of which the top 128 bits are in
 * a table, as in the method of Eisel and Lemire. That product is too low by less than 2 in its
 * last place, so it rounds as the true one does unless it lies that near a tie. Ties, longer
 * floats and those that are not normal are left to the C library.
 */
#ifndef OBOE_NUMBERS_H
#define OBOE_NUMBERS_H

#include "text/scanning.h"

#define LEAST_POWER (-326)
#define MOST_POWER 308
#define LIMBS 32
#define MANTISSA_BITS 52

/* 5 ** q, rounded down to (high, low) * 2 ** shift with the top bit of `high` set. */
typedef struct {
    uint64_t high, low;
    int shift;
} Power;

extern Power powers[MOST_POWER - LEAST_POWER + 1];

void numbers_init(void);
double slow_float(Cursor p, Cursor end); /* of a number without its sign */

#define LONGEST_FLOAT 32

/* Write a float's text as Python prints it, if that is another text for the very same number.
 * Gives its length, or else 0. */
size_t respell_float(Cursor p, Cursor end, uint8_t *out);

/* Whether a float with so many bits in its mantissa can be that integer. */
HOT bool fits_mantissa(int64_t integer, int bits)
{
    uint64_t size = integer < 0 ? 0 - (uint64_t)integer : (uint64_t)integer;
    return !size || !(size >> __builtin_ctzll(size) >> bits);
}

/* `digits * 10 ** q`, correctly rounded. False if that cannot be told here. */
HOT bool scale(uint64_t digits, int64_t q, double *result)
{
    if (!digits) {
        *result = 0;
        return true;
    }
#ifdef __SIZEOF_INT128__
    typedef unsigned __int128 Wide;
    if (q < LEAST_POWER || q > MOST_POWER)
        return false;
    const Power *power = &powers[q - LEAST_POWER];
    int zeros = __builtin_clzll(digits);
    digits <<= zeros;
    Wide product = (Wide)digits * power->high + ((Wide)digits * power->low >> 64);
    uint64_t high = (uint64_t)(product >> 64), low = (uint64_t)product;
    int spare = 10 + (int)(high >> 63); /* the bits of `high` below the mantissa */
    uint64_t half = 1ULL << (spare - 1), below = high & (2 * half - 1);
    if ((below == half && low == 0) || (below == half - 1 && low >= UINT64_MAX - 1))
        return false;
    int64_t exponent = 1023 + MANTISSA_BITS + spare + 128 + power->shift + q - zeros;
    if (exponent < 1 || exponent > 2045)
        return false;
    /* The mantissa's own top bit, and any carry out of it, add to the exponent. */
    uint64_t bits = ((uint64_t)(exponent - 1) << MANTISSA_BITS) + (high >> spare) + (below >= half);
    memcpy(result, &bits, sizeof bits);
    return true;
#else
    (void)q;
    return false;
#endif
}

/* `word` has eight digits as numbers, the first of them lowest. */
HOT uint32_t join_digits(uint64_t word)
{
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF;
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF;
    return (uint32_t)(word * 10000 + (word >> 32));
}

/* Append a run of digits to `*value`, which wraps around if they are too many. */
HOT Cursor read_digits(Cursor p, uint64_t *value)
{
    static const uint32_t tens[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000};
    uint64_t stops;
    for (; !(stops = digit_stops(p)); p += 8)
        *value = *value * 100000000 + join_digits(load_word(p) ^ EACH_BYTE('0'));
    int count = __builtin_ctzll(stops) / 8;
    uint64_t last = (load_word(p) ^ EACH_BYTE('0')) << (56 - 8 * count) << 8;
    *value = *value * tens[count] + join_digits(last);
    return p + count;
}

HOT bool quick_float(Cursor p, Cursor end, double *result)
{
    uint64_t digits = 0, exponent = 0;
    Cursor first = p;
    p = read_digits(p, &digits);
    int64_t count = digits || p - first > 1 ? p - first : 0, q = 0;
    if (*p == '.') {
        Cursor fraction = ++p;
        while (!count && *p == '0')
            p++;
        first = p;
        p = read_digits(p, &digits);
        count += p - first;
        q = fraction - p;
    }
    if (count > 19 || end - p > 8)
        return false;
    if (p < end) {
        read_digits(p + 1 + !is_digit(p[1]), &exponent);
        q += p[1] == '-' ? -(int64_t)exponent : (int64_t)exponent;
    }
    return scale(digits, q, result);
}

HOT double read_float(Cursor start, Cursor end)
{
    bool negative = *start == '-';
    double value;
    if (UNLIKELY(!quick_float(start + negative, end, &value)))
        value = slow_float(start + negative, end);
    return negative ? -value : value;
}

#define LONGEST_PLAIN_NUMBER 22

typedef struct {
    bool is_float;
    int64_t integer;
    double real;
} Plain;

/* Check and read a number of up to 19 digits without an exponent in one pass, or else stay put. */
HOT bool read_plain_number(Cursor *cursor, Plain *plain, bool takes_floats)
{
    bool negative = **cursor == '-';
    uint64_t digits = 0;
    Cursor first = *cursor + negative, point = read_digits(first, &digits), end = point;
    if (UNLIKELY((size_t)(point - first - 1) >= 18 || (*first == '0' && point - first > 1)))
        return false;
    if ((plain->is_float = *point == '.')) {
        end = read_digits(point + 1, &digits);
        if (!takes_floats || end == point + 1 || end - first > 20
            || !scale(digits, point + 1 - end, &plain->real))
            return false;
        plain->real = __builtin_copysign(plain->real, 0.5 - negative);
    } else {
        plain->integer = negative ? -(int64_t)digits : (int64_t)digits;
    }
    if (UNLIKELY((*end | 0x20) == 'e'))
        return false;
    *cursor = end;
    return true;
}

/* False if it does not fit. */
HOT bool read_integer(Cursor start, Cursor end, int64_t *result)
{
    bool negative = *start == '-';
    uint64_t value = 0;
    read_digits(start + negative, &value);
    *result = (int64_t)(negative ? 0 - value : value);
    ptrdiff_t digits = end - start - negative;
    return LIKELY(digits < 19) || (digits == 19 && value <= (uint64_t)INT64_MAX + negative);
}

#endif
