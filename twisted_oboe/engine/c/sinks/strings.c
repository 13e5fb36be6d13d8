/* Checked string text, turned into str. */
#include "sinks/values.h"

#include "text/escapes.h"

#define CACHED_KEYS 4096
#define CACHED_KEY_LENGTH 64
#define ON_STACK 2048

/* Shared by all engines under the GIL. A hit saves making the str, and hashing it. */
static struct CachedKey {
    Fingerprint print;
    PyObject *key;
} key_cache[CACHED_KEYS];

static PyObject *make_ascii(Cursor start, Py_ssize_t length)
{
    PyObject *text = PyUnicode_New(length, 0x7F);
    if (text && length)
        memcpy(PyUnicode_1BYTE_DATA(text), start, (size_t)length);
    return text;
}

/* Decode until `end`, or until ON_STACK characters are out. `*bits` gathers their bits. */
HOT Py_ssize_t decode_some(Cursor *cursor, Cursor end, Py_UCS4 *out, Py_UCS4 *bits)
{
    Cursor p = *cursor;
    Py_ssize_t count = 0;
    while (p < end && count < ON_STACK) {
        if (*p < 0x80 && *p != '\\') {
            /* A whole block is copied, and then only its plain start is counted. */
            uint64_t stops = string_stops(p);
            ptrdiff_t plain = stops ? __builtin_ctzll(stops) / MARK_BITS : BLOCK;
            for (int i = 0; i < BLOCK; i++)
                out[count + i] = p[i];
            plain = least(plain ? plain : 1, end - p);
            count += plain;
            p += plain;
        } else {
            *bits |= out[count++] = read_character(&p, end);
        }
    }
    *cursor = p;
    return count;
}

static void store(PyObject *text, Py_ssize_t at, const Py_UCS4 *restrict codes, Py_ssize_t count)
{
    if (PyUnicode_KIND(text) == PyUnicode_1BYTE_KIND) {
        Py_UCS1 *restrict out = PyUnicode_1BYTE_DATA(text) + at;
        for (Py_ssize_t i = 0; i < count; i++)
            out[i] = (Py_UCS1)codes[i];
    } else if (PyUnicode_KIND(text) == PyUnicode_2BYTE_KIND) {
        Py_UCS2 *restrict out = PyUnicode_2BYTE_DATA(text) + at;
        for (Py_ssize_t i = 0; i < count; i++)
            out[i] = (Py_UCS2)codes[i];
    } else {
        memcpy(PyUnicode_4BYTE_DATA(text) + at, codes, (size_t)count * sizeof *codes);
    }
}

/* A long string is decoded twice, first for its size, so that it needs no more room than itself. */
static PyObject *decode(Cursor start, Cursor end)
{
    Py_UCS4 codes[ON_STACK + BLOCK], bits = 0;
    Py_ssize_t length = 0, count = 0;
    for (Cursor p = start; p < end; length += count)
        count = decode_some(&p, end, codes, &bits);
    PyObject *text = PyUnicode_New(length, (Py_UCS4)least(bits, 0x10FFFF));
    if (text && length == count) {
        store(text, 0, codes, count);
    } else if (text) {
        for (Py_ssize_t at = 0; start < end; at += count) {
            count = decode_some(&start, end, codes, &bits);
            store(text, at, codes, count);
        }
    }
    return text;
}

PyObject *make_string(Cursor start, Cursor end, unsigned flags)
{
    return flags ? decode(start, end) : make_ascii(start, end - start);
}

/* Most strings with escapes are short, and are checked and decoded in one pass. */
static PyObject *check_and_decode(Cursor start, Cursor *quote)
{
    Py_UCS4 codes[ON_STACK + BLOCK], bits = 0;
    Py_ssize_t count = 0;
    Cursor p = start;
    while (count < ON_STACK) {
        uint64_t stops = string_stops(p);
        for (int i = 0; i < BLOCK; i++)
            codes[count + i] = p[i];
        ptrdiff_t plain = stops ? __builtin_ctzll(stops) / MARK_BITS : BLOCK;
        count += plain;
        p += plain;
        for (; stops && (*p >= 0x80 || *p == '\\') && count < ON_STACK; bits |= codes[count++]) {
            if (!(*p == '\\' ? escape_length(p) : wide_length(p)))
                return NULL;
            bool is_pair = *p == '\\' && p[1] == 'u' && p[6] == '\\' && escape_length(p + 6);
            codes[count] = read_character(&p, p + (is_pair ? 12 : 6));
        }
        if (*p == '"') {
            PyObject *text = PyUnicode_New(count, (Py_UCS4)least(bits, 0x10FFFF));
            if (text)
                store(text, 0, codes, count);
            *quote = p;
            return text;
        }
        if (*p < ' ')
            return NULL;
    }
    unsigned flags = HAS_WIDE;
    return *(*quote = skip_string_body(p, &flags)) == '"' ? decode(start, *quote) : NULL;
}

PyObject *build_string(Cursor start, Cursor *quote)
{
    *quote = skip_plain(start);
    return LIKELY(**quote == '"') ? make_ascii(start, *quote - start)
                                  : check_and_decode(start, quote);
}

PyObject *make_key(Cursor start, Cursor end, unsigned flags)
{
    Py_ssize_t length = end - start;
    if (flags || length > CACHED_KEY_LENGTH)
        return make_string(start, end, flags);
    /* Two places for each key, so that a pair with one hash do not keep pushing each other out. */
    Fingerprint print = fingerprint_of(start, (size_t)length);
    struct CachedKey *pair = &key_cache[hash_of(print) % (CACHED_KEYS / 2) * 2];
    for (int i = 0; i < 2; i++) {
        PyObject *known = pair[i].key;
        if (same_fingerprint(pair[i].print, print) && known
            && same_middle(PyUnicode_1BYTE_DATA(known), start, (size_t)length))
            return Py_NewRef(known);
    }
    PyObject *key = make_ascii(start, length);
    if (key) {
        Py_XDECREF(pair[1].key);
        pair[1] = pair[0];
        pair[0] = (struct CachedKey){print, Py_NewRef(key)};
    }
    return key;
}
