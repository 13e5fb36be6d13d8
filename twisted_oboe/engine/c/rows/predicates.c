/* Simple filters; `patterns/jsonpath_formulas.py` makes their formulas, and gives their form. */
#include "parse/engine.h"

enum { NOT, AND, OR, EXISTS, COMPARE };
enum { PATH = 1, OPERATOR, FUNCTION, LITERAL, BESIDE_INT, BESIDE_FLOAT };

#define PART(formula, index) PyTuple_GET_ITEM(formula, index)

static Lookup verdict_of(int truth) { return truth < 0 ? FAILED : truth ? FOUND : MISSING; }

/* `value` is NULL if it is missing. */
static int compare(PyObject *formula, PyObject *value)
{
    int operator = (int)PyLong_AsLong(PART(formula, OPERATOR));
    PyObject *literal = PART(formula, LITERAL);
    if (value && !is_plain(value)) {
        PyObject *function = PART(formula, FUNCTION);
        PyObject *result = PyObject_CallFunctionObjArgs(function, value, literal, NULL);
        int truth = result ? PyObject_IsTrue(result) : -1;
        Py_XDECREF(result);
        return truth;
    }
    if (value && PyUnicode_CheckExact(value) && PyUnicode_Check(literal))
        return PyObject_RichCompareBool(value, literal, operator);
    if (value && PART(formula, BESIDE_INT) != Py_None) {
        if (PyLong_CheckExact(value))
            return PyObject_RichCompareBool(value, PART(formula, BESIDE_INT), operator);
        if (PyFloat_CheckExact(value))
            return PyObject_RichCompareBool(value, PART(formula, BESIDE_FLOAT), operator);
    }
    if (operator == Py_LT || operator == Py_GT)
        return false;
    return (value == literal) != (operator == Py_NE);
}

Lookup formula_holds(Engine *e, PyObject *formula, Look look, const void *node)
{
    long kind = PyLong_AsLong(PART(formula, 0));
    if (kind < EXISTS) {
        Lookup first = formula_holds(e, PART(formula, 1), look, node);
        if (first == FAILED || first == UNKNOWN)
            return first;
        if (kind == NOT)
            return verdict_of(first == MISSING);
        bool settles = (first == FOUND) == (kind == OR);
        return settles ? first : formula_holds(e, PART(formula, 2), look, node);
    }
    PyObject *value = NULL;
    Lookup lookup = look(e, node, PART(formula, PATH), &value);
    if (kind == COMPARE && (lookup == FOUND || lookup == MISSING))
        lookup = verdict_of(compare(formula, value));
    Py_XDECREF(value);
    return lookup;
}
