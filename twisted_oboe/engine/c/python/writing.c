/* Values as JSON: a short cut for `json_lines.py`.
 *
 * Only what is usual is written here. For the rest, Python's function `other` gives the bytes.
 */
#include "python/functions.h"

#include <math.h>

typedef struct {
    Output out;
    PyObject *other;
    bool has_texts; /* whether bytes stand for a value, as the input spelled it */
} Writer;

static bool put_other(Writer *writer, PyObject *value)
{
    PyObject *bytes = PyObject_CallOneArg(writer->other, value);
    char *data;
    Py_ssize_t length;
    bool ok = bytes && PyBytes_AsStringAndSize(bytes, &data, &length) == 0
              && output_put(&writer->out, data, (size_t)length);
    Py_XDECREF(bytes);
    return ok;
}

/* Strings */

static bool is_plain_ascii(PyObject *text)
{
    if (!PyUnicode_IS_ASCII(text))
        return false;
    const uint8_t *data = PyUnicode_1BYTE_DATA(text);
    uint8_t odd = 0;
    for (Py_ssize_t i = 0; i < PyUnicode_GET_LENGTH(text); i++)
        odd |= (data[i] < ' ') | (data[i] == '"') | (data[i] == '\\');
    return !odd;
}

/* What lies between its quotes. Room is made in parts, as a character may need six bytes. */
static bool put_characters(Output *out, PyObject *text)
{
    Py_ssize_t length = PyUnicode_GET_LENGTH(text);
    const void *data = PyUnicode_DATA(text);
    if (is_plain_ascii(text))
        return output_put(out, data, (size_t)length);
    int kind = (int)PyUnicode_KIND(text);
    for (Py_ssize_t i = 0; i < length;) {
        Py_ssize_t end = (Py_ssize_t)least(length, i + 4096);
        uint8_t *start = output_room(out, 6 * (size_t)(end - i)), *p = start;
        if (!start)
            return false;
        for (; i < end; i++)
            p = put_json_character(p, PyUnicode_READ(kind, data, i));
        out->length += (size_t)(p - start);
    }
    return true;
}

static bool put_string(Output *out, PyObject *text)
{
    return output_text(out, "\"") && put_characters(out, text) && output_text(out, "\"");
}

/* Numbers and words */

static bool put_integer(Output *out, long long number)
{
    char digits[24], *end = digits + sizeof digits, *p = end;
    uint64_t rest = number < 0 ? 0 - (uint64_t)number : (uint64_t)number;
    do
        *--p = (char)('0' + rest % 10);
    while (rest /= 10);
    if (number < 0)
        *--p = '-';
    return output_put(out, p, (size_t)(end - p));
}

static bool put_float(Output *out, double number)
{
    char *text = PyOS_double_to_string(number, 'r', 0, Py_DTSF_ADD_DOT_0, NULL);
    bool ok = text && output_text(out, text);
    PyMem_Free(text);
    return ok;
}

/* UNSURE if it is no usual number or boolean. */
static Verdict put_bare(Writer *writer, PyObject *value)
{
    Output *out = &writer->out;
    int overflow;
    bool ok;
    if (PyLong_CheckExact(value)) {
        long long number = PyLong_AsLongLongAndOverflow(value, &overflow);
        if (overflow)
            return UNSURE;
        ok = put_integer(out, number);
    } else if (PyBool_Check(value)) {
        ok = output_text(out, value == Py_True ? "true" : "false");
    } else if (PyFloat_CheckExact(value) && isfinite(PyFloat_AS_DOUBLE(value))) {
        ok = put_float(out, PyFloat_AS_DOUBLE(value));
    } else if (writer->has_texts && PyBytes_CheckExact(value)) {
        ok = output_put(out, PyBytes_AS_STRING(value), (size_t)PyBytes_GET_SIZE(value));
    } else {
        return UNSURE;
    }
    return ok ? YES : FAILED;
}

/* Containers. `other` may change them, so each child is held while it is written. */

static bool put_value(Writer *writer, PyObject *value);

static bool put_array(Writer *writer, PyObject *array)
{
    bool ok = output_text(&writer->out, "[");
    for (Py_ssize_t i = 0; ok && i < PySequence_Fast_GET_SIZE(array); i++) {
        PyObject *element = Py_NewRef(PySequence_Fast_GET_ITEM(array, i));
        ok = (!i || output_text(&writer->out, ", ")) && put_value(writer, element);
        Py_DECREF(element);
    }
    return ok && output_text(&writer->out, "]");
}

static bool put_object(Writer *writer, PyObject *object)
{
    Output *out = &writer->out;
    size_t start = out->length;
    bool ok = output_text(out, "{");
    PyObject *key, *value;
    for (Py_ssize_t at = 0; ok && PyDict_Next(object, &at, &key, &value);) {
        if (!PyUnicode_CheckExact(key)) {
            out->length = start;
            return put_other(writer, object);
        }
        Py_INCREF(value);
        ok = (out->length == start + 1 || output_text(out, ", ")) && put_string(out, key)
             && output_text(out, ": ") && put_value(writer, value);
        Py_DECREF(value);
    }
    return ok && output_text(out, "}");
}

static bool put_value(Writer *writer, PyObject *value)
{
    if (PyUnicode_CheckExact(value))
        return put_string(&writer->out, value);
    if (value == Py_None)
        return output_text(&writer->out, "null");
    if (!PyDict_CheckExact(value) && !PyList_CheckExact(value) && !PyTuple_CheckExact(value)) {
        Verdict bare = put_bare(writer, value);
        return bare == UNSURE ? put_other(writer, value) : bare == YES;
    }
    if (Py_EnterRecursiveCall(" while writing JSON"))
        return false;
    bool ok = PyDict_CheckExact(value) ? put_object(writer, value) : put_array(writer, value);
    Py_LeaveRecursiveCall();
    return ok;
}

PyObject *json_lines(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Writer writer = {0};
    PyObject *values;
    int has_texts;
    if (!PyArg_ParseTuple(arguments, "O!Op", &PyTuple_Type, &values, &writer.other, &has_texts))
        return NULL;
    writer.has_texts = has_texts;
    bool ok = true;
    for (Py_ssize_t i = 0; ok && i < PyTuple_GET_SIZE(values); i++)
        ok = put_value(&writer, PyTuple_GET_ITEM(values, i)) && output_text(&writer.out, "\n");
    return (has_texts ? output_block : output_finish)(&writer.out, ok);
}
