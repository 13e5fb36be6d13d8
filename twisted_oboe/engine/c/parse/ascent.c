/* The frames' less frequent work: paths, reporting a node, and the ends of chunks. */
#include "parse/ascent.h"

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

PyObject *frame_place(Engine *e, Frame *frame)
{
    return frame->is_object ? Py_XNewRef(frame_key(e, frame)) : PyLong_FromLongLong(frame->index);
}

PyObject *ascent_path(Engine *e)
{
    Py_ssize_t first = !e->indexed, beyond = e->frame - e->frames + (e->phase != BETWEEN);
    PyObject *path = PyTuple_New(beyond > first ? beyond - first : 0);
    for (Py_ssize_t depth = first; path && depth < beyond; depth++) {
        PyObject *key = frame_place(e, &e->frames[depth]);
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
    e->raw_frames = 0;
    /* What is held does not grow inside a node that is being dropped. */
    bool is_built = e->phase == BETWEEN || e->phase == WHOLE || !e->state->drops;
    for (Frame *frame = e->frame + 1; frame-- != e->frames;) {
        if ((is_built &= frame->container != NULL))
            e->built_from = frame->start + frame->freed;
        e->raw_from = least(e->raw_from, frame->raw_from);
        e->raw_frames += frame->raw_from != NOWHERE;
    }
}

void ascent_release(Engine *e, int64_t weight, int64_t offset)
{
    for (Frame *frame = e->frames; frame <= e->frame && frame->start < offset; frame++)
        frame->freed += weight;
    ascent_find_holds(e);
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
    keep_from = least(keep_from, suspects_keep_from(e));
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

void ascent_clear_event(Engine *e)
{
    e->phase = BETWEEN;
    Py_CLEAR(e->value);
    Py_CLEAR(e->raw);
    Py_CLEAR(e->text);
    Py_CLEAR(e->result);
    Py_CLEAR(e->span);
    Py_CLEAR(e->notes);
}

static bool keep_source(Engine *e, int64_t start, Cursor end)
{
    if (buffer_has(e, start)) {
        Cursor first = cursor_at(e, start);
        e->raw = PyBytes_FromStringAndSize((const char *)first, end - first);
    }
    return e->raw != NULL;
}

Cursor ascent_announce(Engine *e, Cursor p)
{
    if (e->state->note_count && !notes_begin(e))
        return failed(e, p);
    if (e->state->drops)
        e->built_from = NOWHERE;
    if (!e->state->announces)
        return p;
    if (holds_too_much(e, NOWHERE, p))
        return fault(e, MAX_HELD_BYTES, p, 0);
    e->at = p;
    e->matched_in = e->frames->index;
    Event event = calls_at_path(e);
    if (event == NO_EVENT)
        return p;
    return suspend(e, p, event != EVENT_ERROR && span_of_child(e) ? event : EVENT_ERROR);
}

/* A whole node has actions, a span or notes, or is dropped. Takes over `value`. */
Cursor ascent_report(Engine *e, Cursor p, Extent extent, PyObject *value)
{
    e->at = p;
    e->phase = WHOLE;
    e->value = value;
    bool is_dropped = !value && e->frame->container;
    if (UNLIKELY(is_dropped)) {
        ascent_release(e, extent.weight, extent.end);
        extent.weight = 0;
    }
    if (e->state->actions || e->state->drops)
        e->matched_in = e->frames->index;
    Verdict was_awaited = e->state->note_count ? notes_finish(e, extent) : NO;
    Event event = was_awaited == FAILED ? EVENT_ERROR
                  : was_awaited         ? calls_for_waiting_rows(e)
                                        : NO_EVENT;
    if (event != EVENT_ERROR && e->state->actions) {
        bool has_source = extent.raw_from == NOWHERE || keep_source(e, extent.raw_from, p);
        event = !has_source         ? EVENT_ERROR
                : event == NO_EVENT ? calls_at_node(e, extent)
                                    : EVENT_NODE;
    }
    bool needs_span =
        event == EVENT_NODE || event == EVENT_RESULT || (e->frame->outline && !is_dropped);
    if (event != EVENT_ERROR && needs_span && !span_close(e, extent, value))
        event = EVENT_ERROR;
    if (event != NO_EVENT)
        return suspend(e, p, event);
    ascent_clear_event(e);
    return p;
}
