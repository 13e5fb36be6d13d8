/* One column while it is filled. What is never written is zero, and so null. */
#ifndef OBOE_COLUMN_H
#define OBOE_COLUMN_H

#include "sinks/layout.h"

enum { UNSEEN, HAS_VALUE, HAS_NULL };

typedef struct {
    int64_t capacity;
    uint8_t *marks;
    uint64_t *values; /* a number's bits, or the offset at which a string or a list ends */
    Output data;      /* of strings; of a list, `length` alone counts its elements */
} Column;

bool column_grow(const Node *node, Column *column, int64_t capacity);

/* Hand over the first `length` values of a node and of its children. */
bool column_export(const Layout *layout, Column *columns, int number, int64_t length,
                   struct ArrowArray *array);

#endif
