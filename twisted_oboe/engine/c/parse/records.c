/* A record in one go: a container of which its state wants no more than some direct calls.
 *
 * It gets no frame. Its row is filled from the index, or its value built from its text. All else is
 * as the grammar's loop would have it, which takes over at any doubt, and for a record that is cut.
 */
#include "parse/skipping.h"
#include "text/checked.h"

/* Where the container at `p` ends, if an index has all of it. With `insists`, one may start there.
 */
HOT Cursor indexed_end(Engine *e, Cursor p, bool insists)
{
    const Index *index = usable_index(e, p);
    if (UNLIKELY(!index))
        return NULL;
    size_t at = place_of(e, p);
    if (UNLIKELY(index->closers[at] >= index->length)) {
        bool may_help = at && index->length == WINDOW && (insists || WINDOW - at < WINDOW / 16);
        if (!may_help || !index_anew(e, p) || !(index = usable_index(e, p))
            || index->closers[at = 0] >= index->length)
            return NULL;
    }
    return p + (index->closers[at] - at) + 1;
}

HOT bool fill(Engine *e, const Row *row, Cursor p)
{
    size_t at = place_of(e, p);
    return row_fill(&row->plan, e->structure, p - at, at, row->slots);
}

HOT Cursor end_of_slot(const Engine *e, Slot p)
{
    return is_opener(*p) ? at_place(e, e->structure->closers[place_of(e, p)] + 1U)
                         : end_of_value(p);
}

/* What the listener gets of a row that is filled. */
HOT Verdict node_of_row(Engine *e, const DirectCall *call, PyObject **node)
{
    Row *row = call->row;
    Slot match = row->slots[row->plan.match];
    if (call->use == USE_FIELDS) {
        e->phase = WHOLE;
        PyObject *path = UNLIKELY(row->plan.reads_path) ? ascent_path(e) : Py_None;
        Verdict verdict = path ? row_dict(row, &e->numbers, path, node) : FAILED;
        if (path != Py_None)
            Py_XDECREF(path);
        e->phase = NAMED;
        return verdict;
    }
    if (call->use == USE_RAW)
        *node = PyBytes_FromStringAndSize((const char *)match, end_of_slot(e, match) - match);
    else if (call->use == USE_GLIMPSE && is_opener(*match))
        *node = Py_NewRef(*match == '{' ? &PyDict_Type : &PyList_Type);
    else
        return row_value(match, &e->numbers, node);
    return *node ? YES : FAILED;
}

/* Whether the call is due. With `node`, that is made too. */
HOT Verdict judge_row(Engine *e, const DirectCall *call, Cursor p, PyObject **node)
{
    const Row *row = call->row;
    /* The user's own functions must see every number of a candidate, and each only once. */
    if (UNLIKELY(has_hooks(e)) && call->reach != AT_RECORD)
        return UNSURE;
    if (!fill(e, row, p) && call->reach == BENEATH)
        return UNSURE;
    if (!row->slots[row->plan.match])
        return NO;
    if (UNLIKELY(row->plan.record) && notes_fill_outer(e, call, false) != YES)
        return PyErr_Occurred() ? FAILED : UNSURE;
    Verdict verdict = row->plan.predicate ? row_holds(row, &e->numbers) : YES;
    if (verdict != YES)
        return verdict;
    const Callback *callback = callback_of(e, call->number);
    bool lacks_path = row->plan.match != row->plan.record && callback && callback->arity > 1;
    return !node || call->use == BY_PYTHON || lacks_path ? UNSURE : node_of_row(e, call, node);
}

static Verdict judge_value(Engine *e, const DirectCall *call, Cursor p, Cursor *end,
                           PyObject **node)
{
    if (has_hooks(e))
        return UNSURE;
    *end = p;
    *node = build_value(&e->numbers, end, e->max_depth - (e->frame - e->frames));
    if (!*node)
        return PyErr_Occurred() ? FAILED : UNSURE;
    Verdict verdict = holds_too_much(e, offset_of(e, p), *end) ? UNSURE : YES;
    if (verdict == YES && call->test)
        verdict = passes(call->test, *node);
    if (verdict != YES)
        Py_CLEAR(*node);
    return verdict;
}

HOT bool leave(Engine *e, Cursor p, Cursor end)
{
    e->skipped += (size_t)(end - p);
    e->frame->mark = offset_of(e, end);
    expect_after_child(e, e->frame);
    if (UNLIKELY(e->suspicion) && e->frame == e->frames && *p == '{')
        return suspects_consider(e, offset_of(e, p), end);
    return true;
}

/* A call for a node inside the record is made ahead. If what comes of it needs the engine to be at
 * that node, the grammar goes there, and the result is used in place of a second call. */
HOT Cursor call_ahead(Engine *e, const DirectCall *call, Cursor p, Cursor end, PyObject *node)
{
    Event event = calls_with(e, call, node);
    if (UNLIKELY(event == EVENT_RESULT || (event == EVENT_STOPPED && e->stopping))) {
        e->prepaid = e->result;
        e->result = NULL;
        return p;
    }
    e->phase = BETWEEN;
    if (UNLIKELY(event == EVENT_ERROR || !leave(e, p, end)))
        return failed(e, end);
    return LIKELY(event == NO_EVENT) ? end : suspend(e, end, event);
}

HOT Cursor call_after(Engine *e, const DirectCall *call, Cursor p, Cursor end, PyObject *node)
{
    Extent extent = {offset_of(e, p), offset_of(e, end), offset_of(e, end) - e->frame->mark,
                     NOWHERE};
    e->at = end;
    e->phase = WHOLE;
    if (UNLIKELY(!leave(e, p, end))) {
        Py_DECREF(node);
        return failed(e, end);
    }
    Event event = calls_with(e, call, node);
    if (UNLIKELY(event != NO_EVENT))
        return suspend(e, end,
                       event != EVENT_RESULT || span_close(e, extent, NULL) ? event : EVENT_ERROR);
    e->phase = BETWEEN;
    return end;
}

HOT Cursor read_one(Engine *e, Cursor p)
{
    const DirectCalls *calls = &e->state->at_record;
    const DirectCall *call = calls->each;
    PyObject *node = NULL;
    Cursor end = NULL;
    Verdict verdict = NO;
    if (calls->count && !call->row)
        verdict = judge_value(e, call, p, &end, &node);
    else if (!(end = indexed_end(e, p, e->state->builds)))
        return p;
    for (int i = 0; verdict == NO && i < calls->count && call[i].row; i++)
        verdict = judge_row(e, &call[i], p, calls->count == 1 ? &node : NULL);
    if (UNLIKELY(verdict > YES))
        return verdict == UNSURE ? p : failed(e, p);
    if (verdict == YES || e->state->actions)
        e->matched_in = e->frames->index;
    if (verdict == YES)
        return call->reach == BENEATH ? call_ahead(e, call, p, end, node)
                                      : call_after(e, call, p, end, node);
    e->phase = BETWEEN;
    return leave(e, p, end) ? end : failed(e, end);
}

/* Begin the next element, if it is a container with the same state as the last. */
HOT Cursor next_alike(Engine *e, Cursor p)
{
    Frame *frame = e->frame;
    const State *array = frame->state;
    bool is_top = frame == e->frames;
    if (is_top ? !e->many : *p != ',')
        return NULL;
    p = skip_blanks(p + (!is_top || *p == '\n'));
    int64_t index = frame->index + 1;
    if (!is_opener(*p) || frame->is_object || array->period != 1 || index < array->low
        || index >= array->high || array->run->next != array || array->run->child != e->state)
        return NULL;
    frame->index = index;
    e->phase = NAMED;
    e->expect = is_top ? WANT_VALUE : WANT_ELEMENT;
    return p;
}

Cursor read_records(Engine *e, Cursor p, bool *is_at_opener)
{
    *is_at_opener = true;
    if (e->frame->outline || e->span || e->prepaid || (e->state->at_record.count && !e->direct))
        return p;
    for (;;) {
        Cursor end = read_one(e, p);
        if (end == p || !end)
            return end;
        if (!(p = next_alike(e, end))) {
            *is_at_opener = false;
            return end;
        }
    }
}
