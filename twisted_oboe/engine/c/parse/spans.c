/* Spans: which node of the source a value is, and the outlines of held nodes. */
#include "parse/engine.h"

#include <structmember.h>

static bool is_dict(PyObject *value) { return value && PyDict_CheckExact(value); }

static Span *made(Span **span)
{
    if (!*span)
        *span = (Span *)span_type.tp_alloc(&span_type, 0);
    return *span;
}

Span *span_of_child(Engine *e) { return made(&e->span); }

Span *span_of_frame(Frame *frame)
{
    if (made(&frame->span))
        frame->span->start = frame->start;
    return frame->span;
}

bool span_set_outline(Engine *e, Frame *frame)
{
    int inherited = frame == e->frames ? 0 : frame[-1].outline - 1;
    frame->outline = inherited > frame->state->outline ? inherited : frame->state->outline;
    if (!frame->outline) {
        if (frame->span)
            Py_CLEAR(frame->span->children);
        return true;
    }
    Span *span = span_of_frame(frame);
    if (span && !is_dict(span->children))
        Py_XSETREF(span->children, PyDict_New());
    return span && span->children;
}

bool span_close(Engine *e, Extent extent, PyObject *value)
{
    Span *span = span_of_child(e), *outer = e->frame->span;
    if (!span)
        return false;
    span->start = extent.start;
    span->end = extent.end;
    span->weight = extent.weight;
    span->identity = (uintptr_t)(value ? value : Py_None);
    if (!outer || !is_dict(outer->children))
        return true;
    PyObject *key = frame_place(e, e->frame);
    bool ok = key && PyDict_SetItem(outer->children, key, (PyObject *)span) == 0;
    Py_XDECREF(key);
    return ok;
}

/* Without a span, nobody is waiting to edit the key's earlier value. */
bool span_note_repeat(Frame *frame, int64_t start)
{
    Span *span = frame->span;
    if (!span)
        return true;
    if (!is_dict(span->repeated))
        Py_XSETREF(span->repeated, PyDict_New());
    PyObject *offset = span->repeated ? PyLong_FromLongLong(start) : NULL;
    bool ok = offset && PyDict_SetItem(span->repeated, frame->key, offset) == 0;
    Py_XDECREF(offset);
    return ok;
}

static void span_dealloc(Span *span)
{
    Py_XDECREF(span->children);
    Py_XDECREF(span->repeated);
    Py_XDECREF(span->reported);
    Py_TYPE(span)->tp_free(span);
}

static PyMemberDef members[] = {
    {"start", T_LONGLONG, offsetof(Span, start), READONLY, NULL},
    {"end", T_LONGLONG, offsetof(Span, end), READONLY, NULL},
    {"weight", T_LONGLONG, offsetof(Span, weight), 0, NULL},
    {"identity", T_ULONGLONG, offsetof(Span, identity), 0, NULL},
    {"children", T_OBJECT, offsetof(Span, children), 0, NULL},
    {"repeated", T_OBJECT, offsetof(Span, repeated), READONLY, NULL},
    {"edits", T_LONGLONG, offsetof(Span, edits), 0, NULL},
    {"partial", T_BOOL, offsetof(Span, partial), 0, NULL},
    {"reported", T_OBJECT, offsetof(Span, reported), 0, NULL},
    {0},
};

PyTypeObject span_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "twisted_oboe.engine._c_engine.Span",
    .tp_basicsize = sizeof(Span),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_dealloc = (destructor)span_dealloc,
    .tp_members = members,
};
