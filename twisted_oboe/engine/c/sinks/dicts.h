/* A row's plan as Python has made it, and the dicts and verdicts that come of its slots. */
#ifndef OBOE_DICTS_H
#define OBOE_DICTS_H

#include "sinks/values.h"

#include "rows/lines.h"

/* All that it has of Python is borrowed from the `Row` that it was read from. */
typedef struct {
    Plan plan;
    PyObject *names, *blank; /* of the fields: a tuple, and a dict with None for each, or None */
    PyObject *holds, *tested,
        *nothing; /* the predicate in Python, its slots, and their value if missing */
    Slot *slots; /* room for one row */
    Output text; /* likewise */
} Row;

/* python/plans.c */
Row *row_new(PyObject *encoded);
void row_free(Row *row);

/* UNSURE if its text is beyond `build_value`. */
Verdict row_holds(const Row *row, const Numbers *numbers);
Verdict row_value(Slot slot, const Numbers *numbers, PyObject **value);
/* Without a `blank`, it gives the dict's text as `bytes`. */
Verdict row_dict(Row *row, const Numbers *numbers, PyObject *path, PyObject **dict);

#endif
