/* Arrow's capsules. A schema is to Python (format, name, metadata, flags, children). */
#include "python/functions.h"

#include <errno.h>

#define DEEPEST_SCHEMA 64

/* Whoever takes over what a capsule holds leaves its `release` NULL. */
#define CAPSULE(function, type, name) \
    static void function##_free(PyObject *capsule) \
    { \
        struct type *held = PyCapsule_GetPointer(capsule, name); \
        if (held->release) \
            held->release(held); \
        free(held); \
    } \
    PyObject *function(struct type **held) \
    { \
        *held = calloc(1, sizeof **held); \
        PyObject *capsule = \
            *held ? PyCapsule_New(*held, name, function##_free) : PyErr_NoMemory(); \
        if (!capsule) \
            free(*held); \
        return capsule; \
    }

CAPSULE(array_capsule, ArrowArray, "arrow_array")
CAPSULE(schema_capsule, ArrowSchema, "arrow_schema")
CAPSULE(stream_capsule, ArrowArrayStream, "arrow_array_stream")

/* Schemas */

static void schema_release(struct ArrowSchema *schema)
{
    for (int64_t i = 0; i < schema->n_children; i++) {
        if (schema->children[i]->release)
            schema->children[i]->release(schema->children[i]);
        free(schema->children[i]);
    }
    free(schema->children);
    free((void *)schema->format);
    free((void *)schema->name);
    free((void *)schema->metadata);
    schema->release = NULL;
}

static bool schema_fill(PyObject *given, struct ArrowSchema *schema)
{
    const char *format, *name, *metadata;
    Py_ssize_t length;
    long long flags;
    PyObject *children;
    if (!PyArg_ParseTuple(given, "ssy#LO!", &format, &name, &metadata, &length, &flags,
                          &PyTuple_Type, &children))
        return false;
    char *copy = length ? malloc((size_t)length) : NULL;
    *schema = (struct ArrowSchema){strdup(format), strdup(name),
                                   copy ? memcpy(copy, metadata, (size_t)length) : NULL, flags,
                                   .release = schema_release};
    schema->children = calloc((size_t)PyTuple_GET_SIZE(children) + 1, sizeof(void *));
    if (!schema->format || !schema->name || !schema->children || (length && !copy))
        return PyErr_NoMemory();
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(children); i++) {
        if (!(schema->children[i] = calloc(1, sizeof *schema)))
            return PyErr_NoMemory();
        if (!schema_fill(PyTuple_GET_ITEM(children, i), schema->children[schema->n_children++]))
            return false;
    }
    return true;
}

PyObject *export_schema(PyObject *Py_UNUSED(module), PyObject *given)
{
    struct ArrowSchema *schema;
    PyObject *capsule = schema_capsule(&schema);
    if (capsule && !schema_fill(given, schema))
        Py_CLEAR(capsule);
    return capsule;
}

/* It is a count, and for each pair two texts that begin with their lengths. */
static Py_ssize_t length_of_metadata(const char *metadata)
{
    int32_t pairs, length;
    Py_ssize_t at = sizeof pairs;
    if (!metadata)
        return 0;
    memcpy(&pairs, metadata, sizeof pairs);
    for (int64_t i = 0; i < 2 * (int64_t)pairs; i++, at += (Py_ssize_t)sizeof length + length)
        memcpy(&length, metadata + at, sizeof length);
    return at;
}

static PyObject *describe(const struct ArrowSchema *schema, int depth)
{
    if (depth > DEEPEST_SCHEMA)
        return PyErr_Format(PyExc_ValueError, "schema= is nested over %d deep", DEEPEST_SCHEMA);
    PyObject *children = PyTuple_New(schema->n_children);
    for (Py_ssize_t i = 0; children && i < schema->n_children; i++)
        if (!(PyTuple_GET_ITEM(children, i) = describe(schema->children[i], depth + 1)))
            Py_CLEAR(children);
    if (!children)
        return NULL;
    return Py_BuildValue("ssy#LN", schema->dictionary ? "dictionary" : schema->format,
                         schema->name ? schema->name : "", schema->metadata ? schema->metadata : "",
                         length_of_metadata(schema->metadata), (long long)schema->flags, children);
}

PyObject *import_schema(PyObject *Py_UNUSED(module), PyObject *capsule)
{
    const struct ArrowSchema *schema = PyCapsule_GetPointer(capsule, "arrow_schema");
    if (schema && !schema->release)
        return PyErr_Format(PyExc_ValueError, "the schema has been released");
    return schema ? describe(schema, 0) : NULL;
}

/* Streams. Their functions are called on any thread. */

typedef struct {
    PyObject *schema, *batches; /* a description, and an iterator of capsules */
    char *error;
} Stream;

static int note_error(Stream *stream)
{
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    PyObject *text = PyUnicode_FromFormat("%s: %S", ((PyTypeObject *)type)->tp_name, value);
    PyObject *bytes = text ? PyUnicode_AsEncodedString(text, "utf-8", "backslashreplace") : NULL;
    stream->error = strdup(bytes ? PyBytes_AS_STRING(bytes) : "MemoryError");
    int code = PyErr_GivenExceptionMatches(type, PyExc_OSError) ? EIO : EINVAL;
    PyErr_Clear();
    PyObject *held[] = {type, value, traceback, text, bytes};
    for (size_t i = 0; i < Py_ARRAY_LENGTH(held); i++)
        Py_XDECREF(held[i]);
    return code;
}

static int stream_schema(struct ArrowArrayStream *self, struct ArrowSchema *schema)
{
    Stream *stream = self->private_data;
    PyGILState_STATE state = PyGILState_Ensure();
    schema->release = NULL;
    int code = schema_fill(stream->schema, schema) ? 0 : ENOMEM;
    if (code && schema->release)
        schema->release(schema);
    PyErr_Clear();
    PyGILState_Release(state);
    return code;
}

static int stream_next(struct ArrowArrayStream *self, struct ArrowArray *array)
{
    Stream *stream = self->private_data;
    array->release = NULL;
    /* After an error the iterator is at its end, which must not pass for success. */
    if (stream->error || !Py_IsInitialized())
        return EINVAL;
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *capsule = PyIter_Next(stream->batches);
    struct ArrowArray *batch = capsule ? PyCapsule_GetPointer(capsule, "arrow_array") : NULL;
    if (batch) {
        *array = *batch;
        batch->release = NULL;
    }
    int code = PyErr_Occurred() ? note_error(stream) : 0;
    Py_XDECREF(capsule);
    PyGILState_Release(state);
    return code;
}

static const char *stream_error(struct ArrowArrayStream *self)
{
    return ((Stream *)self->private_data)->error;
}

static void stream_release(struct ArrowArrayStream *self)
{
    Stream *stream = self->private_data;
    if (Py_IsInitialized()) {
        PyGILState_STATE state = PyGILState_Ensure();
        Py_DECREF(stream->schema);
        Py_DECREF(stream->batches);
        PyGILState_Release(state);
    }
    free(stream->error);
    free(stream);
    self->release = NULL;
}

PyObject *export_stream(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *schema, *batches;
    struct ArrowArrayStream *exported = NULL;
    if (!PyArg_ParseTuple(arguments, "OO!", &schema, &PyGen_Type, &batches))
        return NULL;
    Stream *stream = malloc(sizeof *stream);
    PyObject *capsule = stream ? stream_capsule(&exported) : PyErr_NoMemory();
    if (!capsule) {
        free(stream);
        return NULL;
    }
    *stream = (Stream){Py_NewRef(schema), Py_NewRef(batches), NULL};
    *exported =
        (struct ArrowArrayStream){stream_schema, stream_next, stream_error, stream_release, stream};
    return capsule;
}
