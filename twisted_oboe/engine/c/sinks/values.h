/* Text, turned into Python's values.
 *
 * Functions that return a PyObject return a new reference, or NULL with an exception.
 */
#ifndef OBOE_VALUES_H
#define OBOE_VALUES_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "text/base.h"

typedef struct {
    PyObject *parse_float, *parse_int; /* or NULL */
    bool keeps_float_text;             /* a float becomes the `bytes` that spell it */
    int64_t max_length;
    bool are_plain; /* without those functions, and with room for a usual number */
} Numbers;

/* strings.c: `start` and `end` enclose checked text, without its quotes. */
PyObject *make_string(Cursor start, Cursor end, unsigned flags);
PyObject *make_key(Cursor start, Cursor end, unsigned flags);
PyObject *build_string(Cursor start, Cursor *quote); /* checks it, as `build_value` does */

/* values.c: `start` and `end` enclose a checked number. */
PyObject *make_integer(const Numbers *numbers, Cursor start, Cursor end);
PyObject *make_float(const Numbers *numbers, Cursor start, Cursor end);

/* The value at `*p`, which is moved past it. The text is checked on the way. If it is cut, wrong,
 * not strict JSON, or nested over `depth` deep, the result is NULL without an exception. */
PyObject *build_value(const Numbers *numbers, Cursor *p, int64_t depth);

/* Python 3.11 would collect garbage every few hundred containers, though none of those that are
 * being built can be garbage yet. This leaves that to the next Python code, as later versions do.
 */
HOT bool hold_off_collector(void) { return PY_VERSION_HEX < 0x030C0000 && PyGC_Disable(); }

HOT void let_collector_on(bool was_held_off)
{
    if (was_held_off)
        PyGC_Enable();
}

#endif
