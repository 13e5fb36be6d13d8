/* The automaton's edges, looked up without entering Python once they are known. */
#ifndef OBOE_MIRRORS_H
#define OBOE_MIRRORS_H

#include "scanning.h"

/* `text` must be readable for eight bytes. */
HOT Name *name_slot(const Mirror *mirror, Cursor text, size_t length)
{
    Print print = print_of(text, length);
    for (size_t at = hash_of(print);; at++) {
        Name *slot = &mirror->names[at & mirror->name_mask];
        if (!slot->utf8 || (same_print(slot->print, print)
                            && same_middle((Cursor)PyBytes_AS_STRING(slot->utf8), text, length)))
            return slot;
    }
}

HOT void follow(Engine *e, Edge edge)
{
    e->frame->state = edge.next;
    e->state = edge.child;
}

/* Move to the member whose key the innermost frame has just been given. */
HOT bool enter_member(Engine *e, Cursor text, size_t length)
{
    Frame *frame = e->frame;
    Mirror *mirror = frame->state;
    Name *name = NULL;
    if (UNLIKELY(frame->key_flags & HAS_ESCAPE) && mirror->names) {
        PyObject *key = frame_key(e, frame);
        if (!key || !(name = mirror_find_escaped(mirror, key)))
            return false;
    } else if (mirror->name_lengths >> length % 64 & 1) {
        name = name_slot(mirror, text, length);
    }
    bool named = name && name->name;
    Edge *edge = named ? &name->edge : &mirror->other;
    if (UNLIKELY(!edge->next) && !mirror_learn_member(e, named ? name->name : Py_None, edge))
        return false;
    follow(e, *edge);
    return true;
}

HOT bool enter_element(Engine *e, int64_t index)
{
    Mirror *mirror = e->frame->state;
    const Edge *edge = &mirror->run[LIKELY(mirror->period == 1) ? 0 : index % mirror->period];
    if (UNLIKELY(index < mirror->low || index >= mirror->high || !edge->next)) {
        if (index < LOW_INDICES && mirror->by_index[index].next)
            edge = &mirror->by_index[index];
        else if (!mirror_learn_element(e, index))
            return false;
    }
    follow(e, *edge);
    return true;
}

HOT Mirror *opened_state(Engine *e, bool is_object)
{
    Mirror *opened = e->state->opened[is_object];
    return LIKELY(opened) ? opened : mirror_learn_open(e, is_object);
}

#endif
