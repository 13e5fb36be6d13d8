/* The engine's use of the structural index. */
#ifndef OBOE_SKIPPING_H
#define OBOE_SKIPPING_H

#include "parse/ascent.h"

/* One that starts at `p`, or else NULL. It raises nothing. */
const Index *index_anew(Engine *e, Cursor p);

HOT size_t place_of(const Engine *e, Cursor p)
{
    return (size_t)(offset_of(e, p) - e->indexed_from);
}

HOT Cursor at_place(const Engine *e, size_t at)
{
    return cursor_at(e, e->indexed_from + (int64_t)at);
}

/* One that covers `p`, or else NULL. The grammar would have checked at each token how much is held.
 */
HOT const Index *usable_index(Engine *e, Cursor p)
{
    const Index *index = e->structure;
    if (UNLIKELY(!index || place_of(e, p) >= index->length) && !(index = index_anew(e, p)))
        return NULL;
    return holds_too_much(e, offset_of(e, p), at_place(e, index->length)) ? NULL : index;
}

#endif
