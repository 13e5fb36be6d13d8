/* Direct calls of listeners; `delivery/direct.py` is their other half.
 *
 * The engine deals with DROP, and with results that change nothing. Any other is a RESULT event,
 * and so is a `stop` while calls are still due.
 */
#include <math.h>
#include <time.h>

#include "parse/engine.h"

#define QUICK_CALLS 20e-6 /* seconds */
#define LONGEST_STRIDE 16

bool calls_listen(Engine *e, PyObject *listeners, PyObject *drop)
{
    Py_ssize_t count = PyTuple_GET_SIZE(listeners);
    Callback *callbacks = PyMem_Calloc((size_t)count + 1, sizeof *callbacks);
    if (!callbacks) {
        PyErr_NoMemory();
        return false;
    }
    for (Py_ssize_t i = 0; i < count; i++) {
        PyObject *listener = PyTuple_GET_ITEM(listeners, i);
        Callback *callback = &callbacks[i];
        if (listener != Py_None
            && !PyArg_ParseTuple(listener, "On", &callback->function, &callback->arity)) {
            PyMem_Free(callbacks);
            return false;
        }
    }
    PyMem_Free(e->callbacks);
    e->callbacks = callbacks;
    Py_XSETREF(e->listeners, Py_NewRef(listeners));
    Py_XSETREF(e->drop, Py_NewRef(drop));
    return true;
}

/* Time */

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

void calls_start_clock(Engine *e, double seconds)
{
    e->clock_read = seconds == INFINITY ? 0 : now();
    e->deadline = e->clock_read + seconds;
    e->calls_left = e->clock_stride = 1;
}

/* Reading the clock costs as much as a quick callback, so it is done less often among those. */
static bool is_late(Engine *e)
{
    if (e->deadline == INFINITY || --e->calls_left)
        return false;
    double time = now();
    bool quick = time - e->clock_read < QUICK_CALLS;
    e->clock_stride = quick ? (unsigned)least(2 * e->clock_stride, LONGEST_STRIDE) : 1;
    e->calls_left = e->clock_stride;
    e->clock_read = time;
    return time > e->deadline;
}

/* One call */

static PyObject *node_for(Engine *e, const DirectCall *call)
{
    if (call->use == USE_FIELDS)
        return fields_of_node(e, call);
    if (call->use == USE_GLIMPSE && (e->at[-1] == '}' || e->at[-1] == ']'))
        return Py_NewRef(e->at[-1] == '}' ? &PyDict_Type : &PyList_Type);
    PyObject *node = call->use == USE_RAW ? e->raw : call->use == USE_TEXT ? e->text : e->value;
    if (0 < call->above && call->above <= e->frame - e->frames)
        node = e->frame[1 - call->above].container;
    return Py_NewRef(node ? node : Py_None);
}

static PyObject *last_argument(Engine *e, const DirectCall *call)
{
    if (call->use == USE_TEXT)
        return Py_NewRef(Py_True);
    return e->frames->container ? ascent_containers(e, !e->indexed) : Py_NewRef(Py_None);
}

static PyObject *call_listener(Engine *e, const DirectCall *call)
{
    bool known = e->listeners && 0 <= call->number && call->number < PyTuple_GET_SIZE(e->listeners);
    const Callback *callback = known ? &e->callbacks[call->number] : NULL;
    size_t first = call->use == USE_PATH; /* which has no node */
    if (!callback || !callback->function || first + callback->arity > 3) {
        PyErr_SetString(PyExc_RuntimeError, "the engine has no such listener");
        return NULL;
    }
    size_t beyond = first + callback->arity;
    PyObject *result = NULL;
    /* The spare first place lets a bound method put `self` there. */
    PyObject *arguments[4] = {NULL, node_for(e, call), NULL, NULL};
    e->calling = call->number;
    if (arguments[1] && (beyond < 2 || (arguments[2] = ascent_path(e)))
        && (beyond < 3 || (arguments[3] = last_argument(e, call))))
        result = PyObject_Vectorcall(callback->function, arguments + 1 + first,
                                     callback->arity | PY_VECTORCALL_ARGUMENTS_OFFSET, NULL);
    Py_XDECREF(arguments[1]);
    Py_XDECREF(arguments[2]);
    Py_XDECREF(arguments[3]);
    return result;
}

/* A result may have to be waited for, or to take its node's place. */
static bool may_matter(const Engine *e, const DirectCall *call)
{
    return !is_plain(e->result) || (call->use == USE_NODE && e->frame->container);
}

/* Make the calls that are `due`. */
HOT Event make_calls(Engine *e, const DirectCalls *calls)
{
    e->dropped = false;
    while (e->due) {
        const DirectCall *call = &calls->each[__builtin_ctz(e->due)];
        e->due &= e->due - 1;
        Py_XSETREF(e->result, call_listener(e, call));
        if (!e->result)
            return EVENT_ERROR;
        if (e->result == e->drop)
            e->dropped |= call->use == USE_NODE || call->use == USE_RAW || call->use == USE_FIELDS;
        else if (e->result != Py_None && may_matter(e, call))
            return EVENT_RESULT;
        if (e->stopping && e->due)
            return EVENT_RESULT;
    }
    return NO_EVENT;
}

HOT Event stop_if_asked(Engine *e) { return e->stopping || is_late(e) ? EVENT_STOPPED : NO_EVENT; }

Event calls_at_path(Engine *e)
{
    const DirectCalls *calls = &e->state->at_path;
    if (!calls->count || !e->direct)
        return EVENT_PATH;
    e->due = ~0U >> (32 - calls->count);
    Event event = make_calls(e, calls);
    return event == NO_EVENT ? stop_if_asked(e) : event;
}

/* RESULT if it takes more than removing the container's latest child. */
static Event drop_node(Engine *e, Extent extent)
{
    Frame *frame = e->frame;
    PyObject *container = frame->container;
    if (!container)
        return NO_EVENT;
    Py_ssize_t size = frame->is_object ? 0 : PyList_GET_SIZE(container);
    PyObject *latest = size ? PyList_GET_ITEM(container, size - 1) : NULL;
    if (frame->is_object && frame->key)
        latest = PyDict_GetItemWithError(container, frame->key);
    if (frame->outline || !latest || latest != e->value)
        return PyErr_Occurred() ? EVENT_ERROR : EVENT_RESULT;
    if (size ? PyList_SetSlice(container, size - 1, size, NULL)
             : PyDict_DelItem(container, frame->key))
        return EVENT_ERROR;
    e->changes++;
    ascent_release(e, extent.weight, extent.end);
    return NO_EVENT;
}

/* UNKNOWN leaves the whole node to Python. */
HOT Lookup is_due(Engine *e, const DirectCall *call, Extent extent)
{
    if (UNLIKELY(call->formula != Py_None)) {
        if (extent.start < e->restated_at || !e->value)
            return UNKNOWN; /* Its listener may have come after it began. */
        Lookup verdict = formula_holds(e, call->formula, look_in_value, e->value);
        return verdict == FOUND && call->use == BY_PYTHON ? UNKNOWN : verdict;
    }
    if (call->use == USE_PARTIAL && extent.start < e->piece_start)
        return UNKNOWN; /* It may have been shown as it is now. */
    return call->use != USE_TEXT || e->text ? FOUND : MISSING;
}

Event calls_at_node(Engine *e, Extent extent)
{
    const DirectCalls *calls = &e->state->at_node;
    if (!calls->count || !e->direct)
        return EVENT_NODE;
    e->due = 0;
    for (int i = 0; i < calls->count; i++) {
        Lookup due = is_due(e, &calls->each[i], extent);
        if (due == FAILED || due == UNKNOWN)
            return due == FAILED ? EVENT_ERROR : EVENT_NODE;
        e->due |= (unsigned)(due == FOUND) << i;
    }
    Event event = make_calls(e, calls);
    if (event == NO_EVENT && e->dropped)
        event = drop_node(e, extent);
    return event == NO_EVENT ? stop_if_asked(e) : event;
}
