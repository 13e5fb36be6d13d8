/* Moving through strict JSON that has been checked, and in which NaN and Infinity may stand. */
#ifndef OBOE_CHECKED_H
#define OBOE_CHECKED_H

#include "text/escapes.h"
#include "text/output.h"

/* The closing quote of the string whose characters begin at `p`. */
HOT Cursor closing_quote(Cursor p, bool *has_escape)
{
    for (;; p += 2) {
        uint64_t stops;
        while (!(stops = quote_stops(p)))
            p += BLOCK;
        p += __builtin_ctzll(stops) / MARK_BITS;
        if (LIKELY(*p != '\\'))
            return p;
        *has_escape = true;
    }
}

HOT bool is_constant(Cursor p) { return *p == 'N' || p[*p == '-'] == 'I'; }

/* Of a number, a constant or a word. */
HOT Cursor end_of_bare(Cursor p)
{
    bool is_float;
    if (*p >= 'a')
        return p + 4 + (*p == 'f');
    if (UNLIKELY(is_constant(p)))
        return p + (*p == 'N' ? 3 : 8 + (*p == '-'));
    return skip_number(p, &is_float);
}

static inline Cursor end_of_container(Cursor p)
{
    bool has_escape;
    for (size_t depth = 0; *p; p++) {
        if (*p == '"')
            p = closing_quote(p + 1, &has_escape);
        else if (is_opener(*p))
            depth++;
        else if ((*p | 0x20) == '}' && !--depth)
            return p + 1;
    }
    return p;
}

HOT Cursor end_of_value(Cursor p)
{
    bool has_escape;
    if (*p == '"')
        return closing_quote(p + 1, &has_escape) + 1;
    return is_opener(*p) ? end_of_container(p) : end_of_bare(p);
}

/* From the end of a child to the next one, or to its container's closer. */
HOT Cursor next_child(Cursor p)
{
    if (UNLIKELY(*p <= ' '))
        p = skip_blanks(p);
    return *p == ',' ? skip_blanks(p + 1) : p;
}

/* Write a string's characters in UTF-8, which takes no more room than their text. */
static inline uint8_t *unescape(uint8_t *out, Cursor p, Cursor quote, bool *has_surrogate)
{
    while (p < quote) {
        if (*p == '\\') {
            uint32_t code = read_escape(&p, quote);
            *has_surrogate |= is_surrogate(code);
            out = put_utf8(out, code);
            continue;
        }
        uint64_t stops = quote_stops(p);
        size_t plain = stops ? (size_t)__builtin_ctzll(stops) / MARK_BITS : BLOCK;
        memcpy(out, p, BLOCK);
        out += plain;
        p += plain;
    }
    return out;
}

HOT bool output_unescaped(Output *out, Cursor p, Cursor quote, bool *has_surrogate)
{
    uint8_t *room = output_room(out, (size_t)(quote - p));
    if (room)
        out->length = (size_t)(unescape(room, p, quote, has_surrogate) - out->data);
    return room != NULL;
}

/* Of bytes that can be read for eight more. */
HOT uint32_t hash_of_bytes(Cursor p, size_t length)
{
    Fingerprint print = fingerprint_of(p, length);
    for (size_t at = 8; at + 8 < length; at += 8)
        print.tail = (print.tail ^ print.tail >> 29) * 0x9E3779B97F4A7C15ULL + load_word(p + at);
    return hash_of(print);
}

#endif
