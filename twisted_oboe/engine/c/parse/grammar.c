/* RFC 8259, checked in one loop without recursion, which can stop after any token or inside it.
 *
 * `expect` and `inside` are all that it remembers. A cut string or comment is taken up where it
 * was left; a cut literal or number is read again from its start.
 */
#include "parse/ascent.h"

#include <math.h>

#include "text/characters.h"

#define RECORD_SEPARATOR 0x1E
#define SHORT_NUMBER 32

static const bool starts_value[256] = {
    ['{'] = 1, ['['] = 1, ['"'] = 1, ['-'] = 1, ['0'] = 1, ['1'] = 1, ['2'] = 1,
    ['3'] = 1, ['4'] = 1, ['5'] = 1, ['6'] = 1, ['7'] = 1, ['8'] = 1, ['9'] = 1,
    ['t'] = 1, ['f'] = 1, ['n'] = 1, ['N'] = 1, ['I'] = 1,
};

HOT bool at_top(const Engine *e) { return e->frame == e->frames; }

HOT bool reads_events(const Engine *e) { return e->indexed && !e->many; }

/* Raise the fault for the character at `flaw`. If that is not whole yet, go on from `p` later. */
static Cursor unexpected(Engine *e, Cursor p, Reason reason, Cursor flaw)
{
    if (is_cut_character(flaw, e->end)) {
        if (!e->last)
            return ascent_exhausted(e, p, EVENT_MORE);
        if (reason == BAD_STRING)
            flaw = e->end;
    }
    int length = wide_length(flaw);
    return fault(e, reason, flaw, length ? (size_t)length : flaw < e->end);
}

/* Strings. `start` is the offset of the opening quote, and `flags` what has been seen since. */

static Cursor unfinished_string(Engine *e, Cursor p, Inside inside, int64_t start, unsigned flags)
{
    e->inside = inside;
    e->token_start = start;
    e->string_flags = flags;
    if (*p == '\\')
        return unexpected(e, p, BAD_ESCAPE, escape_flaw(p));
    return unexpected(e, p, BAD_STRING, p);
}

static Cursor skip_raw_controls(const Engine *e, Cursor p, unsigned *flags)
{
    while (p < e->end && *p < ' ' && !(*p == RECORD_SEPARATOR && reads_events(e)))
        p = skip_string_body(p + 1, flags);
    return p;
}

HOT Cursor skip_to_quote(const Engine *e, Cursor p, unsigned *flags)
{
    p = skip_string_body(p, flags);
    return UNLIKELY(*p != '"') && e->lenient ? skip_raw_controls(e, p, flags) : p;
}

HOT Cursor read_key(Engine *e, Cursor p, int64_t start, unsigned flags)
{
    p = skip_to_quote(e, p, &flags);
    if (UNLIKELY(*p != '"'))
        return unfinished_string(e, p, IN_KEY, start, flags);
    e->expect = WANT_COLON;
    return on_key(e, p + 1, start, flags);
}

HOT Cursor read_string(Engine *e, Cursor p, int64_t start, unsigned flags)
{
    p = skip_to_quote(e, p, &flags);
    if (UNLIKELY(*p != '"'))
        return unfinished_string(e, p, IN_STRING, start, flags);
    expect_after_child(e, e->frame);
    return on_string(e, p + 1, start, flags);
}

/* Literals */

static PyObject *make_literal(Engine *e, Cursor start, Cursor end)
{
    (void)e, (void)end;
    switch (*start) {
    case 't': return Py_NewRef(Py_True);
    case 'f': return Py_NewRef(Py_False);
    case 'n': return Py_NewRef(Py_None);
    case 'N': return PyFloat_FromDouble(NAN);
    default: return PyFloat_FromDouble(*start == '-' ? -INFINITY : INFINITY);
    }
}

static Cursor unfinished_word(Engine *e, Cursor p, const char *word, size_t length, bool allowed)
{
    size_t present = (size_t)least(e->end - p, (int64_t)length);
    e->inside = IN_VALUE;
    if (!memcmp(p, word, present)) {
        if (present == length)
            return unexpected(e, p, BAD_CONSTANT, p);
        if (allowed || !e->last)
            return unexpected(e, p, BAD_LITERAL, e->end);
    }
    return unexpected(e, p, BAD_LITERAL, p);
}

HOT Cursor read_word(Engine *e, Cursor p, const char *word, bool allowed)
{
    size_t length = strlen(word);
    if (UNLIKELY(memcmp(p, word, length) || !allowed))
        return unfinished_word(e, p, word, length, allowed);
    expect_after_child(e, e->frame);
    return on_scalar(e, p + length, p, make_literal);
}

static Cursor read_constant(Engine *e, Cursor p)
{
    return read_word(e, p, *p == 'N' ? "NaN" : *p == 'I' ? "Infinity" : "-Infinity", e->lenient);
}

/* Numbers */

/* RFC 7464 takes a number that touches the next record separator to be cut short. */
HOT bool may_follow_number(uint8_t byte)
{
    return byte == ','
           || !(is_digit(byte) || is_letter(byte) || byte == '_' || byte == '-' || byte == '+'
                || byte == '.' || byte == RECORD_SEPARATOR);
}

static PyObject *number_with_fraction(Engine *e, Cursor start, Cursor end)
{
    return make_float(&e->numbers, start, end);
}

static PyObject *whole_number(Engine *e, Cursor start, Cursor end)
{
    PyObject *number = make_integer(&e->numbers, start, end);
    if (UNLIKELY(!number) && !e->numbers.parse_int && PyErr_ExceptionMatches(PyExc_ValueError)) {
        PyErr_Clear();
        fault(e, INT_DIGITS, end, 0);
    }
    return number;
}

static Cursor unfinished_number(Engine *e, Cursor p, Cursor end)
{
    if (end - p > e->numbers.max_length)
        return fault(e, MAX_NUMBER_LENGTH, p, 0);
    e->inside = IN_VALUE;
    e->number_length = end == e->end ? end - p : 0;
    return unexpected(e, p, BAD_NUMBER, end);
}

HOT Cursor read_number(Engine *e, Cursor p)
{
    bool is_float = false;
    Cursor end = skip_number(p, &is_float);
    /* A number can always go on, so only a delimiter or the end of the whole input ends it. */
    bool may_go_on = end == e->end && !(at_top(e) && e->last && !(e->is_sequence && e->many));
    if (UNLIKELY(may_go_on || end - p > e->numbers.max_length || !is_digit(end[-1])
                 || !may_follow_number(*end)))
        return unfinished_number(e, p, end);
    expect_after_child(e, e->frame);
    return on_scalar(e, end, p, is_float ? number_with_fraction : whole_number);
}

/* Values and containers */

HOT Cursor read_opener(Engine *e, Cursor p)
{
    if (UNLIKELY(e->frame - e->frames >= e->max_depth))
        return fault(e, MAX_DEPTH, p, 0);
    if (e->state->is_record && !e->frame->container) {
        bool is_at_opener;
        if (!(p = read_records(e, p, &is_at_opener)) || !is_at_opener)
            return p;
    }
    e->expect = *p == '{' ? WANT_FIRST_KEY : WANT_FIRST_ELEMENT;
    return on_open(e, p + 1, *p == '{');
}

HOT Cursor read_closer(Engine *e, Cursor p)
{
    expect_after_child(e, e->frame - 1);
    return on_close(e, p + 1);
}

HOT Cursor read_value(Engine *e, Cursor p)
{
    if (*p == '"') {
        on_open_string(e, p + 1);
        return read_string(e, p + 1, offset_of(e, p), 0);
    }
    if (*p <= '9')
        return UNLIKELY(p[1] == 'I') && *p == '-' ? read_constant(e, p) : read_number(e, p);
    switch (*p) {
    case '{': case '[': return read_opener(e, p);
    case 't': return read_word(e, p, "true", true);
    case 'f': return read_word(e, p, "false", true);
    case 'n': return read_word(e, p, "null", true);
    default: return read_constant(e, p);
    }
}

/* What lies between tokens */

static Cursor read_line_comment(Engine *e, Cursor p)
{
    while (p < e->end && *p != '\n' && *p != '\r')
        p++;
    if (p < e->end || e->last)
        return p;
    e->inside = IN_LINE_COMMENT;
    return ascent_exhausted(e, p, EVENT_MORE);
}

static Cursor read_block_comment(Engine *e, Cursor p)
{
    for (; e->end - p >= 2; p++)
        if (p[0] == '*' && p[1] == '/')
            return p + 2;
    e->inside = IN_BLOCK_COMMENT;
    return unexpected(e, p, BAD_COMMENT, e->end);
}

/* All that strict JSON does not have at `p`: the buffer's end, what options allow, and faults. */
static Cursor read_other(Engine *e, Cursor p)
{
    if (p == e->end && e->last && at_top(e))
        return ascent_exhausted(e, p, EVENT_END);
    if (*p == RECORD_SEPARATOR && e->indexed && at_top(e)) {
        e->expect = WANT_VALUE;
        e->is_sequence = true;
        return p + 1;
    }
    if (!e->lenient)
        return unexpected(e, p, e->expect, p);
    if ((e->expect == WANT_ELEMENT && *p == ']') || (e->expect == WANT_KEY && *p == '}'))
        return read_closer(e, p);
    if (*p != '/')
        return unexpected(e, p, e->expect, p);
    if (p[1] == '/')
        return read_line_comment(e, p + 2);
    return p[1] == '*' ? read_block_comment(e, p + 2) : unexpected(e, p, BAD_COMMENT, p + 1);
}

HOT Cursor read_closer_or_other(Engine *e, Cursor p)
{
    Reason expect = e->expect;
    if (*p == '}' ? expect == AFTER_MEMBER || expect == WANT_FIRST_KEY
                  : *p == ']' && (expect == AFTER_ELEMENT || expect == WANT_FIRST_ELEMENT))
        return read_closer(e, p);
    return read_other(e, p);
}

/* Read up to the end of the next scalar, opener or closer. */
HOT Cursor step(Engine *e, Cursor p)
{
    p = skip_blanks(p);
    if (*p == ',' && (e->expect == AFTER_MEMBER || e->expect == AFTER_ELEMENT)) {
        e->expect = e->expect == AFTER_MEMBER ? WANT_KEY : WANT_ELEMENT;
        p = skip_blanks(p + 1);
    }
    if (*p == '"' && (e->expect == WANT_KEY || e->expect == WANT_FIRST_KEY)) {
        if (!(p = read_key(e, p + 1, offset_of(e, p), 0)))
            return NULL;
        p = skip_blanks(p);
    }
    if (*p == ':' && e->expect == WANT_COLON) {
        e->expect = WANT_VALUE;
        p = skip_blanks(p + 1);
    }
    if (e->expect > WANT_ELEMENT || !starts_value[*p])
        return read_closer_or_other(e, p);
    if (e->phase == BETWEEN && !on_element(e, p)) {
        e->inside = IN_VALUE;
        return NULL;
    }
    return read_value(e, p);
}

/* Finish the token that the last run left. A value is simply found again by `step`. */
static Cursor resume(Engine *e, Cursor p)
{
    Inside inside = e->inside;
    int64_t known = e->number_length;
    e->inside = IN_NOTHING;
    e->number_length = 0;
    switch (inside) {
    case IN_KEY: return read_key(e, p, e->token_start, e->string_flags);
    case IN_STRING: return read_string(e, p, e->token_start, e->string_flags);
    case IN_LINE_COMMENT: return read_line_comment(e, p);
    case IN_BLOCK_COMMENT: return read_block_comment(e, p);
    default: break;
    }
    if (known >= SHORT_NUMBER && !e->last && skip_digits(p + known) == e->end)
        return unfinished_number(e, p, e->end); /* so that it is not read again for each digit */
    return p;
}

/* Whether the next child is likely to be of no use to anyone. */
HOT bool may_skip_children(const Engine *e, Cursor p)
{
    const Frame *frame = e->frame;
    const State *state = frame->state;
    if (frame->container)
        return false;
    const Edge *edge = frame->is_object ? &state->other : state->run;
    if (edge->next != state || !edge->child->is_quiet)
        return false;
    if (frame->is_object) {
        p = skip_blanks(p + (*p == ','));
        return *p == '"' && !state->first_bytes[p[1]];
    }
    int64_t index = frame->index + 1;
    return state->period == 1 && state->low <= index && index < state->high && !at_top(e);
}

Event grammar_run(Engine *e)
{
    if (e->phase == WHOLE)
        ascent_clear_event(e);
    for (Cursor p = resume(e, e->at); p;)
        p = step(e, may_skip_children(e, p) ? skip_children(e, p) : p);
    return e->event;
}
