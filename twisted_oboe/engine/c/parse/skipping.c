/* Skipping what nobody wants, from one structural of the index to the next.
 *
 * Each function gives the place from which the grammar's loop goes on, and leaves the engine as
 * that loop would have left it there. That is `p` itself if there is any doubt.
 */
#include "parse/skipping.h"

#include "text/characters.h"

/* Where nearly all is wanted, an index costs more than it saves. */
static bool is_resting(const Engine *e, Cursor p)
{
    size_t length = e->structure->length;
    return e->skipped < length / 4 && place_of(e, p) < 8 * length;
}

const Index *index_anew(Engine *e, Cursor p)
{
    if (p == e->end || e->numbers.max_length < LONGEST_INDEXED_NUMBER)
        return NULL;
    if (e->structure && is_resting(e, p))
        return NULL;
    size_t reach = e->structure ? e->reach : WINDOW;
    if (!e->structure && !(e->structure = PyMem_Malloc(sizeof(Index))))
        return NULL;
    Outset outset = {.depth = e->frame - e->frames,
                     .max_depth = e->max_depth,
                     .is_lenient = e->lenient,
                     .wants_item = WANT_FIRST_ELEMENT <= e->expect && e->expect <= WANT_KEY,
                     .wants_value = e->expect == WANT_VALUE};
    for (int64_t up = 0; up <= least(outset.depth, OUTER_LEVELS); up++)
        outset.objects |= (uint64_t)e->frame[-up].is_object << up;
    size_t tried = (size_t)least(e->end - p, (int64_t)reach);
    index_make(e->structure, p, tried, &outset);
    size_t length = e->structure->length;
    e->skipped = 0;
    e->indexed_from = offset_of(e, p);
    /* Where indexes end early, as in lenient input, long ones would be wasted. */
    e->reach = (size_t)least(WINDOW, 2 * (int64_t)(length < tried ? length + 64 : reach));
    return length ? e->structure : NULL;
}

HOT Cursor go_on_from(Engine *e, Cursor p, Reason expect, Cursor before)
{
    e->skipped += (size_t)(p - before);
    e->expect = expect;
    e->frame->mark = offset_of(e, p);
    return p;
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
    Structurals from = structurals_from(structure, place_of(e, p));
    Cursor key = NULL;
    for (size_t at; (at = next_structural(structure, &from)) < structure->length;) {
        Cursor stop = at_place(e, at);
        if (*stop == '"') {
            key = stop;
            if (may_be_named(state, key + 1))
                break;
        } else if (*stop == '}') {
            return go_on_from(e, stop, AFTER_MEMBER, p);
        } else if (!state->other.child->is_barren || !jump(structure, at, &from)) {
            break;
        }
    }
    return key ? go_on_from(e, key, WANT_KEY, p) : p;
}

HOT Cursor skip_elements(Engine *e, Cursor p, const Index *structure)
{
    Frame *frame = e->frame;
    const State *state = frame->state;
    Structurals from = structurals_from(structure, place_of(e, p));
    Cursor comma = NULL;
    int64_t index = frame->index + (e->expect == WANT_FIRST_ELEMENT); /* before the next comma */
    for (size_t at;
         index < state->high && (at = next_structural(structure, &from)) < structure->length;) {
        Cursor stop = at_place(e, at);
        if (*stop == ',') {
            comma = stop;
            frame->index = index++;
        } else if (*stop == ']') {
            return go_on_from(e, stop, AFTER_ELEMENT, p);
        } else if (!state->run->child->is_barren || !jump(structure, at, &from)) {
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
    if (e->phase != BETWEEN || (e->expect != after && e->expect != first) || frame->outline)
        return p;
    const Index *structure = usable_index(e, p);
    if (!structure)
        return p;
    if (frame->state->is_barren && frame->start >= e->indexed_from) {
        size_t closer = structure->closers[frame->start - e->indexed_from];
        if (closer < structure->length)
            return go_on_from(e, at_place(e, closer), after, p);
    }
    return frame->is_object ? skip_members(e, p, structure) : skip_elements(e, p, structure);
}
