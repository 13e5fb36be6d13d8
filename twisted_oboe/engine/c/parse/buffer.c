/* The bytes that have been fed, and where in the input they are. */
#include "parse/engine.h"

#define SHRINK_ABOVE (1 << 20)

PyObject *fault_type;

Position position_of(const Engine *e, Cursor p)
{
    Position position = e->base;
    Cursor line_start = e->buffer;
    if (memchr(e->buffer, '\n', (size_t)(p - e->buffer))) {
        position.line += count_bytes(e->buffer, p, 0xFF, '\n');
        position.column = 1;
        line_start = p;
        while (line_start - e->buffer > 256 && !memchr(line_start - 256, '\n', 256))
            line_start -= 256;
        while (line_start[-1] != '\n')
            line_start--;
    }
    position.column += (p - line_start) - count_bytes(line_start, p, 0xC0, 0x80);
    position.offset = offset_of(e, p);
    return position;
}

Cursor fault(Engine *e, Reason reason, Cursor p, size_t found_length)
{
    Position at = position_of(e, p);
    PyObject *error = PyObject_CallFunction(fault_type, "iLLLy#", (int)reason, (long long)at.offset,
                                            (long long)at.line, (long long)at.column,
                                            (const char *)p, (Py_ssize_t)found_length);
    if (error) {
        PyErr_SetObject(fault_type, error);
        Py_DECREF(error);
    }
    return suspend(e, p, EVENT_ERROR);
}

/* The layer above never asks for bytes that were let go. This makes that safe to rely on. */
bool buffer_has(const Engine *e, int64_t offset)
{
    if (offset >= e->base.offset)
        return true;
    PyErr_SetString(PyExc_RuntimeError, "the engine did not keep these bytes");
    return false;
}

static void discard(Engine *e, size_t spent)
{
    e->base = position_of(e, e->buffer + spent);
    memmove(e->buffer, e->buffer + spent, (size_t)(e->end - e->buffer) - spent + PADDING);
    e->at -= spent;
    e->end -= spent;
}

static bool resize(Engine *e, size_t capacity)
{
    ptrdiff_t at = e->at - e->buffer, end = e->end - e->buffer;
    uint8_t *buffer = PyMem_Realloc(e->buffer, capacity);
    if (!buffer) {
        PyErr_NoMemory();
        return false;
    }
    e->buffer = buffer;
    e->capacity = capacity;
    e->at = buffer + at;
    e->end = buffer + end;
    return true;
}

bool buffer_append(Engine *e, int64_t keep_from, const char *data, size_t length)
{
    int64_t spent = least(offset_of(e, e->at), keep_from) - e->base.offset;
    if (spent > 0)
        discard(e, (size_t)spent);
    size_t kept = (size_t)(e->end - e->buffer), needed = kept + length + PADDING;
    bool unfit = needed > e->capacity || (e->capacity > SHRINK_ABOVE && needed < e->capacity / 4);
    if (unfit && !resize(e, needed + kept / 2))
        return false;
    memcpy(e->buffer + kept, data, length);
    memset(e->buffer + kept + length, 0, PADDING);
    e->end += length;
    return true;
}
