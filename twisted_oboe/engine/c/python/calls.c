/* Direct calls of listeners; `delivery/direct.py` is their other half.
 *
 * The engine deals with DROP, and with results that change nothing. Any other is a RESULT event,
 * and so is a `stop` while calls are still due.
 */
#include "parse/engine.h"

#include <math.h>
#include <time.h>

#define QUICK_CALLS 20e-6 /* seconds */
#define LONGEST_STRIDE 16

void calls_forget(Engine *e)
{
    while (e->callback_count)
        row_free(e->callbacks[--e->callback_count].row);
    PyMem_Free(e->callbacks);
    e->callbacks = NULL;
    Py_CLEAR(e->listeners);
}

bool calls_listen(Engine *e, PyObject *listeners, PyObject *drop)
{
    calls_forget(e);
    if (!(e->callbacks = PyMem_Calloc((size_t)PyTuple_GET_SIZE(listeners) + 1, sizeof(Callback))))
        return PyErr_NoMemory();
    e->listeners = Py_NewRef(listeners);
    Py_XSETREF(e->drop, Py_NewRef(drop));
    while (e->callback_count < PyTuple_GET_SIZE(listeners)) {
        PyObject *listener = PyTuple_GET_ITEM(listeners, e->callback_count), *row = Py_None;
        Callback *callback = &e->callbacks[e->callback_count++];
        if (listener != Py_None
            && !PyArg_ParseTuple(listener, "OnLOO", &callback->function, &callback->arity,
                                 &callback->since, &callback->waiting, &row))
            return false;
        if (row != Py_None && !(callback->row = row_new(row)))
            return false;
    }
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

/* Takes over `node`. */
HOT PyObject *call_listener(Engine *e, const DirectCall *call, PyObject *node)
{
    const Callback *callback = callback_of(e, call->number);
    size_t first = call->use == USE_PATH; /* which has no node */
    /* The spare first place lets a bound method put `self` there. */
    PyObject *arguments[4] = {NULL, node, NULL, NULL}, *result = e->prepaid;
    e->calling = call->number;
    e->prepaid = NULL;
    if (UNLIKELY(!callback || first + callback->arity > 3))
        PyErr_SetString(PyExc_RuntimeError, "the engine has no such listener");
    else if (!result && (first + callback->arity < 2 || (arguments[2] = ascent_path(e)))
             && (first + callback->arity < 3 || (arguments[3] = last_argument(e, call))))
        result = PyObject_Vectorcall(callback->function, arguments + 1 + first,
                                     callback->arity | PY_VECTORCALL_ARGUMENTS_OFFSET, NULL);
    Py_DECREF(node);
    Py_XDECREF(arguments[2]);
    Py_XDECREF(arguments[3]);
    return result;
}

/* A result may have to be waited for, or to take its node's place. */
static bool may_matter(const Engine *e, const DirectCall *call)
{
    return !is_plain(e->result) || (call->use == USE_NODE && e->frame->container);
}

/* Make the calls that are `due`. Each takes its node out of `nodes`, if it has one there. */
HOT Event make_calls(Engine *e, const DirectCalls *calls, PyObject **nodes)
{
    e->dropped = false;
    while (e->due) {
        int i = __builtin_ctz(e->due);
        const DirectCall *call = &calls->each[i];
        PyObject *node = nodes && nodes[i] ? nodes[i] : node_for(e, call);
        if (nodes)
            nodes[i] = NULL;
        e->due &= e->due - 1;
        Py_XSETREF(e->result, call_listener(e, call, node));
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
    Event event = make_calls(e, calls, NULL);
    return event == NO_EVENT ? stop_if_asked(e) : event;
}

Event calls_with(Engine *e, const DirectCall *call, PyObject *node)
{
    e->due = 0;
    e->dropped = false;
    Py_XSETREF(e->result, call_listener(e, call, node));
    if (UNLIKELY(e->result != Py_None)) {
        if (!e->result || (e->result != e->drop && !is_plain(e->result)))
            return e->result ? EVENT_RESULT : EVENT_ERROR;
        Py_SETREF(e->result, Py_NewRef(Py_None));
    }
    return stop_if_asked(e);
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

/* A match whose row the grammar has noted. */
static Verdict judge_notes(Engine *e, const DirectCall *call, Extent extent, PyObject **node)
{
    const Callback *callback = callback_of(e, call->number);
    Verdict verdict = notes_row(
        e, call, callback && callback->row && e->state->at_node.count == 1 && !e->frame->container);
    if (verdict == YES)
        verdict = row_holds(call->row, &e->numbers);
    if (verdict == YES && call->use == USE_FIELDS) {
        PyObject *path = call->row->plan.reads_path ? ascent_path(e) : Py_NewRef(Py_None);
        verdict = path ? row_dict(call->row, &e->numbers, path, node) : FAILED;
        Py_XDECREF(path);
    } else if (verdict == YES && call->use == USE_NODE && !call->above
               && (!e->value || (e->span && e->span->partial))) {
        verdict = e->raw ? row_value(cursor_at(e, extent.raw_from), &e->numbers, node) : UNSURE;
    }
    return verdict;
}

/* A candidate that has been built. */
static Verdict judge_value(Engine *e, const DirectCall *call, Extent extent, PyObject **node)
{
    if (extent.start < e->restated_at || !e->value)
        return UNSURE; /* Its listener may have come after it began. */
    Verdict verdict = passes(call->test, e->value);
    if (verdict == YES && call->project && !(*node = PyObject_CallOneArg(call->project, e->value)))
        return FAILED;
    return verdict == YES && call->use == BY_PYTHON ? UNSURE : verdict;
}

/* UNSURE leaves the whole node to Python. */
HOT Verdict is_due(Engine *e, const DirectCall *call, Extent extent, PyObject **node)
{
    if (UNLIKELY(call->test || call->row))
        return (call->test ? judge_value : judge_notes)(e, call, extent, node);
    if (call->use == USE_PARTIAL && extent.start < e->piece_start)
        return UNSURE; /* It may have been shown as it is now. */
    return call->use != USE_TEXT || e->text;
}

Event calls_at_node(Engine *e, Extent extent)
{
    const DirectCalls *calls = &e->state->at_node;
    if (!calls->count || !e->direct)
        return EVENT_NODE;
    PyObject *nodes[MOST_DIRECT_CALLS];
    Event event = NO_EVENT;
    int judged = 0;
    for (e->due = 0; event == NO_EVENT && judged < calls->count; judged++) {
        nodes[judged] = NULL;
        Verdict due = is_due(e, &calls->each[judged], extent, &nodes[judged]);
        event = due == FAILED ? EVENT_ERROR : due == UNSURE ? EVENT_NODE : NO_EVENT;
        e->due |= (unsigned)(due == YES) << judged;
    }
    if (event == NO_EVENT)
        event = make_calls(e, calls, nodes);
    while (judged--)
        Py_XDECREF(nodes[judged]);
    if (event == NO_EVENT && e->dropped)
        event = drop_node(e, extent);
    return event == NO_EVENT ? stop_if_asked(e) : event;
}

/* A listener that only collects gives no result, and does not stop the engine. */
static Verdict collect_waiting(Engine *e, const Callback *callback)
{
    Verdict verdict = YES;
    while (verdict == YES) {
        PyObject *arguments[2] = {NULL, NULL};
        verdict =
            notes_next_waiting(e, callback->row, callback->waiting, &arguments[0], &arguments[1]);
        if (verdict != YES)
            break;
        PyObject *result =
            arguments[0] ? PyObject_Vectorcall(callback->function, arguments,
                                               (size_t)least((int64_t)callback->arity, 2), NULL)
                         : Py_NewRef(Py_None);
        verdict = !result ? FAILED : is_late(e) ? UNSURE : YES;
        Py_XDECREF(result);
        Py_XDECREF(arguments[0]);
        Py_DECREF(arguments[1]);
    }
    return verdict;
}

Event calls_for_waiting_rows(Engine *e)
{
    for (int number = 0; number < e->callback_count; number++) {
        const Callback *callback = callback_of(e, number);
        if (!callback || PyObject_IsTrue(callback->waiting) <= 0)
            continue;
        Verdict verdict = callback->row && e->direct ? collect_waiting(e, callback) : UNSURE;
        if (verdict != NO)
            return verdict == FAILED ? EVENT_ERROR : EVENT_STOPPED;
    }
    return NO_EVENT;
}
