/* What each token does to the open frames. `p` is just after the token, unless it says otherwise.
 *
 * These are inlined into the grammar's loop. For a node that is not built and has no actions, they
 * allocate nothing and call nothing.
 */
#ifndef OBOE_ASCENT_H
#define OBOE_ASCENT_H

#include "parse/edges.h"

HOT Cursor failed(Engine *e, Cursor p) { return suspend(e, p, EVENT_ERROR); }

/* Whether too much is held up to `p`, if the current token is held from `start`. */
HOT bool holds_too_much(const Engine *e, int64_t start, Cursor p)
{
    return offset_of(e, p) - least(start, least(e->built_from, e->raw_from)) > e->max_held_bytes;
}

HOT bool is_wanted(const Engine *e)
{
    return e->state->builds || (e->frame->container && !e->state->drops);
}

HOT void expect_after_child(Engine *e, const Frame *parent)
{
    if (parent->is_object)
        e->expect = AFTER_MEMBER;
    else if (parent != e->frames)
        e->expect = AFTER_ELEMENT;
    else
        e->expect = e->many ? WANT_VALUE : WANT_NOTHING;
}

HOT bool attach(Engine *e, PyObject *value, int64_t start)
{
    Frame *frame = e->frame;
    PyObject *container = frame->container;
    e->changes++;
    if (!container)
        return true;
    if (frame->is_object) {
        PyObject *key = frame->key ? frame->key : frame_key(e, frame);
        Py_ssize_t size = PyDict_GET_SIZE(container);
        if (!key || PyDict_SetItem(container, key, value) < 0)
            return false;
        return LIKELY(PyDict_GET_SIZE(container) != size) || span_note_repeat(frame, start);
    }
    if (UNLIKELY(e->shown) && PyList_GET_SIZE(container))
        return PyList_SetItem(container, PyList_GET_SIZE(container) - 1, Py_NewRef(value)) == 0;
    Py_ssize_t size = PyList_GET_SIZE(container);
    if (size >= ((PyListObject *)container)->allocated)
        return PyList_Append(container, value) == 0;
    Py_SET_SIZE(container, size + 1);
    PyList_SET_ITEM(container, size, Py_NewRef(value));
    return true;
}

HOT Cursor on_named(Engine *e, Cursor p)
{
    e->phase = NAMED;
    return LIKELY(!e->state->at_start) ? p : ascent_announce(e, p);
}

/* `p` is at the element's first byte. */
HOT Cursor on_element(Engine *e, Cursor p)
{
    return enter_element(e, ++e->frame->index) ? on_named(e, p) : failed(e, p);
}

HOT Cursor on_key(Engine *e, Cursor p, int64_t start, unsigned flags)
{
    Frame *frame = e->frame;
    int64_t length = offset_of(e, p) - start;
    if (UNLIKELY(length > e->max_held_bytes))
        return fault(e, MAX_HELD_BYTES, p, 0);
    Py_CLEAR(frame->key);
    frame->key_start = start;
    frame->key_length = length;
    frame->key_flags = (uint8_t)flags;
    return enter_member(e, p - length + 1, (size_t)length - 2) ? on_named(e, p) : failed(e, p);
}

/* Takes over `value`, which is NULL if the node was not built. */
HOT Cursor on_whole(Engine *e, Cursor p, int64_t start, int64_t raw_from, PyObject *value,
                    int64_t freed)
{
    int64_t mark = e->frame->mark, end = e->frame->mark = offset_of(e, p);
    if (e->state->at_end
        || UNLIKELY(e->frame->outline || e->span || e->notes || (!value && e->frame->container)))
        return ascent_report(e, p, (Extent){start, end, end - mark - freed, raw_from}, value);
    e->phase = BETWEEN;
    Py_XDECREF(value);
    return p;
}

HOT PyObject *new_container(bool is_object)
{
    bool is_held_off = hold_off_collector();
    PyObject *container = is_object ? PyDict_New() : PyList_New(0);
    let_collector_on(is_held_off);
    return container;
}

HOT Cursor on_open(Engine *e, Cursor p, bool is_object)
{
    State *state = opened_state(e, is_object);
    if (!state || (UNLIKELY(e->frame + 1 == e->frames + e->frame_capacity) && !ascent_grow(e)))
        return failed(e, p);
    int64_t start = offset_of(e, p) - 1;
    PyObject *container = NULL;
    if (state->builds || (e->frame->container && !e->state->drops)) {
        container = new_container(is_object);
        if (!container || !attach(e, container, start)) {
            Py_XDECREF(container);
            return failed(e, p);
        }
        if (!e->frame->container)
            e->built_from = start;
    }
    if (state->raw) {
        e->raw_from = least(e->raw_from, start);
        e->raw_frames++;
    }
    Frame *frame = ++e->frame;
    /* One by one: a compiler would clear it all first, in a way that is slow to start. */
    frame->state = state;
    frame->container = container;
    frame->key = frame->notes = NULL;
    frame->key_length = frame->freed = frame->outline = 0;
    frame->index = -1;
    frame->start = start;
    frame->mark = start + 1;
    frame->raw_from = state->raw ? start : NOWHERE;
    frame->span = e->span;
    frame->is_object = is_object;
    e->span = NULL;
    if (UNLIKELY(state->outline | frame[-1].outline) && !span_set_outline(e, frame))
        return failed(e, p);
    e->phase = BETWEEN;
    return p;
}

HOT Cursor on_close(Engine *e, Cursor p)
{
    if (UNLIKELY(holds_too_much(e, NOWHERE, p)))
        return fault(e, MAX_HELD_BYTES, p, 0);
    Frame *closed = e->frame--;
    Py_XDECREF(closed->key);
    if (!e->frame->container)
        e->built_from = NOWHERE;
    if (closed->raw_from != NOWHERE && !--e->raw_frames)
        e->raw_from = NOWHERE;
    e->state = closed->state;
    e->span = closed->span;
    e->notes = closed->notes;
    if (UNLIKELY(e->suspicion) && e->frame == e->frames && closed->is_object) {
        e->matched_in = e->state->actions || e->state->drops ? e->frames->index : e->matched_in;
        if (!suspects_consider(e, closed->start, p)) {
            Py_XDECREF(closed->container);
            return failed(e, p);
        }
    }
    return on_whole(e, p, closed->start, closed->raw_from, closed->container, closed->freed);
}

/* Takes over `value`, which is NULL after an exception. */
HOT Cursor on_built_scalar(Engine *e, Cursor p, int64_t start, PyObject *value)
{
    bool attached = value && attach(e, value, start);
    e->shown = false;
    if (!attached) {
        Py_XDECREF(value);
        return failed(e, p);
    }
    return on_whole(e, p, start, e->state->raw ? start : NOWHERE, value, 0);
}

HOT Cursor on_skipped_scalar(Engine *e, Cursor p, int64_t start)
{
    return on_whole(e, p, start, e->state->raw ? start : NOWHERE, NULL, 0);
}

HOT void on_open_string(Engine *e, Cursor p)
{
    e->phase = STRING;
    e->string_built = is_wanted(e);
    e->text_from = offset_of(e, p);
}

HOT Cursor on_string(Engine *e, Cursor p, int64_t start, unsigned flags)
{
    if (UNLIKELY(holds_too_much(e, e->string_built || e->state->raw ? start : NOWHERE, p)))
        return fault(e, MAX_HELD_BYTES, p, 0);
    if (UNLIKELY(e->state->text)) {
        if (!buffer_has(e, e->text_from))
            return failed(e, p);
        Py_XSETREF(e->text, make_string(cursor_at(e, e->text_from), p - 1, flags));
        if (!e->text)
            return failed(e, p);
    }
    if (!e->string_built) {
        e->shown = false;
        return on_skipped_scalar(e, p, start);
    }
    if (UNLIKELY(e->shown) && e->text_from == offset_of(e, p) - 1)
        e->changes--; /* Its stand-in is equal to it. */
    return on_built_scalar(e, p, start, make_string(cursor_at(e, start + 1), p - 1, flags));
}

typedef PyObject *(*Maker)(Engine *e, Cursor start, Cursor end);

HOT Cursor on_scalar(Engine *e, Cursor p, Cursor first, Maker make)
{
    int64_t start = offset_of(e, first);
    bool wanted = is_wanted(e);
    if (UNLIKELY(holds_too_much(e, wanted || e->state->raw ? start : NOWHERE, p)))
        return fault(e, MAX_HELD_BYTES, p, 0);
    return wanted ? on_built_scalar(e, p, start, make(e, first, p))
                  : on_skipped_scalar(e, p, start);
}

#endif
