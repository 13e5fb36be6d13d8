/* An automaton state's attributes, read once, and those of its edges that have been asked for.
 *
 * `patterns/automaton.py` and `patterns/short_cuts.py` say what they mean.
 */
#ifndef OBOE_STATE_H
#define OBOE_STATE_H

#include "sinks/dicts.h"
#include "text/scanning.h"

#define LOW_INDICES 16
#define MOST_DIRECT_CALLS 32

typedef enum {
    BY_PYTHON = -1, USE_NODE, USE_RAW, USE_PATH, USE_PARTIAL, USE_TEXT, USE_FIELDS, USE_GLIMPSE
} Use;

/* Where a record's match is. */
typedef enum { AT_RECORD, AFTER_FILTER, BENEATH } Reach;

/* Its Python objects are borrowed from the state, or NULL. */
typedef struct {
    int number, use, above, reach;
    Row *row;
    PyObject *test, *project;
} DirectCall;

typedef struct {
    int count; /* 0 if they cannot be made directly */
    DirectCall *each;
} DirectCalls;

typedef struct {
    int number, above, step, end, steps, keeps_text;
} Note;

typedef struct State State;

typedef struct {
    State *next; /* of the container; NULL until the edge is known */
    State *child;
} Edge;

typedef struct {
    PyObject *name;
    PyObject *utf8;
    Fingerprint print;
    Edge edge;
} Name;

struct State {
    bool builds, raw, text, announces, actions, is_barren, drops, in_use;
    bool at_start, at_end; /* whether there is work when it begins, and when it is whole */
    bool is_quiet;         /* nothing is wanted of it, unless it is a container */
    bool is_record;        /* if it is a container, `read_records` may do for it */
    int outline, period;
    uint64_t name_lengths; /* a bit for each length, modulo 64, that a name has */
    Edge other;            /* for every key that is no name */
    State *opened[2];
    int64_t low, high;     /* the indices that share `run` */
    Edge *run;             /* one for each remainder by `period` */
    Name *names;           /* an open hash table */
    size_t name_mask;
    PyObject *object;      /* the automaton's `State` */
    DirectCalls at_path, at_node, at_record;
    int note_count;
    Note *notes;
    State *older;
    Edge by_index[LOW_INDICES];
    bool first_bytes[256]; /* that may follow the opening quote of a name */
};

/* States that one engine at a time works with. */
typedef struct {
    PyObject_HEAD
    State *newest;
    PyObject *index; /* the automaton's state -> address */
    PyObject *pool;  /* the list in which it waits for the next engine, or NULL */
    Py_ssize_t sweep_at;
    bool is_taken;
} StateCache;

State *state_new(PyObject *object);
void state_free(State *state);
Name *state_find_escaped(const State *state, PyObject *key);

/* `text` must be readable for eight bytes. */
HOT Name *name_slot(const State *state, Cursor text, size_t length)
{
    Fingerprint print = fingerprint_of(text, length);
    for (size_t at = hash_of(print);; at++) {
        Name *slot = &state->names[at & state->name_mask];
        if (!slot->utf8 || (same_fingerprint(slot->print, print)
                            && same_middle((Cursor)PyBytes_AS_STRING(slot->utf8), text, length)))
            return slot;
    }
}

#endif
