/* One mirror: a state's attributes, read once. */
#include "mirrors.h"

static void *zeroed(Py_ssize_t count, size_t size)
{
    void *memory = PyMem_Calloc((size_t)count, size);
    return memory ? memory : PyErr_NoMemory();
}

static bool read_flag(PyObject *state, const char *name, bool *flag)
{
    PyObject *value = PyObject_GetAttrString(state, name);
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

static bool read_direct(Mirror *mirror)
{
    PyObject *direct = PyObject_GetAttrString(mirror->state, "direct"), *at_path, *at_node;
    bool ok = direct && PyArg_ParseTuple(direct, "OO", &at_path, &at_node)
              && read_calls(at_path, &mirror->at_path) && read_calls(at_node, &mirror->at_node);
    Py_XDECREF(direct);
    return ok;
}

static bool read_picks(PyObject *state, const char *name, Picks *picks)
{
    PyObject *given = PyObject_GetAttrString(state, name);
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

static bool read_formulas(Mirror *mirror)
{
    PyObject *formulas = PyObject_GetAttrString(mirror->state, "formulas");
    mirror->formulas = formulas && PyTuple_Check(formulas) ? formulas : NULL;
    Py_XDECREF(formulas);
    return formulas != NULL;
}

static bool read_number(PyObject *state, const char *name, int *number)
{
    PyObject *value = PyObject_GetAttrString(state, name);
    bool ok = value && PyArg_Parse(value, "i", number);
    Py_XDECREF(value);
    return ok;
}

static PyObject *utf8_of(PyObject *text)
{
    return PyUnicode_AsEncodedString(text, "utf-8", "surrogatepass");
}

static Name *slot_of_bytes(const Mirror *mirror, PyObject *utf8, Print *print)
{
    size_t length = (size_t)PyBytes_GET_SIZE(utf8);
    uint8_t padded[8] = {0};
    Cursor text = (Cursor)PyBytes_AS_STRING(utf8);
    text = length < 8 ? memcpy(padded, text, length) : text;
    *print = print_of(text, length);
    return name_slot(mirror, text, length);
}

Name *mirror_find_escaped(const Mirror *mirror, PyObject *key)
{
    PyObject *utf8 = utf8_of(key);
    Print print;
    Name *slot = utf8 ? slot_of_bytes(mirror, utf8, &print) : NULL;
    Py_XDECREF(utf8);
    return slot;
}

static bool add_names(Mirror *mirror, PyObject *names)
{
    size_t count = (size_t)PyTuple_GET_SIZE(names), slots = 4;
    while (slots < 4 * count)
        slots *= 2;
    if (!(mirror->names = zeroed((Py_ssize_t)slots, sizeof(Name))))
        return false;
    mirror->first_bytes['\\'] = true;
    mirror->name_mask = slots - 1;
    for (size_t i = 0; i < count; i++) {
        PyObject *name = PyTuple_GET_ITEM(names, i), *utf8 = utf8_of(name);
        if (!utf8)
            return false;
        Print print;
        Name *slot = slot_of_bytes(mirror, utf8, &print);
        slot->print = print;
        Py_XSETREF(slot->name, Py_NewRef(name));
        Py_XSETREF(slot->utf8, utf8);
        mirror->name_lengths |= 1ULL << PyBytes_GET_SIZE(utf8) % 64;
        mirror->first_bytes[print.length ? (uint8_t)print.head : '"'] = true;
    }
    return true;
}

static bool read_names(Mirror *mirror)
{
    PyObject *set = PyObject_GetAttrString(mirror->state, "names");
    PyObject *names = set ? PySequence_Tuple(set) : NULL;
    bool ok = names && (!PyTuple_GET_SIZE(names) || add_names(mirror, names));
    Py_XDECREF(set);
    Py_XDECREF(names);
    return ok;
}

static bool read_state(Mirror *mirror)
{
    PyObject *state = mirror->state;
    return read_flag(state, "builds", &mirror->builds) && read_flag(state, "raw", &mirror->raw)
           && read_flag(state, "text", &mirror->text)
           && read_flag(state, "announces", &mirror->announces)
           && read_flag(state, "actions", &mirror->actions) && read_direct(mirror)
           && read_number(state, "outline", &mirror->outline) && read_names(mirror)
           && read_flag(state, "is_barren", &mirror->is_barren) && read_formulas(mirror)
           && read_number(state, "period", &mirror->period)
           && read_picks(state, "picks", &mirror->picks)
           && read_picks(state, "unpicks", &mirror->unpicks);
}

void mirror_free(Mirror *mirror)
{
    for (size_t i = 0; mirror->names && i <= mirror->name_mask; i++) {
        Py_XDECREF(mirror->names[i].name);
        Py_XDECREF(mirror->names[i].utf8);
    }
    PyMem_Free(mirror->names);
    PyMem_Free(mirror->at_path.each);
    PyMem_Free(mirror->at_node.each);
    PyMem_Free(mirror->picks.each);
    PyMem_Free(mirror->unpicks.each);
    PyMem_Free(mirror->run);
    Py_DECREF(mirror->state);
    PyMem_Free(mirror);
}

Mirror *mirror_new(PyObject *state)
{
    Mirror *mirror = zeroed(1, sizeof *mirror);
    if (!mirror)
        return NULL;
    mirror->state = Py_NewRef(state);
    if (!read_state(mirror) || !(mirror->run = zeroed(mirror->period, sizeof(Edge)))) {
        mirror_free(mirror);
        return NULL;
    }
    mirror->at_start = mirror->announces || mirror->unpicks.count;
    mirror->at_end = mirror->actions || mirror->picks.count;
    mirror->is_quiet = !(mirror->at_start || mirror->at_end || mirror->builds || mirror->raw
                         || mirror->text);
    return mirror;
}
