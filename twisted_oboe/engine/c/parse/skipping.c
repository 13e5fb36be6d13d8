/* Skipping what nobody wants, from stop to stop of an index.
 *
 * Each function gives the place from which the grammar's loop goes on, and leaves the engine as
 * that loop would have left it there. That is `p` itself if there is any doubt.
 */
#include "parse/ascent.h"
#include "text/characters.h"
#include "index/index.h"

/* The loop would have checked at each token how much is held. */
HOT const Index *usable_index(Engine *e, Cursor p)
{
    const Index *structure = e->frame->outline ? NULL : index_at(e, p);
    if (!structure)
        return NULL;
    Cursor end = cursor_at(e, structure->from + (int64_t)structure->length);
    return holds_too_much(e, offset_of(e, p), end) ? NULL : structure;
}

HOT size_t place_of(const Engine *e, const Index *structure, Cursor p)
{
    return (size_t)(offset_of(e, p) - structure->from);
}

HOT Cursor at_place(const Engine *e, const Index *structure, size_t at)
{
    return cursor_at(e, structure->from + (int64_t)at);
}

HOT Cursor go_on_from(Engine *e, Cursor p, Reason expect, Cursor before)
{
    e->structure->skipped += (size_t)(p - before);
    e->expect = expect;
    e->frame->mark = offset_of(e, p);
    return p;
}

/* Move `stops` past the container that opens at `at`, if the structure has all of it. */
HOT bool jump(const Index *structure, size_t at, Structurals *stops)
{
    if (structure->closers[at] >= structure->length)
        return false;
    *stops = structurals_from(structure, structure->closers[at] + 1U);
    return true;
}

HOT bool may_be_named(const State *state, Cursor text)
{
    if (LIKELY(!state->first_bytes[*text]))
        return false;
    unsigned flags = 0;
    size_t length = (size_t)(skip_string_body(text, &flags) - text);
    return flags & HAS_ESCAPE
           || (state->name_lengths >> length % 64 & 1 && name_slot(state, text, length)->name);
}

HOT Cursor skip_members(Engine *e, Cursor p, const Index *structure)
{
    const State *state = e->frame->state;
    Structurals stops = structurals_from(structure, place_of(e, structure, p));
    Cursor key = NULL;
    for (size_t at; (at = next_structural(structure, &stops)) < structure->length;) {
        Cursor stop = at_place(e, structure, at);
        if (*stop == '"') {
            key = stop;
            if (may_be_named(state, key + 1))
                break;
        } else if (*stop == '}') {
            return go_on_from(e, stop, AFTER_MEMBER, p);
        } else if (!state->other.child->is_barren || !jump(structure, at, &stops)) {
            break;
        }
    }
    return key ? go_on_from(e, key, WANT_KEY, p) : p;
}

HOT Cursor skip_elements(Engine *e, Cursor p, const Index *structure)
{
    Frame *frame = e->frame;
    const State *state = frame->state;
    Structurals stops = structurals_from(structure, place_of(e, structure, p));
    Cursor comma = NULL;
    int64_t index = frame->index + (e->expect == WANT_FIRST_ELEMENT); /* before the next comma */
    for (size_t at; index < state->high && (at = next_structural(structure, &stops)) < structure->length;) {
        Cursor stop = at_place(e, structure, at);
        if (*stop == ',') {
            comma = stop;
            frame->index = index++;
        } else if (*stop == ']') {
            return go_on_from(e, stop, AFTER_ELEMENT, p);
        } else if (!state->run->child->is_barren || !jump(structure, at, &stops)) {
            break;
        }
    }
    return comma ? go_on_from(e, comma, AFTER_ELEMENT, p) : p;
}

Cursor skip_children(Engine *e, Cursor p)
{
    const Frame *frame = e->frame;
    Reason after = frame->is_object ? AFTER_MEMBER : AFTER_ELEMENT;
    Reason first = frame->is_object ? WANT_FIRST_KEY : WANT_FIRST_ELEMENT;
    if (e->phase != BETWEEN || (e->expect != after && e->expect != first))
        return p;
    const Index *structure = usable_index(e, p);
    if (!structure)
        return p;
    if (frame->state->is_barren && frame->start >= structure->from) {
        size_t closer = structure->closers[frame->start - structure->from];
        if (closer < structure->length)
            return go_on_from(e, at_place(e, structure, closer), after, p);
    }
    return frame->is_object ? skip_members(e, p, structure) : skip_elements(e, p, structure);
}

/* Candidates of a filter */

/* The last value of `name` in the object at `*cursor`, which the structure has whole. */
static Lookup find_member(Engine *e, Cursor *cursor, PyObject *name)
{
    Py_ssize_t length;
    const char *text = PyUnicode_AsUTF8AndSize(name, &length);
    if (!text) {
        PyErr_Clear(); /* a lone surrogate */
        return UNKNOWN;
    }
    const Index *structure = e->structure;
    Structurals stops = structurals_from(structure, place_of(e, structure, *cursor + 1));
    Lookup lookup = MISSING;
    for (;;) {
        size_t at = next_structural(structure, &stops);
        Cursor stop = at_place(e, structure, at);
        if (*stop == '}')
            return lookup;
        if (*stop != '"') {
            jump(structure, at, &stops);
        } else if (stop[1] == (uint8_t)text[0] || stop[1] == '\\' || !length) {
            unsigned flags = 0;
            Cursor quote = skip_string_body(stop + 1, &flags);
            if (flags & HAS_ESCAPE)
                return UNKNOWN;
            if (quote - stop - 1 == length && !memcmp(stop + 1, text, (size_t)length)) {
                *cursor = skip_blanks(skip_blanks(quote + 1) + 1);
                lookup = FOUND;
            }
        }
    }
}

/* A container is equal to no literal, so an empty tuple can stand for it. */
static PyObject *value_in_source(Engine *e, Cursor p)
{
    unsigned flags = 0;
    bool is_float = false;
    if (*p == '"') {
        Cursor quote = skip_string_body(p + 1, &flags);
        return make_string(p + 1, quote, flags);
    }
    if (*p > '9')
        return is_opener(*p) ? PyTuple_New(0) : make_literal(e, p, p);
    Cursor end = skip_number(p, &is_float);
    return (is_float ? make_float : make_integer)(e, p, end);
}

static Lookup look_in_source(Engine *e, const void *node, PyObject *path, PyObject **value)
{
    Cursor p = node;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(path); i++) {
        PyObject *name = PyTuple_GET_ITEM(PyTuple_GET_ITEM(path, i), 0);
        if (*p != (name == Py_None ? '[' : '{'))
            return MISSING;
        Lookup lookup = name == Py_None ? UNKNOWN : find_member(e, &p, name);
        if (lookup != FOUND)
            return lookup;
    }
    return (*value = value_in_source(e, p)) ? FOUND : FAILED;
}

Cursor skip_rejected(Engine *e, Cursor p)
{
    /* The user's own functions must see every number of a candidate. */
    const Index *structure = e->parse_float || e->parse_int ? NULL : usable_index(e, p);
    size_t closer = structure ? structure->closers[place_of(e, structure, p)] : WINDOW;
    if (!structure || closer >= structure->length)
        return p;
    PyObject *formulas = e->state->formulas;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(formulas); i++) {
        Lookup verdict = formula_holds(e, PyTuple_GET_ITEM(formulas, i), look_in_source, p);
        if (verdict != MISSING)
            return verdict == FAILED ? failed(e, p) : p;
    }
    e->phase = BETWEEN;
    e->matched_in = e->frames->index;
    Reason after = e->frame->is_object ? AFTER_MEMBER : AFTER_ELEMENT;
    return go_on_from(e, at_place(e, structure, closer + 1), after, p);
}
