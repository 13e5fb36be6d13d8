/* Bytes that are written piece by piece. It starts as all zeros. False or NULL means no memory. */
#ifndef OBOE_OUTPUT_H
#define OBOE_OUTPUT_H

#include "text/base.h"

typedef struct {
    uint8_t *data;
    size_t length, capacity;
} Output;

static inline bool output_grow(Output *out, size_t more)
{
    size_t capacity = out->length + more + out->length / 2 + 256;
    uint8_t *data = realloc(out->data, capacity);
    if (data)
        *out = (Output){data, out->length, capacity};
    return data != NULL;
}

/* Where `more` bytes can be written, and 32 beyond them. */
HOT uint8_t *output_room(Output *out, size_t more)
{
    if (UNLIKELY(out->length + more + 32 > out->capacity) && !output_grow(out, more))
        return NULL;
    return out->data + out->length;
}

HOT bool output_put(Output *out, const void *data, size_t length)
{
    uint8_t *room = output_room(out, length);
    if (!room)
        return false;
    memcpy(room, data, length);
    out->length += length;
    return true;
}

/* Of text that can be read for 16 bytes past its end. That saves a call if it is short. */
HOT bool output_span(Output *out, Cursor p, Cursor end)
{
    uint8_t *room = output_room(out, (size_t)(end - p));
    if (!room)
        return false;
    if (end - p <= 16)
        memcpy(room, p, 16);
    else if (end - p <= 32)
        memcpy(room, p, 32);
    else
        memcpy(room, p, (size_t)(end - p));
    out->length += (size_t)(end - p);
    return true;
}

HOT bool output_text(Output *out, const char *text) { return output_put(out, text, strlen(text)); }

HOT bool output_byte(Output *out, uint8_t byte) { return output_put(out, &byte, 1); }

#endif
