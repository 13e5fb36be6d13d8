/* One state: a state's attributes, read once. */
#include "match/state.h"

static void *zeroed(Py_ssize_t count, size_t size)
{
    void *memory = PyMem_Calloc((size_t)count, size);
    return memory ? memory : PyErr_NoMemory();
}

static bool read_flag(PyObject *object, const char *name, bool *flag)
{
    PyObject *value = PyObject_GetAttrString(object, name);
    int truth = value ? PyObject_IsTrue(value) : -1;
    Py_XDECREF(value);
    *flag = truth > 0;
    return truth >= 0;
}

static bool read_call(PyObject *given, DirectCall *call)
{
    PyObject *row;
    if (!PyArg_ParseTuple(given, "iiiiOOO", &call->number, &call->use, &call->above, &call->reach,
                          &row, &call->test, &call->project))
        return false;
    call->test = call->test == Py_None ? NULL : call->test;
    call->project = call->project == Py_None ? NULL : call->project;
    return row == Py_None || (call->row = row_new(row));
}

static bool read_calls(PyObject *given, DirectCalls *calls)
{
    if (!PyTuple_Check(given) || !PyTuple_GET_SIZE(given)
        || PyTuple_GET_SIZE(given) > MOST_DIRECT_CALLS)
        return true;
    bool ok = (calls->each = zeroed(PyTuple_GET_SIZE(given), sizeof(DirectCall)));
    for (; ok && calls->count < PyTuple_GET_SIZE(given); calls->count++)
        ok = read_call(PyTuple_GET_ITEM(given, calls->count), &calls->each[calls->count]);
    return ok;
}

static void free_calls(DirectCalls *calls)
{
    for (int i = 0; i < calls->count; i++)
        row_free(calls->each[i].row);
    PyMem_Free(calls->each);
}

static bool read_direct(State *state)
{
    PyObject *direct = PyObject_GetAttrString(state->object, "direct"), *at_path, *at_node,
             *at_record;
    bool ok = direct && PyArg_ParseTuple(direct, "OOO", &at_path, &at_node, &at_record)
              && read_calls(at_path, &state->at_path) && read_calls(at_node, &state->at_node)
              && read_calls(at_record, &state->at_record);
    Py_XDECREF(direct);
    return ok;
}

static bool read_notes(State *state)
{
    PyObject *given = PyObject_GetAttrString(state->object, "notes");
    Py_ssize_t count = given ? PyList_Size(given) : -1;
    bool ok = count == 0 || (count > 0 && (state->notes = zeroed(count, sizeof(Note))));
    while (ok && state->note_count < count) {
        Note *note = &state->notes[state->note_count];
        ok = PyArg_ParseTuple(PyList_GET_ITEM(given, state->note_count++), "iiiiip", &note->number,
                              &note->above, &note->step, &note->end, &note->steps,
                              &note->keeps_text);
    }
    Py_XDECREF(given);
    return ok;
}

static bool read_number(PyObject *object, const char *name, int *number)
{
    PyObject *value = PyObject_GetAttrString(object, name);
    bool ok = value && PyArg_Parse(value, "i", number);
    Py_XDECREF(value);
    return ok;
}

static PyObject *utf8_of(PyObject *text)
{
    return PyUnicode_AsEncodedString(text, "utf-8", "surrogatepass");
}

static Name *slot_of_bytes(const State *state, PyObject *utf8, Fingerprint *print)
{
    size_t length = (size_t)PyBytes_GET_SIZE(utf8);
    uint8_t padded[8] = {0};
    Cursor text = (Cursor)PyBytes_AS_STRING(utf8);
    text = length < 8 ? memcpy(padded, text, length) : text;
    *print = fingerprint_of(text, length);
    return name_slot(state, text, length);
}

Name *state_find_escaped(const State *state, PyObject *key)
{
    PyObject *utf8 = utf8_of(key);
    Fingerprint print;
    Name *slot = utf8 ? slot_of_bytes(state, utf8, &print) : NULL;
    Py_XDECREF(utf8);
    return slot;
}

static bool add_names(State *state, PyObject *names)
{
    size_t count = (size_t)PyTuple_GET_SIZE(names), slots = 4;
    while (slots < 4 * count)
        slots *= 2;
    if (!(state->names = zeroed((Py_ssize_t)slots, sizeof(Name))))
        return false;
    state->first_bytes['\\'] = true;
    state->name_mask = slots - 1;
    for (size_t i = 0; i < count; i++) {
        PyObject *name = PyTuple_GET_ITEM(names, i), *utf8 = utf8_of(name);
        if (!utf8)
            return false;
        Fingerprint print;
        Name *slot = slot_of_bytes(state, utf8, &print);
        slot->print = print;
        Py_XSETREF(slot->name, Py_NewRef(name));
        Py_XSETREF(slot->utf8, utf8);
        state->name_lengths |= 1ULL << PyBytes_GET_SIZE(utf8) % 64;
        state->first_bytes[print.length ? (uint8_t)print.head : '"'] = true;
    }
    return true;
}

static bool read_names(State *state)
{
    PyObject *set = PyObject_GetAttrString(state->object, "names");
    PyObject *names = set ? PySequence_Tuple(set) : NULL;
    bool ok = names && (!PyTuple_GET_SIZE(names) || add_names(state, names));
    Py_XDECREF(set);
    Py_XDECREF(names);
    return ok;
}

static bool read_state(State *state)
{
    PyObject *object = state->object;
    return read_flag(object, "builds", &state->builds) && read_flag(object, "raw", &state->raw)
           && read_flag(object, "text", &state->text)
           && read_flag(object, "announces", &state->announces)
           && read_flag(object, "actions", &state->actions) && read_direct(state)
           && read_number(object, "outline", &state->outline) && read_names(state)
           && read_flag(object, "is_barren", &state->is_barren) && read_notes(state)
           && read_number(object, "period", &state->period)
           && read_flag(object, "drops", &state->drops);
}

void state_free(State *state)
{
    for (size_t i = 0; state->names && i <= state->name_mask; i++) {
        Py_XDECREF(state->names[i].name);
        Py_XDECREF(state->names[i].utf8);
    }
    PyMem_Free(state->names);
    free_calls(&state->at_path);
    free_calls(&state->at_node);
    free_calls(&state->at_record);
    PyMem_Free(state->notes);
    PyMem_Free(state->run);
    Py_DECREF(state->object);
    PyMem_Free(state);
}

State *state_new(PyObject *object)
{
    State *state = zeroed(1, sizeof *state);
    if (!state)
        return NULL;
    state->object = Py_NewRef(object);
    if (!read_state(state) || !(state->run = zeroed(state->period, sizeof(Edge)))) {
        state_free(state);
        return NULL;
    }
    state->at_start = state->announces || state->note_count || state->drops;
    state->at_end = state->actions || state->note_count || state->drops;
    state->is_record = state->at_record.count || state->is_barren;
    state->is_quiet = !(state->at_start || state->at_end || state->builds || state->raw
                         || state->text);
    return state;
}
