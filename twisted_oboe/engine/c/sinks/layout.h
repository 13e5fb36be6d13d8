/* Which value of a row goes into which column. `tables/layout.py` makes it and explains it.
 *
 * A layout does not change, so threads share it. A function that writes rows by it stops before a
 * row that does not fit or has a repeated key, and leaves that row to Python.
 */
#ifndef OBOE_LAYOUT_H
#define OBOE_LAYOUT_H

#include "sinks/arrow.h"
#include "sinks/members.h"

#define NO_NODE (-1)
#define MOST_TEXT (8 << 20) /* written in one go, as empty cells take room too */

typedef enum {
    AS_NULL, AS_BOOL, AS_SIGNED, AS_UNSIGNED, AS_FLOAT, AS_STRING, AS_JSON, AS_LIST, AS_OBJECT,
    AS_NOTHING
} Form;

typedef struct {
    Form form;
    int bits;  /* of a number or an offset, and 128 for a string view */
    int other; /* a list's elements, or where an object's node sends a value that is no object */
    int width; /* how many cells one of its values takes up */
    bool is_required, has_required;
    Members members;
    int child_count, *children; /* the columns that it is handed over with */
} Node;

typedef struct {
    int count;
    Node *nodes; /* the first is that of the rows */
    bool skips_other_keys;
} Layout;

typedef struct {
    Cursor end; /* of the rows that were written */
    int64_t rows;
    bool is_stuck; /* at the row that begins there, or for lack of memory */
} Progress;

/* columns.c: it also stops when the batch is big enough. False without memory. */
bool columns_fill(const Layout *layout, Cursor p, Cursor end, Progress *progress,
                  struct ArrowArray *batch);

/* csv.c: `*guarded` counts the cells that were kept from being formulas, or is NULL. */
void csv_write(const Layout *layout, Cursor p, Cursor end, uint8_t separator, int64_t *guarded,
               Progress *progress, Output *out);

#endif
