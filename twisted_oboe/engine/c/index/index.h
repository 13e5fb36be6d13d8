/* An index: a stretch of the buffer, checked ahead of the grammar's loop with the widest vectors.
 *
 * It only ever vouches for input. It ends before anything that is wrong, cut, near a limit or not
 * strict JSON, and leaves that to the loop, which alone reports faults. What lies between
 * top-level values is the loop's too.
 */
#ifndef OBOE_INDEX_H
#define OBOE_INDEX_H

#include "parse/engine.h"

#define WINDOW 16384
#define LONGEST_INDEXED_NUMBER 126

/* Places count from `from`. */
struct Index {
    int64_t from;
    size_t length; /* all before here is well-formed */
    size_t skipped; /* how much of it has been skipped */
    size_t reach;  /* how far the next index is to go */
    /* A bit for each key, bracket, and comma of an array; and one at `length`. */
    uint64_t structurals[WINDOW / 64 + 1];
    /* For each opener the place of its closer, or else one that is not below `length`. */
    uint16_t closers[WINDOW + 1];
};

/* From `p`, which is between two tokens inside a container. Gives how much of `length` is good. */
typedef size_t Indexer(const Engine *e, Cursor p, size_t length, Index *index);

Indexer index_avx512, index_avx2, index_sse2, index_neon, index_portable;

/* One that covers `p`, or else NULL. It raises nothing. */
const Index *index_anew(Engine *e, Cursor p);

HOT const Index *index_at(Engine *e, Cursor p)
{
    const Index *index = e->structure;
    if (UNLIKELY(!index || (size_t)(offset_of(e, p) - index->from) >= index->length))
        return index_anew(e, p);
    return index;
}

typedef struct {
    size_t word;
    uint64_t bits;
} Structurals;

HOT Structurals structurals_from(const Index *index, size_t at)
{
    return (Structurals){at / 64, index->structurals[at / 64] & ~0ULL << at % 64};
}

/* The last one is at `length`. */
HOT size_t next_structural(const Index *index, Structurals *stops)
{
    while (!stops->bits)
        stops->bits = index->structurals[++stops->word];
    size_t at = stops->word * 64 + (size_t)__builtin_ctzll(stops->bits);
    stops->bits &= stops->bits - 1;
    return at;
}

HOT bool is_opener(uint8_t byte) { return (byte | 0x20) == '{'; }

#endif
