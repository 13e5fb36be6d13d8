/* The kinds of value at each place of a block of rows: a short cut of `tables/survey.py`. */
#ifndef OBOE_SURVEY_H
#define OBOE_SURVEY_H

#include "sinks/members.h"

/* These are repeated there. */
enum {
    SAW_NULL = 1, SAW_BOOL = 2, SAW_INTEGER = 4, SAW_WIDE_INTEGER = 8, SAW_HUGE_NUMBER = 16,
    SAW_FLOAT = 32, SAW_STRING = 64, SAW_SURROGATE = 128, SAW_ARRAY = 256, SAW_OBJECT = 512,
    SAW_TOO_DEEP = 1024, SAW_TOO_MANY_KEYS = 2048,
};
#define DEEPEST_PLACE 24
#define MOST_KEYS 10000

typedef struct {
    unsigned kinds;
    int element;     /* the number of that place, or 0 */
    int keys_before; /* how many it had at its first value that is neither null nor an object */
    int64_t objects, count;
    int64_t latest; /* which of its parent's objects had it last */
    Members members;
} Place;

typedef struct {
    Place **places; /* the first is that of the rows */
    int count, capacity;
    Cursor end;
    Key key;
} Survey;

/* False if a key is repeated, or without memory. It is to be freed either way. */
bool survey_rows(Survey *survey, Cursor p, Cursor end);
void survey_free(Survey *survey);

#endif
