/* One state: a state's attributes, read once. */
#include "match/edges.h"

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

static bool read_calls(PyObject *given, DirectCalls *calls)
{
    if (!PyTuple_Check(given) || !PyTuple_GET_SIZE(given))
        return true;
    if (!(calls->each = zeroed(PyTuple_GET_SIZE(given), sizeof(DirectCall))))
        return false;
    while (calls->count < PyTuple_GET_SIZE(given)) {
        DirectCall *call = &calls->each[calls->count];
        PyObject *fields = PyTuple_GET_ITEM(given, calls->count++);
        if (!PyArg_ParseTuple(fields, "iiiOO!", &call->number, &call->use, &call->above,
                              &call->formula, &PyTuple_Type, &call->fields))
            return false;
    }
    return true;
}

static bool read_direct(State *state)
{
    PyObject *direct = PyObject_GetAttrString(state->object, "direct"), *at_path, *at_node;
    bool ok = direct && PyArg_ParseTuple(direct, "OO", &at_path, &at_node)
              && read_calls(at_path, &state->at_path) && read_calls(at_node, &state->at_node);
    Py_XDECREF(direct);
    return ok;
}

static bool read_picks(PyObject *object, const char *name, Picks *picks)
{
    PyObject *given = PyObject_GetAttrString(object, name);
    Py_ssize_t count = given ? PyList_Size(given) : -1;
    bool ok = count == 0 || (count > 0 && (picks->each = zeroed(count, sizeof(Pick))));
    while (ok && picks->count < count) {
        Pick *pick = &picks->each[picks->count];
        ok = PyArg_ParseTuple(PyList_GET_ITEM(given, picks->count++), "iiOO", &pick->number,
                              &pick->above, &pick->name, &pick->blank);
    }
    Py_XDECREF(given);
    return ok;
}

static bool read_formulas(State *state)
{
    PyObject *formulas = PyObject_GetAttrString(state->object, "formulas");
    state->formulas = formulas && PyTuple_Check(formulas) ? formulas : NULL;
    Py_XDECREF(formulas);
    return formulas != NULL;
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
           && read_flag(object, "is_barren", &state->is_barren) && read_formulas(state)
           && read_number(object, "period", &state->period)
           && read_picks(object, "picks", &state->picks)
           && read_picks(object, "unpicks", &state->unpicks);
}

void state_free(State *state)
{
    for (size_t i = 0; state->names && i <= state->name_mask; i++) {
        Py_XDECREF(state->names[i].name);
        Py_XDECREF(state->names[i].utf8);
    }
    PyMem_Free(state->names);
    PyMem_Free(state->at_path.each);
    PyMem_Free(state->at_node.each);
    PyMem_Free(state->picks.each);
    PyMem_Free(state->unpicks.each);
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
    state->at_start = state->announces || state->unpicks.count;
    state->at_end = state->actions || state->picks.count;
    state->is_quiet = !(state->at_start || state->at_end || state->builds || state->raw
                         || state->text);
    return state;
}
