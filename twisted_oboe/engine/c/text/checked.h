/* Moving through strict JSON that has been checked, and in which NaN and Infinity may stand. */
#ifndef OBOE_CHECKED_H
#define OBOE_CHECKED_H

#include "text/escapes.h"
#include "text/output.h"

/* The closing quote of the string whose characters begin at `p`. */
HOT Cursor closing_quote(Cursor p, bool *has_escape)
{
    uint64_t stops;
    while (!(stops = quote_stops(p)))
        p += BLOCK;
    p += __builtin_ctzll(stops) / MARK_BITS;
    if (LIKELY(*p != '\\'))
        return p;
    *has_escape = true;
    /* Quotes are far fewer than backslashes. One closes if an even number of those is before it. */
    for (;; p++) {
        Cursor first = p = (Cursor)strchr((const char *)p, '"');
        while (first[-1] == '\\')
            first--;
        if ((p - first) % 2 == 0)
            return p;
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

/* Write in UTF-8 the characters of the string that begin at `p`. Gives its closing quote, or NULL
 * without memory. A pair of surrogates never reaches past that, so `read_escape` needs no end. */
HOT Cursor output_string(Output *out, Cursor p, bool *has_surrogate)
{
    for (;;) {
        uint8_t *to = output_room(out, 256), *enough = to ? to + 256 : NULL;
        if (UNLIKELY(!to))
            return NULL;
        while (to < enough) {
            uint64_t stops = quote_stops(p);
            size_t plain = stops ? (size_t)__builtin_ctzll(stops) / MARK_BITS : BLOCK;
            memcpy(to, p, BLOCK);
            to += plain;
            p += plain;
            if (!stops)
                continue;
            if (LIKELY(*p != '\\')) {
                out->length = (size_t)(to - out->data);
                return p;
            }
            do {
                uint32_t code = read_escape(&p, p + 12);
                *has_surrogate |= is_surrogate(code);
                to = put_utf8(to, code);
            } while (*p == '\\' && to < enough);
        }
        out->length = (size_t)(to - out->data);
    }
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
