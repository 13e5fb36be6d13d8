/* The automaton's edges, looked up without entering Python once they are known. */
#ifndef OBOE_EDGES_H
#define OBOE_EDGES_H

#include "parse/engine.h"

HOT void follow(Engine *e, Edge edge)
{
    e->frame->state = edge.next;
    e->state = edge.child;
}

/* Move to the member whose key the innermost frame has just been given. */
HOT bool enter_member(Engine *e, Cursor text, size_t length)
{
    Frame *frame = e->frame;
    State *state = frame->state;
    Name *name = NULL;
    if (UNLIKELY(frame->key_flags & HAS_ESCAPE) && state->names) {
        PyObject *key = frame_key(e, frame);
        if (!key || !(name = state_find_escaped(state, key)))
            return false;
    } else if (state->name_lengths >> length % 64 & 1) {
        name = name_slot(state, text, length);
    }
    bool named = name && name->name;
    Edge *edge = named ? &name->edge : &state->other;
    if (UNLIKELY(!edge->next) && !state_learn_member(e, named ? name->name : Py_None, edge))
        return false;
    follow(e, *edge);
    return true;
}

HOT bool enter_element(Engine *e, int64_t index)
{
    State *state = e->frame->state;
    const Edge *edge = &state->run[LIKELY(state->period == 1) ? 0 : index % state->period];
    if (UNLIKELY(index < state->low || index >= state->high || !edge->next)) {
        if (index < LOW_INDICES && state->by_index[index].next)
            edge = &state->by_index[index];
        else if (!state_learn_element(e, index))
            return false;
    }
    follow(e, *edge);
    return true;
}

HOT State *opened_state(Engine *e, bool is_object)
{
    State *opened = e->state->opened[is_object];
    return LIKELY(opened) ? opened : state_learn_open(e, is_object);
}

#endif
