/* The module's functions, as in `_c_engine.pyi`. */
#ifndef OBOE_FUNCTIONS_H
#define OBOE_FUNCTIONS_H

#include "sinks/values.h"

PyObject *plain_events(PyObject *module, PyObject *arguments);
PyObject *json_lines(PyObject *module, PyObject *arguments);
PyObject *table_lines(PyObject *module, PyObject *arguments);
PyObject *tally(PyObject *module, PyObject *const *arguments, Py_ssize_t count);

#endif
