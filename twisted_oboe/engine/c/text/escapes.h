/* The characters of a string that has been checked. */
#ifndef OBOE_ESCAPES_H
#define OBOE_ESCAPES_H

#include "text/characters.h"

HOT bool is_surrogate(uint32_t code) { return code >> 11 == 0xD800 >> 11; }

HOT uint32_t read_hex(Cursor p)
{
    uint32_t text = (uint32_t)load_word(p);
    uint32_t digits = (text & 0x0F0F0F0F) + 9 * (text >> 6 & 0x01010101);
    uint32_t pairs = (digits << 4 | digits >> 8) & 0x00FF00FF;
    return (pairs << 8 | pairs >> 16) & 0xFFFF;
}

/* The character that the escape at `*cursor` stands for. A surrogate pair is one. */
HOT uint32_t read_escape(Cursor *cursor, Cursor end)
{
    static const uint8_t meanings[128] = {['"'] = '"', ['\\'] = '\\', ['/'] = '/', ['b'] = '\b',
                                          ['f'] = '\f', ['n'] = '\n', ['r'] = '\r', ['t'] = '\t'};
    Cursor p = *cursor;
    if (p[1] != 'u') {
        *cursor = p + 2;
        return meanings[p[1] & 0x7F];
    }
    uint32_t code = read_hex(p + 2);
    *cursor = p += 6;
    if (code >> 10 == 0xD800 >> 10 && end - p >= 6 && p[0] == '\\' && p[1] == 'u') {
        uint32_t low = read_hex(p + 2);
        if (low >> 10 == 0xDC00 >> 10) {
            *cursor = p + 6;
            return 0x10000 + ((code & 0x3FF) << 10 | (low & 0x3FF));
        }
    }
    return code;
}

HOT uint32_t read_character(Cursor *cursor, Cursor end)
{
    Cursor p = *cursor;
    uint32_t lead = p[0];
    if (lead == '\\')
        return read_escape(cursor, end);
    if (lead < 0x80) {
        *cursor = p + 1;
        return lead;
    }
    if (lead < 0xE0) {
        *cursor = p + 2;
        return (lead & 0x1F) << 6 | (p[1] & 0x3F);
    }
    if (lead < 0xF0) {
        *cursor = p + 3;
        return (lead & 0x0F) << 12 | (p[1] & 0x3F) << 6 | (p[2] & 0x3F);
    }
    *cursor = p + 4;
    return (lead & 0x07) << 18 | (p[1] & 0x3F) << 12 | (p[2] & 0x3F) << 6 | (p[3] & 0x3F);
}

/* A surrogate gets three bytes, as Python's "surrogatepass" gives it. */
HOT uint8_t *put_utf8(uint8_t *out, uint32_t code)
{
    if (code < 0x80) {
        *out = (uint8_t)code;
        return out + 1;
    }
    if (code < 0x800) {
        *out++ = (uint8_t)(0xC0 | code >> 6);
    } else {
        if (code >= 0x10000)
            *out++ = (uint8_t)(0xF0 | code >> 18);
        *out++ = (uint8_t)((code >= 0x10000 ? 0x80 : 0xE0) | (code >> 12 & 0x3F));
        *out++ = (uint8_t)(0x80 | (code >> 6 & 0x3F));
    }
    *out = (uint8_t)(0x80 | (code & 0x3F));
    return out + 1;
}

/* As a character of a string is written, in at most six bytes. */
HOT uint8_t *put_json_character(uint8_t *out, uint32_t code)
{
    static const uint8_t letters[128] = {['"'] = '"', ['\\'] = '\\', ['\b'] = 'b', ['\f'] = 'f',
                                         ['\n'] = 'n', ['\r'] = 'r', ['\t'] = 't'};
    if (code >= ' ' && code != '"' && code != '\\' && !is_surrogate(code))
        return put_utf8(out, code);
    *out++ = '\\';
    if (code < 128 && letters[code]) {
        *out++ = letters[code];
        return out;
    }
    *out++ = 'u';
    for (int shift = 12; shift >= 0; shift -= 4)
        *out++ = (uint8_t)"0123456789abcdef"[code >> shift & 15];
    return out;
}

/* Whether the text from `p` to `end` stands for these bytes. */
static inline bool spells(Cursor p, Cursor end, Cursor bytes, size_t length)
{
    while (p < end) {
        uint8_t one[4];
        size_t count = (size_t)(put_utf8(one, read_character(&p, end)) - one);
        if (count > length || memcmp(one, bytes, count))
            return false;
        bytes += count;
        length -= count;
    }
    return !length;
}

#endif
