/* A row: the places of the few values that a listener asks of a record. See `patterns/rows.py`.
 *
 * A *plan* is a trie of steps, in preorder. A row has a *slot* for each step, which is NULL if the
 * value is missing, and else points to its text, whose first byte tells its kind. That text has
 * been checked by the index or the grammar. What only `lenient` allows makes a reader UNSURE.
 */
#ifndef OBOE_ROW_H
#define OBOE_ROW_H

#include "index/index.h"

#define TOP_LEVEL (-1)
#define NO_SLOT (-1)

typedef Cursor Slot;

typedef struct {
    Cursor key; /* in UTF-8, or NULL */
    size_t key_length;
    int64_t index;       /* or -1 */
    int parent, end;     /* -1 for a root, and the step after all that are below this one */
    int level; /* of its root: 0 for the record, n for the nth object around it, or TOP_LEVEL */
    int is_asked;        /* whether a field or the predicate ends here */
    uint64_t head, mask; /* the first bytes of the key with its closing quote */
    int same_start;      /* the next sibling whose key has the same first byte, or 0 */
    int *by_start;       /* for each byte the first such child; NULL without children */
    int64_t last_index;  /* of its children */
} Step;

typedef enum {
    MISSING, NULL_VALUE, FALSE_VALUE, TRUE_VALUE, INTEGER, FLOAT, LITERAL, TEXT, CONTAINER, ODD
} Kind;

/* A LITERAL is a filter's number: exact beside an integer, and rounded beside a float. */
typedef struct {
    Kind kind;
    int64_t integer; /* of a LITERAL, the greatest that is not above it */
    bool has_fraction;
    double real;
    Cursor start, end; /* of a TEXT, inside its quotes */
    unsigned flags;
} Value;

typedef struct {
    enum { OF_SLOT, OF_LENGTH, OF_CONSTANT } source;
    int slot;
    Value constant;
} Operand;

/* The numbers are those of `patterns/predicates.py`. */
typedef struct Predicate {
    enum { NOT, AND, OR, EXISTS, LESS, EQUAL, LESS_OR_EQUAL, OTHER } kind;
    struct Predicate *first, *second;
    Operand left, right;
} Predicate;

typedef struct {
    int slot;           /* or NO_SLOT, for a key of the path */
    int64_t path_index;
    Cursor label; /* in a row's text, a comma and its name; 16 more bytes can be read */
    size_t label_length;
} Field;

typedef struct {
    int count, record, match; /* all steps; the root of the inner ones, after the outer; and `@` */
    Step *steps;
    Predicate *predicate; /* or NULL */
    int field_count;
    Field *fields;
    bool reads_path, omits_missing;
} Plan;

/* trie.c */
bool plan_link(Plan *plan); /* once its steps are given; false without memory */
void plan_free(Plan *plan);

/* Fill the slots of a root and below it from the value at `at`, which the index of `text` has
 * whole. False if a key on the way was repeated; then the last of its values is what counts. */
bool row_fill_from(const Plan *plan, int root, const Index *index, Cursor text, size_t at,
                   Slot *slots);

HOT bool row_fill(const Plan *plan, const Index *index, Cursor text, size_t at, Slot *slots)
{
    return row_fill_from(plan, plan->record, index, text, at, slots);
}

/* predicates.c */
Value value_of(Slot slot);
Verdict predicate_holds(const Predicate *predicate, const Slot *slots);

#endif
