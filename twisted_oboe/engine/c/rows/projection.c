/* Paths into a node, as in `patterns/fields.py`, and the fields that are picked on the way. */
#include "parse/engine.h"

Lookup look_in_value(Engine *e, const void *node, PyObject *path, PyObject **found)
{
    (void)e;
    PyObject *value = (PyObject *)node;
    for (Py_ssize_t i = 0; value && i < PyTuple_GET_SIZE(path); i++) {
        PyObject *step = PyTuple_GET_ITEM(path, i);
        PyObject *key = PyTuple_GET_ITEM(step, 0), *index = PyTuple_GET_ITEM(step, 1);
        if (PyDict_Check(value) && key != Py_None) {
            value = PyDict_GetItemWithError(value, key);
        } else if (PyList_Check(value) && index != Py_None) {
            Py_ssize_t at = PyNumber_AsSsize_t(index, NULL);
            value = 0 <= at && at < PyList_GET_SIZE(value) ? PyList_GET_ITEM(value, at) : NULL;
        } else {
            value = NULL;
        }
    }
    *found = Py_XNewRef(value);
    return value ? FOUND : PyErr_Occurred() ? FAILED : MISSING;
}

PyObject *fields_picked(const Engine *e, Py_ssize_t number)
{
    bool is_there = e->picked && 0 <= number && number < PyTuple_GET_SIZE(e->picked);
    return is_there ? PyTuple_GET_ITEM(e->picked, number) : Py_None;
}

PyObject *fields_of_node(Engine *e, const DirectCall *call)
{
    PyObject *row = fields_picked(e, call->number);
    if (row != Py_None)
        return Py_NewRef(row);
    row = PyDict_New();
    for (Py_ssize_t i = 0; row && i < PyTuple_GET_SIZE(call->fields); i++) {
        PyObject *field = PyTuple_GET_ITEM(call->fields, i), *value;
        if (look_in_value(e, e->value, PyTuple_GET_ITEM(field, 1), &value) == FAILED
            || PyDict_SetItem(row, PyTuple_GET_ITEM(field, 0), value ? value : Py_None) < 0)
            Py_CLEAR(row);
        Py_XDECREF(value);
    }
    return row;
}

/* Borrowed. A listener that picks here was there before the match began. */
static PyObject *row_for(Engine *e, const Pick *pick)
{
    Frame *match = e->frame + 1 - least(pick->above, e->frame + 1 - e->frames);
    if (!match->picked) {
        if (!(match->picked = PyTuple_New(e->listeners ? PyTuple_GET_SIZE(e->listeners) : 0)))
            return NULL;
        for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(match->picked); i++)
            PyTuple_SET_ITEM(match->picked, i, Py_NewRef(Py_None));
    }
    if (pick->number >= PyTuple_GET_SIZE(match->picked))
        return PyErr_Format(PyExc_RuntimeError, "the engine has no such listener");
    PyObject **row = &PyTuple_GET_ITEM(match->picked, pick->number);
    if (*row == Py_None) {
        PyObject *blank = PyDict_Copy(pick->blank);
        if (!blank)
            return NULL;
        Py_SETREF(*row, blank);
    }
    return *row;
}

bool fields_set(Engine *e, const Picks *picks, PyObject *value)
{
    for (int i = 0; i < picks->count; i++) {
        PyObject *row = row_for(e, &picks->each[i]);
        if (!row || PyDict_SetItem(row, picks->each[i].name, value ? value : Py_None) < 0)
            return false;
    }
    return true;
}
