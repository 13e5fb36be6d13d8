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

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HOT static inline __attribute__((always_inline))
#define LIKELY(test) __builtin_expect(!!(test), 1)
#define UNLIKELY(test) __builtin_expect(!!(test), 0)

#define PADDING 512
#define NOWHERE INT64_MAX
#define LOW_INDICES 16

/* A place in the buffer. As a result, NULL means that `run` must return the engine's `event`. */
typedef const uint8_t *Cursor;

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

/* What a string has besides plain ASCII. */
enum { HAS_ESCAPE = 1, HAS_WIDE = 2 };

typedef enum {
    BY_PYTHON = -1, USE_NODE, USE_RAW, USE_PATH, USE_PARTIAL, USE_TEXT, USE_FIELDS, USE_GLIMPSE
} Use;

/* Of a search for a value. Of a formula, FOUND is true and MISSING is false. */
typedef enum { FAILED, MISSING, FOUND, UNKNOWN } Lookup;

/* As `contract.Span`. It refers to nothing that leads back to it, so the collector leaves it be. */
typedef struct {
    PyObject_HEAD
    long long start, end, weight, edits;
    unsigned long long identity;
    PyObject *children, *repeated, *reported;
    char partial;
} Span;

/* This and `Pick` are as in `automaton.py`, and borrow from their state. */
typedef struct {
    int number, use, above;
    PyObject *formula, *fields;
} DirectCall;

typedef struct {
    int count; /* 0 if they cannot be made directly */
    DirectCall *each;
} DirectCalls;

typedef struct {
    int number, above;
    PyObject *name, *blank;
} Pick;

typedef struct {
    int count;
    Pick *each;
} Picks;

typedef struct {
    PyObject *function; /* borrowed from `Engine.listeners` */
    size_t arity;
} Callback;

/* An automaton state's attributes, and those of its edges that have been asked for. */
typedef struct State State;

typedef struct {
    State *next;  /* of the container; NULL until the edge is known */
    State *child;
} Edge;

/* A text's length and its two ends. That is all of most keys, and enough to spread the others. */
typedef struct {
    uint64_t head, tail;
    size_t length;
} Fingerprint;

typedef struct {
    PyObject *name;
    PyObject *utf8;
    Fingerprint print;
    Edge edge;
} Name;

struct State {
    bool builds, raw, text, announces, actions, is_barren, in_use;
    bool at_start, at_end; /* whether there is work when it begins, and when it is whole */
    bool is_quiet;         /* nothing is wanted of it, unless it is a container */
    int outline, period;
    PyObject *formulas;    /* borrowed from `state`, or NULL */
    uint64_t name_lengths; /* a bit for each length, modulo 64, that a name has */
    Edge other;            /* for every key that is no name */
    State *opened[2];
    int64_t low, high;     /* the indices that share `run` */
    Edge *run;             /* one for each remainder by `period` */
    Name *names;           /* an open hash table */
    size_t name_mask;
    PyObject *object; /* the automaton's `State` */
    DirectCalls at_path, at_node;
    Picks picks, unpicks;
    State *older;
    Edge by_index[LOW_INDICES];
    bool first_bytes[256]; /* that may follow the opening quote of a name */
};

/* States that one engine at a time works with. */
typedef struct {
    PyObject_HEAD
    State *newest;
    PyObject *index; /* state -> address */
    PyObject *pool; /* the list in which it waits for the next engine, or NULL */
    Py_ssize_t sweep_at;
    bool is_taken;
} StateCache;

typedef struct Index Index;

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
    PyObject *picked;    /* likewise; by listener, a dict of this node's fields or None */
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
    int64_t max_depth, max_number_length, max_held_bytes;
    PyObject *parse_float, *parse_int;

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
    Index *structure; /* the latest, or NULL */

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
    PyObject *picked; /* likewise */

    /* Values that may be errors */
    int suspicion;
    long long matched_in;
    PyObject *suspects;

    /* Direct calls */
    PyObject *listeners, *drop, *result;
    Callback *callbacks;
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

HOT Cursor suspend(Engine *e, Cursor p, Event event)
{
    e->at = p;
    e->event = event;
    return NULL;
}

HOT int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

/* Of a built-in type, and so without any behaviour of its own. */
HOT bool is_plain(PyObject *value)
{
    return value == Py_None || PyBool_Check(value) || PyLong_CheckExact(value)
           || PyFloat_CheckExact(value) || PyUnicode_CheckExact(value) || PyDict_CheckExact(value)
           || PyList_CheckExact(value) || PyTuple_CheckExact(value);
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
PyObject *make_literal(Engine *e, Cursor start, Cursor end);
Event grammar_run(Engine *e);

/* index/vectors.c: use the vectors of that name, or else the best, and list those that can be used. */
PyObject *index_choose(const char *wanted);

/* skipping.c */
Cursor skip_children(Engine *e, Cursor p); /* of the innermost frame */
Cursor skip_rejected(Engine *e, Cursor p); /* the container at `p`, if none of its formulas holds */

/* formulas.c. A `Look` follows a path from `node`. What it finds is a new reference. */
typedef Lookup (*Look)(Engine *e, const void *node, PyObject *path, PyObject **value);
Lookup formula_holds(Engine *e, PyObject *formula, Look look, const void *node);

/* fields.c */
Lookup look_in_value(Engine *e, const void *node, PyObject *path, PyObject **value);
bool fields_set(Engine *e, const Picks *picks, PyObject *value);
PyObject *fields_picked(const Engine *e, Py_ssize_t number); /* borrowed, and None for nothing */
PyObject *fields_of_node(Engine *e, const DirectCall *call);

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

/* calls.c. The `calls_at` functions return NO_EVENT if the engine is to read on. */
bool calls_listen(Engine *e, PyObject *listeners, PyObject *drop);
void calls_start_clock(Engine *e, double seconds);
Event calls_at_path(Engine *e);
Event calls_at_node(Engine *e, Extent extent);

/* spans.c. The spans that these return are borrowed. */
extern PyTypeObject span_type;
Span *span_of_frame(Frame *frame);
Span *span_of_child(Engine *e);
bool span_set_outline(Engine *e, Frame *frame);
bool span_close(Engine *e, Extent extent, PyObject *value);
bool span_note_repeat(Frame *frame, int64_t start);

/* match/state.c */
State *state_new(PyObject *state);
void state_free(State *state);
Name *state_find_escaped(const State *state, PyObject *key);

/* match/cache.c */
extern PyTypeObject state_cache_type;
bool cache_take(Engine *e, PyObject *top);
bool cache_unpool(StateCache *set);
void cache_give_back(Engine *e);
State *state_of(Engine *e, PyObject *state);
State *state_learn_open(Engine *e, bool is_object);
bool state_learn_member(Engine *e, PyObject *name, Edge *edge);
bool state_learn_element(Engine *e, int64_t index);
void cache_sweep(Engine *e);

/* events.c, writing.c and tally.c: the module's functions, as in `_c_engine.pyi`. */
PyObject *plain_events(PyObject *module, PyObject *arguments);
PyObject *json_lines(PyObject *module, PyObject *arguments);
PyObject *table_lines(PyObject *module, PyObject *arguments);
PyObject *tally(PyObject *module, PyObject *const *arguments, Py_ssize_t count);

/* strings.c: `start` and `end` enclose checked text, without its quotes. */
PyObject *make_string(Cursor start, Cursor end, unsigned flags);
PyObject *make_key(Cursor start, Cursor end, unsigned flags);

/* numbers.c: `start` and `end` enclose a checked number. */
void numbers_init(void);
PyObject *make_integer(Engine *e, Cursor start, Cursor end);
PyObject *make_float(Engine *e, Cursor start, Cursor end);

#endif
