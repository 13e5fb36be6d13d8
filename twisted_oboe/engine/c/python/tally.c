/* Counting one more node of a known type at a known place: the short cut of `cli/shape.py`. */
#include "python/functions.h"

enum { MEMBERS, WILDCARD, COUNTS }; /* of a place, which is a list */

static bool is_place(PyObject *place)
{
    return place && PyList_CheckExact(place) && PyList_GET_SIZE(place) > COUNTS;
}

/* Borrowed, and NULL without an exception if it is not known. */
static PyObject *counts_at(PyObject *place, PyObject *path)
{
    for (Py_ssize_t i = 0; is_place(place) && i < PyTuple_GET_SIZE(path); i++) {
        PyObject *key = PyTuple_GET_ITEM(path, i), *members = PyList_GET_ITEM(place, MEMBERS);
        bool is_named = PyUnicode_CheckExact(key) && PyDict_CheckExact(members);
        place = is_named ? PyDict_GetItem(members, key) : PyList_GET_ITEM(place, WILDCARD);
    }
    return is_place(place) ? PyList_GET_ITEM(place, COUNTS) : NULL;
}

/* Takes a list that holds the place where paths start, Python's function, a node and its path. */
PyObject *tally(PyObject *Py_UNUSED(module), PyObject *const *arguments, Py_ssize_t count)
{
    if (count != 4 || !PyList_Check(arguments[0]) || !PyTuple_Check(arguments[3]))
        return PyErr_Format(PyExc_TypeError, "tally(start, function, node, path)");
    PyObject *start = arguments[0], *node = arguments[2];
    PyObject *root = PyList_GET_SIZE(start) ? PyList_GET_ITEM(start, 0) : NULL;
    PyObject *counts = counts_at(root, arguments[3]);
    PyObject *type = PyType_Check(node) ? node : (PyObject *)Py_TYPE(node);
    PyObject *before = counts && PyDict_CheckExact(counts) ? PyDict_GetItem(counts, type) : NULL;
    if (!before || !PyLong_CheckExact(before))
        return PyObject_Vectorcall(arguments[1], arguments + 2, 2, NULL);
    PyObject *after = PyLong_FromSsize_t(PyLong_AsSsize_t(before) + 1);
    bool ok = after && PyDict_SetItem(counts, type, after) == 0;
    Py_XDECREF(after);
    return ok ? Py_NewRef(Py_None) : NULL;
}
