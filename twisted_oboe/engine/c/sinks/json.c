#include "sinks/json.h"

#include "text/numbers.h"

#define OPENER SIZE_MAX

/* A key that has been written, or with the length OPENER the start of an object. */
typedef struct {
    size_t at, length;
    uint32_t hash;
} Written;

HOT Cursor write_string(Cursor p, Output *out)
{
    bool has_escape = false;
    Cursor end = closing_quote(p + 1, &has_escape) + 1;
    for (Cursor escape; has_escape && (escape = memchr(p, '\\', (size_t)(end - p)));) {
        uint8_t *room = output_span(out, p, escape) ? output_room(out, 6) : NULL;
        if (!room)
            return NULL;
        p = escape;
        out->length += (size_t)(put_json_character(room, read_escape(&p, end - 1)) - room);
    }
    return output_span(out, p, end) ? end : NULL;
}

HOT Cursor write_scalar(Cursor p, Output *out)
{
    bool is_float = false;
    Cursor end = *p > '9' || is_constant(p) ? end_of_bare(p) : skip_number(p, &is_float);
    uint8_t *room = output_room(out, LONGEST_FLOAT);
    size_t length = room && is_float ? respell_float(p, end, room) : 0;
    out->length += length;
    p += end == p + 2 && p[0] == '-' && p[1] == '0';
    return room && end > p && (length || output_span(out, p, end)) ? end : NULL;
}

HOT bool are_alike(const Written *one, const Written *other, Cursor text)
{
    return one->hash == other->hash && one->length == other->length
           && !memcmp(text + one->at, text + other->at, one->length);
}

static bool are_distinct(JSONWriter *writer, const Written *keys, size_t count, Cursor text)
{
    size_t size = 16;
    while (size < 3 * count)
        size *= 2;
    uint32_t *table = (uint32_t *)output_room(&writer->table, size * sizeof *table);
    if (!table)
        return false;
    memset(table, 0, size * sizeof *table);
    for (uint32_t i = 0; i < count; i++) {
        size_t at = keys[i].hash & (size - 1);
        for (; table[at]; at = (at + 1) & (size - 1))
            if (are_alike(&keys[table[at] - 1], &keys[i], text))
                return false;
        table[at] = i + 1;
    }
    return true;
}

HOT bool close_object(JSONWriter *writer, Cursor text)
{
    const Written *end = (Written *)(writer->keys.data + writer->keys.length), *first = end;
    while (first[-1].length != OPENER)
        first--;
    size_t count = (size_t)(end - first);
    writer->keys.length -= (count + 1) * sizeof *first;
    return count < 2 || are_distinct(writer, first, count, text);
}

/* From a string to its end, or from a key to its value. */
HOT Cursor write_string_or_key(JSONWriter *writer, Cursor p, Output *out)
{
    Written key = {out->length, 0, 0};
    Cursor start = p;
    if (!(p = write_string(p, out)))
        return NULL;
    Cursor colon = skip_blanks(p);
    if (*colon != ':')
        return p;
    key.length = out->length - key.at;
    /* Reading what has just been stored would stall. An escape may be written as it was, too. */
    key.hash = hash_of_bytes(key.length == (size_t)(p - start) && !memchr(start, '\\', key.length)
                                 ? start : out->data + key.at, key.length);
    return output_put(&writer->keys, &key, sizeof key) && output_text(out, ": ") ? colon + 1 : NULL;
}

Cursor json_write(JSONWriter *writer, Cursor p, Output *out)
{
    if (!is_opener(*p))
        return *p == '"' ? write_string(p, out) : write_scalar(p, out);
    writer->keys.length = 0;
    size_t depth = 0;
    do {
        bool ok;
        switch (*(p = skip_blanks(p))) {
        case '"': ok = (p = write_string_or_key(writer, p, out)); break;
        case ',': ok = output_text(out, ", "), p++; break;
        case '{': case '[':
            depth++;
            ok = *p == '[' || output_put(&writer->keys, &(Written){0, OPENER, 0}, sizeof(Written));
            ok = ok && output_byte(out, *p++);
            break;
        case '}': case ']':
            depth--;
            ok = (*p == ']' || close_object(writer, out->data)) && output_byte(out, *p++);
            break;
        default: ok = (p = write_scalar(p, out));
        }
        if (UNLIKELY(!ok))
            return NULL;
    } while (depth);
    return p;
}

Cursor json_write_bare(JSONWriter *writer, Cursor p, Output *out)
{
    if (*p != '"')
        return json_write(writer, p, out);
    bool has_surrogate = false;
    Cursor quote = output_string(out, p + 1, &has_surrogate);
    return quote && !has_surrogate ? quote + 1 : NULL;
}

void json_writer_free(JSONWriter *writer)
{
    free(writer->keys.data);
    free(writer->table.data);
}
