/* The structural index: a window of text, checked ahead of the grammar with the widest vectors.
 *
 * It only ever vouches for input. It ends before anything that is wrong, cut, near a limit or not
 * strict JSON, and leaves that to the grammar's loop, which alone reports faults. What lies between
 * top-level values is not checked.
 */
#ifndef OBOE_INDEX_H
#define OBOE_INDEX_H

#include "text/base.h"

#define WINDOW 32768
#define OUTER_LEVELS 32
#define LONGEST_INDEXED_NUMBER 126

/* Places count from the window's first byte. */
typedef struct {
    size_t length; /* all before here is well-formed */
    bool has_escaped_key;
    /* A bit for each key, bracket, and comma of an array; and one at `length`. */
    uint64_t structurals[WINDOW / 64 + 1];
    /* For each opener the place of its closer, or else one that is not below `length`. */
    uint16_t closers[WINDOW + 1];
} Index;

/* Where a window begins, which is between two tokens. */
typedef struct {
    int64_t depth, max_depth;
    uint64_t objects; /* a bit for each open container that is one, the innermost lowest */
    bool wants_item;  /* a key or an element comes next */
    bool wants_value; /* that of a member does */
    bool is_lenient;
} Outset;

/* `length` is at most WINDOW, and PADDING bytes after it must be readable. */
void index_make(Index *index, Cursor p, size_t length, const Outset *outset);

/* How many bytes equal `wanted` under `mask`. */
int64_t count_bytes(Cursor p, Cursor end, uint8_t mask, uint8_t wanted);

/* The name of the nth best vectors that can be used, or NULL. With `use`, they are from now on. */
const char *index_vectors(size_t rank, bool use);

typedef struct {
    size_t word;
    uint64_t bits;
} Structurals;

HOT Structurals structurals_from(const Index *index, size_t at)
{
    return (Structurals){at / 64, index->structurals[at / 64] & ~0ULL << at % 64};
}

/* The last one is at `length`. */
HOT size_t next_structural(const Index *index, Structurals *from)
{
    while (!from->bits)
        from->bits = index->structurals[++from->word];
    size_t at = from->word * 64 + (size_t)__builtin_ctzll(from->bits);
    from->bits &= from->bits - 1;
    return at;
}

/* Move past the container that opens at `at`, if the index has all of it. */
HOT bool jump(const Index *index, size_t at, Structurals *from)
{
    if (index->closers[at] >= index->length)
        return false;
    *from = structurals_from(index, index->closers[at] + 1U);
    return true;
}

#endif
