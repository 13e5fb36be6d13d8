/* A float's text, laid out as Python's `repr` would, without making the float where that is safe.
 */
#include "text/numbers.h"

#include <stdio.h>

#define SAFE_DIGITS 15 /* so many survive a normal float */
#define MOST_DIGITS 17

/* The number is 0.digits * 10 ** point, without zeros at either end of the digits. */
typedef struct {
    char digits[MOST_DIGITS + 1];
    int count;
    int64_t point;
} Decimal;

/* False if it has more digits than a float prints. */
static bool read_decimal(Cursor p, Cursor end, Decimal *decimal)
{
    int64_t zeros = 0, exponent = 0;
    bool is_fraction = false;
    for (; p < end && (*p | 0x20) != 'e'; p++) {
        if (!is_digit(*p)) {
            is_fraction = true;
            continue;
        }
        bool leads = !decimal->count && *p == '0';
        decimal->point += leads ? -is_fraction : !is_fraction;
        if (*p == '0') {
            zeros += !leads;
            continue;
        }
        if (decimal->count + zeros >= MOST_DIGITS)
            return false;
        for (; zeros; zeros--)
            decimal->digits[decimal->count++] = '0';
        decimal->digits[decimal->count++] = (char)*p;
    }
    bool is_negative = p < end && p[1] == '-';
    for (; p < end; p++)
        exponent = is_digit(*p) ? least(exponent * 10 + (*p - '0'), INT32_MAX) : exponent;
    decimal->point = decimal->count ? decimal->point + (is_negative ? -exponent : exponent) : 1;
    return true;
}

/* The float, rounded to so many digits. False if these do not lead back to it. */
static bool round_to(double real, int count, Decimal *decimal)
{
    char text[64] = {0}, plain[64] = {0};
    int length = snprintf(text, 40, "%.*e", count - 1, real);
    text[1] = count > 1 ? '.' : text[1]; /* The locale may have a comma. */
    read_decimal((Cursor)text, (Cursor)text + length, decimal);
    length = snprintf(plain, 48, "0.%se%d", decimal->digits, (int)decimal->point);
    return slow_float((Cursor)plain, (Cursor)plain + length) == real;
}

static bool is_shortest(const Decimal *decimal, double real)
{
    Decimal same = {0}, shorter = {0};
    return real > 0 && real <= __DBL_MAX__ && round_to(real, decimal->count, &same)
           && same.point == decimal->point && !strcmp(same.digits, decimal->digits)
           && (decimal->count == 1 || !round_to(real, decimal->count - 1, &shorter));
}

static uint8_t *lay_out(const Decimal *decimal, uint8_t *out)
{
    int count = decimal->count, point = (int)decimal->point;
    if (point < -3 || point > 16)
        return out + snprintf((char *)out, LONGEST_FLOAT - 1, "%c%s%se%+03d", *decimal->digits,
                              count > 1 ? "." : "", decimal->digits + 1, point - 1);
    for (int at = point > 0 ? 0 : point - 1; at < count || at <= point; at++) {
        if (at == point)
            *out++ = '.';
        *out++ = 0 <= at && at < count ? (uint8_t)decimal->digits[at] : '0';
    }
    return out;
}

HOT bool is_laid_out(Cursor p, Cursor end)
{
    Cursor point = skip_digits(p);
    return *point == '.' && point - p <= 16 && skip_digits(point + 1) == end
           && (end[-1] != '0' || end == point + 2) && memcmp(p, "0.0000", 6);
}

size_t respell_float(Cursor p, Cursor end, uint8_t *out)
{
    Decimal decimal = {0};
    Cursor first = p + (*p == '-');
    if (LIKELY(is_laid_out(first, end)) || !read_decimal(first, end, &decimal)
        || decimal.point < -330 || decimal.point > 310)
        return 0;
    *out = '-';
    size_t length = (size_t)(lay_out(&decimal, out + (first - p)) - out);
    if (decimal.count <= SAFE_DIGITS && -300 < decimal.point && decimal.point < 300)
        return length;
    bool is_same = length == (size_t)(end - p) && !memcmp(out, p, length);
    return !is_same && is_shortest(&decimal, read_float(first, end)) ? length : 0;
}
