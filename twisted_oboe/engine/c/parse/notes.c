/* Notes: the slots that the grammar's loop fills, and the rows that wait for them.
 *
 * `contract.py` has their form. What is decided here is a short cut of `delivery/rows.py`.
 */
#include "parse/engine.h"

#define BLANKS 16
#define TEXT_OF(notes, step) PyList_GET_ITEM(notes, 2 * (step))
#define PROMISE_OF(notes, step) PyList_GET_ITEM(notes, 2 * (step) + 1)

static const uint8_t any_value[BLANKS + 8] = "null";

static PyObject *existing(PyObject *by_listener, int number, Py_ssize_t steps)
{
    PyObject *notes = NULL;
    if (by_listener && number < PyList_GET_SIZE(by_listener))
        notes = PyList_GET_ITEM(by_listener, number);
    return notes && PyList_CheckExact(notes) && PyList_GET_SIZE(notes) >= 2 * steps ? notes : NULL;
}

/* Without a frame, those of the current child. */
PyObject *notes_of(Engine *e, Frame *frame, int number, Py_ssize_t steps)
{
    PyObject **all = frame ? &frame->notes : &e->notes, *notes = existing(*all, number, steps);
    if (notes || (!*all && !(*all = PyList_New(0))))
        return notes;
    while (PyList_GET_SIZE(*all) <= number)
        if (PyList_Append(*all, Py_None) < 0)
            return NULL;
    if (!(notes = PyList_New(2 * steps)))
        return NULL;
    for (Py_ssize_t i = 0; i < 2 * steps; i++)
        PyList_SET_ITEM(notes, i, Py_NewRef(Py_None));
    return PyList_SetItem(*all, number, notes) < 0 ? NULL : notes;
}

static PyObject *notes_for(Engine *e, const Note *note)
{
    int64_t above = least(note->above, e->frame + 1 - e->frames);
    return notes_of(e, above ? e->frame + 1 - above : NULL, note->number, note->steps);
}

static void set(PyObject *notes, Py_ssize_t at, PyObject *owned)
{
    Py_SETREF(PyList_GET_ITEM(notes, at), owned);
}

bool notes_begin(Engine *e)
{
    for (const Note *note = e->state->notes; note < e->state->notes + e->state->note_count;
         note++) {
        PyObject *notes = note->above ? notes_for(e, note) : NULL;
        if (note->above && !notes)
            return false;
        for (int step = note->step; notes && step < note->end; step++)
            set(notes, 2 * step, Py_NewRef(step == note->step ? Py_True : Py_None));
    }
    return true;
}

static PyObject *text_of(Engine *e, Extent extent, bool is_wanted)
{
    if (!is_wanted || extent.raw_from != extent.start)
        return PyBytes_FromStringAndSize(NULL, 0);
    int64_t length = extent.end - extent.start;
    PyObject *text =
        buffer_has(e, extent.start) ? PyBytes_FromStringAndSize(NULL, length + BLANKS) : NULL;
    if (text) {
        memcpy(PyBytes_AS_STRING(text), cursor_at(e, extent.start), (size_t)length);
        memset(PyBytes_AS_STRING(text) + length, ' ', BLANKS);
    }
    return text;
}

Verdict notes_finish(Engine *e, Extent extent)
{
    Verdict verdict = NO;
    for (const Note *note = e->state->notes; note < e->state->notes + e->state->note_count;
         note++) {
        PyObject *notes = notes_for(e, note),
                 *text = notes ? text_of(e, extent, note->keeps_text) : NULL;
        if (!text)
            return FAILED;
        set(notes, 2 * note->step, text);
        for (int step = note->step; step < note->end; step++) {
            if (LIKELY(!PyList_CheckExact(PROMISE_OF(notes, step))))
                continue;
            PyObject *promise = Py_NewRef(PROMISE_OF(notes, step));
            set(notes, 2 * step + 1, Py_NewRef(Py_None));
            verdict = YES;
            for (int each = 0; verdict == YES && each < note->steps; each++)
                verdict = PyList_Append(promise, TEXT_OF(notes, each)) < 0 ? FAILED : YES;
            Py_DECREF(promise);
            if (verdict == FAILED)
                return FAILED;
        }
    }
    return verdict;
}

/* Rows */

HOT Slot slot_of(PyObject *text)
{
    if (!PyBytes_CheckExact(text))
        return NULL;
    return PyBytes_GET_SIZE(text) > BLANKS ? (Slot)PyBytes_AS_STRING(text) : any_value;
}

/* The frame that the steps of `level` start from, or NULL. */
HOT Frame *frame_at(Engine *e, int level)
{
    if (level == TOP_LEVEL)
        return e->frame > e->frames ? e->frames + 1 : NULL;
    for (Frame *frame = e->frame; frame > e->frames; frame--)
        if (frame->is_object && !--level)
            return frame;
    return NULL;
}

/* The outermost step on the way to `step` that is not open, or else -1. */
static int gate_of(const Plan *plan, PyObject *notes, int step)
{
    int gate = -1;
    for (; plan->steps[step].parent >= 0; step = plan->steps[step].parent)
        gate = notes && TEXT_OF(notes, step) == Py_True ? gate : step;
    return gate;
}

/* An outer step's text, None, or the promise of it, all borrowed. With `may_wait`, a promise is
 * made if there is none. NULL without an exception leaves it to Python. */
static PyObject *outer_cell(Engine *e, const DirectCall *call, int step, bool is_root_whole,
                            bool may_wait)
{
    const Plan *plan = &call->row->plan;
    Frame *frame = frame_at(e, plan->steps[step].level);
    if (!frame && plan->steps[step].level != TOP_LEVEL)
        return Py_None;
    PyObject *notes = existing(frame ? frame->notes : e->notes, call->number, plan->record);
    if (!frame)
        return !is_root_whole ? NULL : notes ? TEXT_OF(notes, step) : Py_None;
    const Callback *callback = callback_of(e, call->number);
    int gate = gate_of(plan, notes, step);
    if (gate < 0 || !callback || frame->start < callback->since)
        return NULL;
    if (notes && TEXT_OF(notes, gate) != Py_None)
        return TEXT_OF(notes, step);
    if (!may_wait || !(notes = notes_of(e, frame, call->number, plan->count)))
        return NULL;
    if (PROMISE_OF(notes, gate) == Py_None) {
        PyObject *promise = PyList_New(0);
        if (!promise)
            return NULL;
        set(notes, 2 * gate + 1, promise);
    }
    return PROMISE_OF(notes, gate);
}

static bool is_anyone_waiting(const Engine *e, const DirectCall *call)
{
    const Callback *callback = callback_of(e, call->number);
    return e->waiting_bytes && callback && PyObject_IsTrue(callback->waiting);
}

/* YES if all outer slots are filled, and NO if the row must wait. */
Verdict notes_fill_outer(Engine *e, const DirectCall *call, bool is_root_whole)
{
    const Plan *plan = &call->row->plan;
    for (int step = 0; step < plan->record; step++) {
        PyObject *cell =
            plan->steps[step].is_asked ? outer_cell(e, call, step, is_root_whole, false) : Py_None;
        if (!cell)
            return NO;
        call->row->slots[step] = slot_of(cell);
    }
    return !is_anyone_waiting(e, call);
}

static Verdict enqueue(Engine *e, const DirectCall *call, PyObject *notes)
{
    const Plan *plan = &call->row->plan;
    const Callback *callback = callback_of(e, call->number);
    PyObject *cells = PyTuple_New(plan->count), *path = NULL;
    long long weight = BLANKS;
    bool ok = cells != NULL;
    for (int step = 0; ok && step < plan->count; step++) {
        PyObject *cell = step >= plan->record && notes ? TEXT_OF(notes, step) : Py_None;
        if (step < plan->record && plan->steps[step].is_asked)
            ok = (cell = outer_cell(e, call, step, true, true));
        else if (PyBytes_CheckExact(cell))
            weight += PyBytes_GET_SIZE(cell);
        PyTuple_SET_ITEM(cells, step, Py_XNewRef(cell));
    }
    ok = ok && e->waiting_bytes + weight <= e->max_held_bytes
         && (path = plan->reads_path || callback->arity > 1 ? ascent_path(e) : PyTuple_New(0));
    PyObject *done = ok ? PyObject_CallMethod(callback->waiting, "append", "((OOLO))", cells, path,
                                              weight, Py_None)
                        : NULL;
    e->waiting_bytes += done ? weight : 0;
    Py_XDECREF(cells);
    Py_XDECREF(path);
    Py_XDECREF(done);
    return done ? NO : PyErr_Occurred() ? FAILED : UNSURE;
}

/* At a whole match: YES if its slots are filled, and NO if it has been put off. */
Verdict notes_row(Engine *e, const DirectCall *call, bool may_wait)
{
    const Plan *plan = &call->row->plan;
    PyObject *notes = existing(e->notes, call->number, plan->count);
    if (plan->record && notes_fill_outer(e, call, true) != YES)
        return may_wait && call->use == USE_FIELDS ? enqueue(e, call, notes) : UNSURE;
    for (int step = plan->record; step < plan->count; step++)
        call->row->slots[step] = notes ? slot_of(TEXT_OF(notes, step)) : NULL;
    if (!call->row->slots[plan->record])
        call->row->slots[plan->record] = any_value;
    return YES;
}

static bool fill_from_cells(const Row *row, PyObject *cells)
{
    for (int step = 0; step < row->plan.count; step++) {
        PyObject *cell = PyTuple_GET_ITEM(cells, step);
        if (PyList_CheckExact(cell) && PyList_GET_SIZE(cell) <= step)
            return false;
        row->slots[step] = slot_of(PyList_CheckExact(cell) ? PyList_GET_ITEM(cell, step) : cell);
    }
    if (!row->slots[row->plan.record])
        row->slots[row->plan.record] = any_value;
    return true;
}

/* Take the first row that waits, if it is ready. `*dict` stays NULL if its predicate is false. */
Verdict notes_next_waiting(Engine *e, Row *row, PyObject *waiting, PyObject **dict, PyObject **path)
{
    if (PyObject_IsTrue(waiting) <= 0)
        return PyErr_Occurred() ? FAILED : NO;
    PyObject *entry = PySequence_GetItem(waiting, 0), *cells, *rest;
    long long weight;
    Verdict verdict = entry
                              && PyArg_ParseTuple(entry, "O!O!LO", &PyTuple_Type, &cells,
                                                  &PyTuple_Type, path, &weight, &rest)
                          ? YES
                          : FAILED;
    if (verdict == YES)
        verdict = rest != Py_None || PyTuple_GET_SIZE(cells) != row->plan.count
                      ? UNSURE
                      : fill_from_cells(row, cells);
    Verdict holds = verdict == YES ? row_holds(row, &e->numbers) : NO;
    if (holds != NO)
        verdict = holds == YES ? row_dict(row, &e->numbers, *path, dict) : holds;
    if (verdict == YES && PySequence_DelItem(waiting, 0) < 0) {
        Py_CLEAR(*dict);
        verdict = FAILED;
    }
    if (verdict == YES) {
        e->waiting_bytes -= weight;
        Py_INCREF(*path);
    }
    Py_XDECREF(entry);
    return verdict;
}
