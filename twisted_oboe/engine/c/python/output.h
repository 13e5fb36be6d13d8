/* Bytes that are written piece by piece. It starts as all zeros. */
#ifndef OBOE_OUTPUT_H
#define OBOE_OUTPUT_H

#include "python/functions.h"

typedef struct {
    PyObject *bytes;
    size_t length, capacity;
} Output;

static inline bool output_grow(Output *out, size_t more)
{
    out->capacity = 2 * (out->length + more) + 256;
    if (out->bytes)
        _PyBytes_Resize(&out->bytes, (Py_ssize_t)out->capacity);
    else
        out->bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)out->capacity);
    if (!out->bytes)
        out->length = out->capacity = 0;
    return out->bytes != NULL;
}

/* Where `more` bytes can be written, or NULL. */
HOT char *output_room(Output *out, size_t more)
{
    if (UNLIKELY(out->length + more >= out->capacity) && !output_grow(out, more))
        return NULL;
    return PyBytes_AS_STRING(out->bytes) + out->length;
}

HOT bool output_put(Output *out, const void *data, size_t length)
{
    char *room = output_room(out, length);
    if (!room)
        return false;
    memcpy(room, data, length);
    out->length += length;
    return true;
}

HOT bool output_text(Output *out, const char *text) { return output_put(out, text, strlen(text)); }

/* Gives up its bytes, or without `ok` only lets go of them. */
static inline PyObject *output_finish(Output *out, bool ok)
{
    PyObject *bytes = out->bytes;
    if (!ok)
        Py_CLEAR(bytes);
    else if (!bytes)
        bytes = PyBytes_FromStringAndSize(NULL, 0);
    else
        _PyBytes_Resize(&bytes, (Py_ssize_t)out->length);
    *out = (Output){0};
    return bytes;
}

#endif
