/* The module's functions, as in `_c_engine.pyi`, and what they share. */
#ifndef OBOE_FUNCTIONS_H
#define OBOE_FUNCTIONS_H

#include "sinks/values.h"

#include "rows/lines.h"
#include "sinks/layout.h"

PyObject *plain_events(PyObject *module, PyObject *arguments);
PyObject *json_lines(PyObject *module, PyObject *arguments);
PyObject *tally(PyObject *module, PyObject *const *arguments, Py_ssize_t count);

/* tables.c */
PyObject *rows_of_lines(PyObject *module, PyObject *arguments);
PyObject *survey_block(PyObject *module, PyObject *block);
PyObject *make_layout(PyObject *module, PyObject *arguments);
PyObject *block_columns(PyObject *module, PyObject *arguments);
PyObject *block_csv(PyObject *module, PyObject *arguments);
PyObject *block_json(PyObject *module, PyObject *arguments);

/* arrow.c */
PyObject *export_schema(PyObject *module, PyObject *description);
PyObject *import_schema(PyObject *module, PyObject *capsule);
PyObject *export_stream(PyObject *module, PyObject *arguments);
PyObject *array_capsule(struct ArrowArray **array);

/* Frees the output. Without `ok` and without an exception, memory was lacking. */
static inline PyObject *output_finish(Output *out, bool ok)
{
    PyObject *bytes = ok ? PyBytes_FromStringAndSize((char *)out->data, (Py_ssize_t)out->length)
                         : PyErr_Occurred() ? NULL : PyErr_NoMemory();
    free(out->data);
    *out = (Output){0};
    return bytes;
}

/* The same, as a block of rows. */
static inline PyObject *output_block(Output *out, bool ok)
{
    uint8_t *room = ok ? output_room(out, ROW_PADDING) : NULL;
    if (room)
        memset(room, ' ', ROW_PADDING);
    out->length += ROW_PADDING;
    return output_finish(out, room);
}

#endif
