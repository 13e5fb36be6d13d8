/* What is well-formed inside a token: UTF-8, escapes and numbers. */
#ifndef OBOE_CHARACTERS_H
#define OBOE_CHARACTERS_H

#include "text/scanning.h"

HOT bool is_continuation(uint8_t byte) { return (byte & 0xC0) == 0x80; }

HOT bool is_letter(uint8_t byte) { return (uint8_t)((byte | 0x20) - 'a') < 26; }

HOT bool is_hex(uint8_t byte) { return is_digit(byte) || (uint8_t)((byte | 0x20) - 'a') < 6; }

/* Overlong forms, surrogates and what lies past U+10FFFF all show in the second byte. */
HOT bool may_follow(uint8_t lead, uint8_t second)
{
    uint8_t low = lead == 0xE0 ? 0xA0 : lead == 0xF0 ? 0x90 : 0x80;
    uint8_t high = lead == 0xED ? 0x9F : lead == 0xF4 ? 0x8F : 0xBF;
    return low <= second && second <= high;
}

/* The length of the character of several bytes at `p`, or 0 if there is none. */
HOT int wide_length(Cursor p)
{
    uint8_t lead = p[0];
    if (lead < 0xE0)
        return lead >= 0xC2 && is_continuation(p[1]) ? 2 : 0;
    if (!may_follow(lead, p[1]) || !is_continuation(p[2]))
        return 0;
    if (lead < 0xF0)
        return 3;
    return lead <= 0xF4 && is_continuation(p[3]) ? 4 : 0;
}

/* Whether all from `p` to `end` is the start of one character, or nothing. */
static inline bool is_cut_character(Cursor p, Cursor end)
{
    if (p == end)
        return true;
    ptrdiff_t present = end - p, needed = p[0] < 0xE0 ? 2 : p[0] < 0xF0 ? 3 : 4;
    if (p[0] < 0xC2 || p[0] > 0xF4 || present >= needed)
        return false;
    return (present < 2 || may_follow(p[0], p[1])) && (present < 3 || is_continuation(p[2]));
}

/* The length of the escape at the backslash `p`, or 0 if there is none. */
HOT int escape_length(Cursor p)
{
    switch (p[1]) {
    case '"': case '\\': case '/': case 'b': case 'f': case 'n': case 'r': case 't':
        return 2;
    case 'u':
        return is_hex(p[2]) && is_hex(p[3]) && is_hex(p[4]) && is_hex(p[5]) ? 6 : 0;
    default:
        return 0;
    }
}

/* The first byte that cannot belong to the broken escape at `p`. */
static inline Cursor escape_flaw(Cursor p)
{
    if (*++p == 'u')
        while (is_hex(*++p)) {}
    return p;
}

/* Skip whole characters and escapes, up to a quote or to anything wrong or cut. */
HOT Cursor skip_string_body(Cursor p, unsigned *flags)
{
    for (;;) {
        p = skip_plain(p);
        if (LIKELY(*p == '"'))
            return p;
        do {
            int length = *p == '\\' ? escape_length(p) : wide_length(p);
            if (!length)
                return p;
            *flags |= *p == '\\' ? HAS_ESCAPE : HAS_WIDE;
            p += length;
        } while (*p >= 0x80 || *p == '\\');
    }
}

/* The end of the longest start of a number. That is a whole number if it ends in a digit. */
HOT Cursor skip_number(Cursor p, bool *is_float)
{
    p += *p == '-';
    if (!is_digit(*p))
        return p;
    p = *p == '0' ? p + 1 : skip_digits(p);
    if (*p == '.') {
        *is_float = true;
        if (!is_digit(*++p))
            return p;
        p = skip_digits(p);
    }
    if ((*p | 0x20) == 'e') {
        *is_float = true;
        p = skip_digits(p + 1 + (p[1] == '-' || p[1] == '+'));
    }
    return p;
}

/* Where the value begins whose key ends at `quote`, in strict JSON that has been checked. */
HOT Cursor skip_colon(Cursor quote)
{
    return skip_blanks(LIKELY(quote[1] == ':') ? quote + 2 : skip_blanks(quote + 1) + 1);
}

#endif
