/* The C engine's data. It fulfils `contract.py`, and gives what `lexer.py` and `ascent.py` give.
 *
 * 1. The buffer ends in PADDING zeros. A zero stops every scan, so a scan checks no bounds and
 *    may read a vector ahead; its caller compares with `end`.
 * 2. The buffer moves and frames go only in `feed` and `run`, which refuse to be entered while
 *    the engine is `busy`. So Python code that the engine calls cannot pull memory away.
 * 3. Nothing is remembered of a container's size or contents, as callbacks may have changed them.
 * 4. Every PyObject pointer in these structs is owned or NULL, unless it is called borrowed.
 */
#ifndef OBOE_ENGINE_H
#define OBOE_ENGINE_H

#include "match/state.h"

#define NOWHERE INT64_MAX

/* As a result, a Cursor that is NULL means that `run` must return the engine's `event`. */

typedef enum {
    EVENT_ERROR, /* an exception is set */
    EVENT_MORE, EVENT_END, EVENT_STOPPED, EVENT_PATH, EVENT_NODE, EVENT_RESULT, NO_EVENT
} Event;

typedef enum { BETWEEN, NAMED, SCALAR, STRING, WHOLE } Phase;

typedef enum {
    WANT_VALUE, WANT_FIRST_ELEMENT, WANT_ELEMENT, WANT_FIRST_KEY, WANT_KEY, WANT_COLON,
    AFTER_ELEMENT, AFTER_MEMBER, WANT_NOTHING,
    BAD_STRING, BAD_ESCAPE, BAD_NUMBER, BAD_LITERAL, BAD_CONSTANT, BAD_COMMENT,
    MAX_DEPTH, MAX_NUMBER_LENGTH, MAX_HELD_BYTES, INT_DIGITS
} Reason;

/* The token that `run` left unfinished. */
typedef enum { IN_NOTHING, IN_VALUE, IN_KEY, IN_STRING, IN_LINE_COMMENT, IN_BLOCK_COMMENT } Inside;

typedef enum { SUSPECT_NONE, SUSPECT_UNMATCHED, SUSPECT_ALL } Suspicion;

/* As `contract.Span`. It refers to nothing that leads back to it, so the collector leaves it be. */
typedef struct {
    PyObject_HEAD
    long long start, end, weight, edits;
    unsigned long long identity;
    PyObject *children, *repeated, *reported;
    char partial;
} Span;

typedef struct {
    PyObject *function,
        *waiting; /* borrowed from `Engine.listeners`; see `contract.Engine.listen` */
    Row *row;                     /* if its rows are of fields, may wait, and are only collected */
    size_t arity;
    long long since;
} Callback;

typedef struct {
    State *state;
    PyObject *container;
    PyObject *key;       /* NULL until someone needs it; its text is at `key_start` till then */
    int64_t key_start;   /* of its opening quote */
    int64_t key_length;  /* with both quotes; 0 before the first key */
    int64_t index;
    int64_t start;
    int64_t mark;        /* where the child before the current one ended */
    int64_t freed;       /* bytes in here that are no longer held */
    int64_t raw_from;    /* from where its source is kept */
    Span *span;          /* NULL until someone needs it */
    PyObject *notes;     /* likewise; a list of lists, by listener */
    int outline;
    uint8_t key_flags;
    bool is_object;
} Frame;

typedef struct {
    int64_t offset, line, column;
} Position;

/* Of a node that is whole. */
typedef struct {
    int64_t start, end, weight, raw_from;
} Extent;

typedef struct {
    PyObject_HEAD

    /* Settings */
    bool many, indexed, lenient;
    int64_t max_depth, max_held_bytes;
    Numbers numbers;

    /* Input */
    uint8_t *buffer;
    size_t capacity;
    Cursor at, end;
    Position base; /* of the buffer's first byte */
    int64_t piece_start; /* of what was fed last */
    bool last;

    /* Grammar */
    Reason expect;
    Inside inside;
    int64_t token_start;
    int64_t number_length; /* of a number that was cut */
    unsigned string_flags; /* of a string that was cut */
    bool is_sequence;

    /* The latest index */
    Index *structure; /* or NULL */
    int64_t indexed_from;
    size_t skipped, reach; /* how much of it was of use, and how far the next is to go */

    /* Ascent */
    Frame *frames, *frame; /* the top, and the innermost */
    size_t frame_capacity;
    int phase;
    State *state;
    bool string_built;
    int64_t text_from, built_from, raw_from;
    int raw_frames; /* how many keep their source */
    long long changes;
    PyObject *value, *raw, *text;
    Span *span;       /* of the current child */
    PyObject *notes;  /* likewise */
    long long waiting_bytes;

    /* Values that may be errors */
    int suspicion;
    long long matched_in;
    PyObject *suspects;

    /* Direct calls */
    PyObject *listeners, *drop, *result;
    PyObject *prepaid; /* the result of a call that was made ahead of its node */
    Callback *callbacks;
    int callback_count;
    int calling;
    unsigned due;
    char dropped;

    /* Automaton */
    StateCache *cache;
    int64_t restated_at;

    /* Control */
    Event event;
    char direct, shown;
    bool busy, stopping;
    bool broken; /* by an exception; it can still be read, but not run */
    double deadline, clock_read;
    unsigned calls_left, clock_stride;
} Engine;

HOT int64_t offset_of(const Engine *e, Cursor p) { return e->base.offset + (p - e->buffer); }

HOT Cursor cursor_at(const Engine *e, int64_t offset)
{
    return e->buffer + (offset - e->base.offset);
}

HOT bool has_hooks(const Engine *e) { return e->numbers.parse_float || e->numbers.parse_int; }

HOT const Callback *callback_of(const Engine *e, int number)
{
    bool is_known = 0 <= number && number < e->callback_count && e->callbacks[number].function;
    return is_known ? &e->callbacks[number] : NULL;
}

HOT Cursor suspend(Engine *e, Cursor p, Event event)
{
    e->at = p;
    e->event = event;
    return NULL;
}

/* Of a built-in type, and so without any behaviour of its own. */
HOT bool is_plain(PyObject *value)
{
    return value == Py_None || PyBool_Check(value) || PyLong_CheckExact(value)
           || PyFloat_CheckExact(value) || PyUnicode_CheckExact(value) || PyDict_CheckExact(value)
           || PyList_CheckExact(value) || PyTuple_CheckExact(value);
}

/* Whether `test(value)` is true. */
static inline Verdict passes(PyObject *test, PyObject *value)
{
    PyObject *result = PyObject_CallOneArg(test, value);
    int truth = result ? PyObject_IsTrue(result) : -1;
    Py_XDECREF(result);
    return truth < 0 ? FAILED : truth > 0;
}

/* Functions that return a PyObject return a new reference, or NULL with an exception. Those that
 * return a bool are false with an exception. */

/* buffer.c */
extern PyObject *fault_type;
bool buffer_append(Engine *e, int64_t keep_from, const char *data, size_t length);
bool buffer_has(const Engine *e, int64_t offset);
Position position_of(const Engine *e, Cursor p);
Cursor fault(Engine *e, Reason reason, Cursor p, size_t found_length);

/* grammar.c */
Event grammar_run(Engine *e);

/* skipping.c and records.c. These give `p` if they leave the work to the grammar. */
Cursor skip_children(Engine *e, Cursor p); /* of the innermost frame */
Cursor read_records(Engine *e, Cursor p, bool *is_at_opener); /* from the container at `p` on */

/* notes.c */
PyObject *notes_of(Engine *e, Frame *frame, int number, Py_ssize_t steps); /* borrowed */
bool notes_begin(Engine *e);
Verdict notes_finish(Engine *e, Extent extent); /* YES if a row has waited for this node */
Verdict notes_fill_outer(Engine *e, const DirectCall *call, bool is_root_whole);
Verdict notes_row(Engine *e, const DirectCall *call, bool may_wait);
Verdict notes_next_waiting(Engine *e, Row *row, PyObject *waiting, PyObject **dict,
                           PyObject **path);

/* ascent.c */
PyObject *frame_key(Engine *e, Frame *frame); /* borrowed */
PyObject *frame_place(Engine *e, Frame *frame); /* its current key or index */
PyObject *ascent_path(Engine *e);
PyObject *ascent_containers(Engine *e, Py_ssize_t first);
bool ascent_feed(Engine *e, const char *data, size_t length, bool last);
bool ascent_grow(Engine *e);
void ascent_find_holds(Engine *e);
void ascent_release(Engine *e, int64_t weight, int64_t offset);
void ascent_clear_event(Engine *e);
Cursor ascent_exhausted(Engine *e, Cursor p, Event event);
Cursor ascent_announce(Engine *e, Cursor p);
Cursor ascent_report(Engine *e, Cursor p, Extent extent, PyObject *value);

/* suspects.c */
int64_t suspects_keep_from(const Engine *e);
bool suspects_consider(Engine *e, int64_t start, Cursor end); /* a whole top-level object */

/* python/calls.c. The `calls_at` functions return NO_EVENT if the engine is to read on. */
bool calls_listen(Engine *e, PyObject *listeners, PyObject *drop);
void calls_start_clock(Engine *e, double seconds);
Event calls_at_path(Engine *e);
Event calls_at_node(Engine *e, Extent extent);
Event calls_for_waiting_rows(Engine *e); /* STOPPED if some are left to Python */
Event calls_with(Engine *e, const DirectCall *call, PyObject *node); /* takes over `node` */
void calls_forget(Engine *e);

/* spans.c. The spans that these return are borrowed. */
extern PyTypeObject span_type;
Span *span_of_frame(Frame *frame);
Span *span_of_child(Engine *e);
bool span_set_outline(Engine *e, Frame *frame);
bool span_close(Engine *e, Extent extent, PyObject *value);
bool span_note_repeat(Frame *frame, int64_t start);

/* learning.c */
extern PyTypeObject state_cache_type;
bool cache_take(Engine *e, PyObject *top);
bool cache_unpool(StateCache *set);
void cache_give_back(Engine *e);
State *state_of(Engine *e, PyObject *state);
State *state_learn_open(Engine *e, bool is_object);
bool state_learn_member(Engine *e, PyObject *name, Edge *edge);
bool state_learn_element(Engine *e, int64_t index);
void cache_sweep(Engine *e);

#endif
