/* The table of powers for `numbers.h`, and the floats that it cannot decide. */
#include "text/numbers.h"

#include <stdio.h>

#define DECIDING_DIGITS 800 /* later ones count only by being there */
#define HUGE_EXPONENT INT64_C(1000000000000)

Power powers[MOST_POWER - LEAST_POWER + 1];

/* The top of `limbs * 2 ** shift`. The lowest limb comes first. */
static Power top_bits(const uint32_t *limbs, int shift)
{
    int top = LIMBS - 1;
    while (!limbs[top])
        top--;
    int length = top * 32 + 32 - __builtin_clz(limbs[top]);
    Power power = {0, 0, length - 128 + shift};
    for (int bit = length - 1; bit >= length - 128; bit--) {
        power.high = power.high << 1 | power.low >> 63;
        power.low = power.low << 1 | (bit >= 0 && limbs[bit / 32] >> bit % 32 & 1);
    }
    return power;
}

void numbers_init(void)
{
    uint32_t up[LIMBS] = {1}, down[LIMBS] = {[LIMBS - 1] = 1U << 31};
    for (int q = 0; q <= MOST_POWER; q++) {
        powers[q - LEAST_POWER] = top_bits(up, 0);
        uint64_t carry = 0;
        for (int i = 0; i < LIMBS; i++, carry >>= 32)
            up[i] = (uint32_t)(carry += up[i] * 5ULL);
    }
    for (int q = -1; q >= LEAST_POWER; q--) {
        uint64_t rest = 0;
        for (int i = LIMBS - 1; i >= 0; i--, rest %= 5)
            down[i] = (uint32_t)((rest = rest << 32 | down[i]) / 5);
        powers[q - LEAST_POWER] = top_bits(down, 1 - LIMBS * 32);
    }
}

/* The text for `strtod` has no point, whose sign would depend on the locale. */
double slow_float(Cursor p, Cursor end)
{
    char text[DECIDING_DIGITS + 32], *out = text;
    int64_t shift = 0, exponent = 0;
    bool is_fraction = false, has_more = false;
    for (; p < end && (*p | 0x20) != 'e'; p++) {
        if (*p == '.') {
            is_fraction = true;
        } else if (out - text < DECIDING_DIGITS) {
            *out = (char)*p;
            out += out > text || *p != '0';
            shift -= is_fraction;
        } else {
            has_more |= *p != '0';
            shift += !is_fraction;
        }
    }
    bool is_negative = end - p > 1 && p[1] == '-';
    for (; p < end; p++)
        exponent = is_digit(*p) ? least(exponent * 10 + (*p - '0'), HUGE_EXPONENT) : exponent;
    exponent = (is_negative ? -exponent : exponent) + shift - 1;
    snprintf(out, 32, "%de%lld", has_more, (long long)exponent);
    return strtod(text, NULL);
}
