/* The frames' less frequent work: paths, reporting a node, and the ends of chunks. */
#include <math.h>
#include <time.h>

#include "ascent.h"

#define QUICK_CALLS 20e-6 /* seconds */
#define LONGEST_STRIDE 16

PyObject *frame_key(Engine *e, Frame *frame)
{
    if (!frame->key_length)
        return Py_None;
    if (!frame->key) {
        Cursor quote = cursor_at(e, frame->key_start);
        frame->key = make_key(quote + 1, quote + frame->key_length - 1, frame->key_flags);
    }
    return frame->key;
}

PyObject *ascent_path(Engine *e)
{
    Py_ssize_t first = !e->indexed, beyond = e->frame - e->frames + (e->phase != BETWEEN);
    PyObject *path = PyTuple_New(beyond > first ? beyond - first : 0);
    for (Py_ssize_t depth = first; path && depth < beyond; depth++) {
        Frame *frame = &e->frames[depth];
        PyObject *key = frame->is_object ? Py_XNewRef(frame_key(e, frame))
                                         : PyLong_FromLongLong(frame->index);
        if (key)
            PyTuple_SET_ITEM(path, depth - first, key);
        else
            Py_CLEAR(path);
    }
    return path;
}

PyObject *ascent_containers(Engine *e, Py_ssize_t first)
{
    Py_ssize_t count = e->frame - e->frames + 1 - first;
    PyObject *containers = PyTuple_New(count);
    for (Py_ssize_t i = 0; containers && i < count; i++) {
        PyObject *container = e->frames[first + i].container;
        PyTuple_SET_ITEM(containers, i, Py_NewRef(container ? container : Py_None));
    }
    return containers;
}

bool ascent_grow(Engine *e)
{
    ptrdiff_t depth = e->frame - e->frames;
    Frame *frames = PyMem_Realloc(e->frames, 2 * e->frame_capacity * sizeof *frames);
    if (!frames) {
        PyErr_NoMemory();
        return false;
    }
    e->frames = frames;
    e->frame = frames + depth;
    e->frame_capacity *= 2;
    return true;
}

void ascent_find_holds(Engine *e)
{
    e->built_from = e->raw_from = NOWHERE;
    for (Frame *frame = e->frame + 1; frame-- != e->frames;) {
        if (frame->container)
            e->built_from = frame->start + frame->freed;
        if (frame->raw)
            e->raw_from = frame->start;
    }
}

static bool holds_token(const Engine *e)
{
    if (e->phase == STRING)
        return e->string_built || e->state->raw;
    return e->inside == IN_KEY;
}

bool ascent_feed(Engine *e, const char *data, size_t length, bool last)
{
    for (Frame *frame = e->frames; frame <= e->frame; frame++)
        if (!frame_key(e, frame)) /* while its text is still there */
            return false;
    int64_t keep_from = least(holds_token(e) ? e->token_start : NOWHERE, e->raw_from);
    if (e->phase == STRING && e->state->text)
        keep_from = least(keep_from, e->text_from);
    e->piece_start = offset_of(e, e->end);
    if (!buffer_append(e, keep_from, data, length))
        return false;
    if (e->last) {
        e->expect = WANT_VALUE;
        e->inside = IN_NOTHING;
    }
    e->last = last;
    return true;
}

Cursor ascent_exhausted(Engine *e, Cursor p, Event event)
{
    if (e->phase == NAMED && e->inside == IN_VALUE)
        e->phase = SCALAR;
    int64_t start = holds_token(e) ? e->token_start : offset_of(e, e->end);
    for (Frame *frame = e->frames; frame < e->frame; frame++)
        start -= frame->key_length;
    if (holds_too_much(e, start, e->end))
        return fault(e, MAX_HELD_BYTES, p, 0);
    return suspend(e, p, event);
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

void ascent_start_clock(Engine *e, double seconds)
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

void ascent_clear_event(Engine *e)
{
    e->phase = BETWEEN;
    Py_CLEAR(e->value);
    Py_CLEAR(e->raw);
    Py_CLEAR(e->text);
    Py_CLEAR(e->result);
}

static PyObject *first_argument(const Engine *e)
{
    const Mirror *state = e->state;
    if (state->use == USE_RAW)
        return e->raw;
    if (state->use == USE_TEXT)
        return e->text;
    bool captured = 0 < state->above && state->above <= e->frame - e->frames;
    return captured ? e->frame[1 - state->above].container : e->value;
}

static PyObject *third_argument(Engine *e)
{
    if (e->state->use == USE_TEXT)
        return Py_NewRef(Py_True);
    return e->frames->container ? ascent_containers(e, !e->indexed) : Py_NewRef(Py_None);
}

static PyObject *call_listener(Engine *e)
{
    size_t arity = (size_t)e->state->arity;
    PyObject *node = first_argument(e), *result = NULL;
    /* The spare first place lets a bound method put `self` there. */
    PyObject *arguments[4] = {NULL, node ? node : Py_None, NULL, NULL};
    if ((arity < 2 || (arguments[2] = ascent_path(e)))
        && (arity < 3 || (arguments[3] = third_argument(e))))
        result = PyObject_Vectorcall(e->state->callback, arguments + 1,
                                     arity | PY_VECTORCALL_ARGUMENTS_OFFSET, NULL);
    Py_XDECREF(arguments[2]);
    Py_XDECREF(arguments[3]);
    return result;
}

static bool keep_source(Engine *e, int64_t start, Cursor end)
{
    if (buffer_has(e, start)) {
        Cursor first = cursor_at(e, start);
        e->raw = PyBytes_FromStringAndSize((const char *)first, end - first);
    }
    return e->raw != NULL;
}

/* A whole node has actions. Takes over `value`. */
Cursor ascent_report(Engine *e, Cursor p, int64_t start, bool raw, PyObject *value)
{
    const Mirror *state = e->state;
    e->at = p;
    e->phase = WHOLE;
    e->value = value;
    if (raw && !keep_source(e, start, p))
        return failed(e, p);
    bool may_have_been_shown = state->use == USE_PARTIAL && start < e->piece_start;
    if (!state->callback || !e->direct || may_have_been_shown)
        return suspend(e, p, EVENT_NODE);
    if (state->use != USE_TEXT || e->text) {
        if (!(e->result = call_listener(e)))
            return failed(e, p);
        if (e->result != Py_None)
            return suspend(e, p, EVENT_RESULT);
        if (e->stopping || is_late(e))
            return suspend(e, p, EVENT_STOPPED);
    }
    ascent_clear_event(e);
    return p;
}
