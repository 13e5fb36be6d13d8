/* Rows as text, and whole blocks of JSON Lines turned into them without the grammar.
 *
 * A *block of rows* has one value of strict JSON for each row, each followed by a line break, and
 * after the last ROW_PADDING blanks. See `tables/rows.py`.
 */
#ifndef OBOE_LINES_H
#define OBOE_LINES_H

#include "rows/row.h"
#include "text/output.h"

#define ROW_PADDING 32
#define LONGEST_ROUTE 16

/* A step of a pattern. Without a key and an index, it leads to every child. */
typedef struct {
    Cursor key;
    size_t key_length;
    int64_t index; /* or -1 */
} Turn;

typedef struct {
    const Plan *plan;
    Turn route[LONGEST_ROUTE]; /* from a top-level value to the records */
    int turns;
    bool only_counts;
    bool spares_others; /* a match that is no object is written whole, whatever the fields */
    int64_t max_depth;
} LinesQuery;

typedef struct {
    size_t length; /* of the whole lines that were read */
    int64_t lines, values, rows;
    Output text;
} LinesRead;

/* Write the object that has the row's fields. False without memory. */
bool row_write(const Plan *plan, const Slot *slots, Output *out);

/* It ends before the first line that is not one container of which the index has all, and wherever
 * else there is a doubt. `text` ends in a line break. */
void lines_read(const LinesQuery *query, Cursor text, size_t length, LinesRead *read);

#endif
