/* Mirrors of the automaton's states: how they are made, taught their edges and swept.
 *
 * The engine owns them all. A sweep keeps those that the engine is in, and forgets every edge, so
 * no pointer to a swept mirror is left.
 */
#include "mirrors.h"

#define MIRRORS_BETWEEN_SWEEPS 2048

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
    if (!(calls->each = PyMem_Calloc((size_t)PyTuple_GET_SIZE(given), sizeof(DirectCall)))) {
        PyErr_NoMemory();
        return false;
    }
    while (calls->count < PyTuple_GET_SIZE(given)) {
        DirectCall *call = &calls->each[calls->count];
        PyObject *fields = PyTuple_GET_ITEM(given, calls->count++);
        if (!PyArg_ParseTuple(fields, "iii", &call->number, &call->use, &call->above))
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

static Name *slot_of_bytes(const Mirror *mirror, PyObject *utf8)
{
    size_t length = (size_t)PyBytes_GET_SIZE(utf8);
    uint8_t padded[8] = {0};
    Cursor text = (Cursor)PyBytes_AS_STRING(utf8);
    return name_slot(mirror, length < 8 ? memcpy(padded, text, length) : text, length);
}

Name *mirror_find_escaped(const Mirror *mirror, PyObject *key)
{
    PyObject *utf8 = utf8_of(key);
    Name *slot = utf8 ? slot_of_bytes(mirror, utf8) : NULL;
    Py_XDECREF(utf8);
    return slot;
}

static bool add_names(Mirror *mirror, PyObject *names)
{
    size_t count = (size_t)PyTuple_GET_SIZE(names), slots = 4;
    while (slots < 4 * count)
        slots *= 2;
    if (!(mirror->names = PyMem_Calloc(slots, sizeof(Name)))) {
        PyErr_NoMemory();
        return false;
    }
    mirror->name_mask = slots - 1;
    for (size_t i = 0; i < count; i++) {
        PyObject *name = PyTuple_GET_ITEM(names, i), *utf8 = utf8_of(name);
        if (!utf8)
            return false;
        Name *slot = slot_of_bytes(mirror, utf8);
        Py_XSETREF(slot->name, Py_NewRef(name));
        Py_XSETREF(slot->utf8, utf8);
        mirror->name_lengths |= 1ULL << PyBytes_GET_SIZE(utf8) % 64;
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
           && read_number(state, "outline", &mirror->outline) && read_names(mirror);
}

static void free_mirror(Mirror *mirror)
{
    for (size_t i = 0; mirror->names && i <= mirror->name_mask; i++) {
        Py_XDECREF(mirror->names[i].name);
        Py_XDECREF(mirror->names[i].utf8);
    }
    PyMem_Free(mirror->names);
    PyMem_Free(mirror->at_path.each);
    PyMem_Free(mirror->at_node.each);
    Py_DECREF(mirror->state);
    PyMem_Free(mirror);
}

static void free_mirrors(Mirror *mirror)
{
    for (Mirror *older; mirror; mirror = older) {
        older = mirror->older;
        free_mirror(mirror);
    }
}

Mirror *mirror_of(Engine *e, PyObject *state)
{
    PyObject *known = PyDict_GetItemWithError(e->mirror_index, state);
    if (known || PyErr_Occurred())
        return known ? PyLong_AsVoidPtr(known) : NULL;
    Mirror *mirror = PyMem_Calloc(1, sizeof *mirror);
    if (!mirror)
        return (Mirror *)PyErr_NoMemory();
    mirror->state = Py_NewRef(state);
    PyObject *address = read_state(mirror) ? PyLong_FromVoidPtr(mirror) : NULL;
    bool ok = address && PyDict_SetItem(e->mirror_index, state, address) == 0;
    Py_XDECREF(address);
    if (!ok) {
        free_mirror(mirror);
        return NULL;
    }
    mirror->older = e->mirrors;
    return e->mirrors = mirror;
}

static void forget_edges(Mirror *mirror)
{
    mirror->opened[0] = mirror->opened[1] = NULL;
    mirror->other = mirror->run = (Edge){NULL, NULL};
    mirror->low = mirror->high = 0;
    memset(mirror->by_index, 0, sizeof mirror->by_index);
    for (size_t i = 0; mirror->names && i <= mirror->name_mask; i++)
        mirror->names[i].edge = (Edge){NULL, NULL};
}

void mirrors_sweep(Engine *e)
{
    if (PyDict_GET_SIZE(e->mirror_index) < e->sweep_at + MIRRORS_BETWEEN_SWEEPS)
        return;
    e->state->in_use = true;
    for (Frame *frame = e->frames; frame <= e->frame; frame++)
        frame->state->in_use = true;
    Mirror *swept = NULL;
    for (Mirror **link = &e->mirrors, *mirror; (mirror = *link);) {
        if (mirror->in_use) {
            mirror->in_use = false;
            forget_edges(mirror);
            link = &mirror->older;
        } else {
            /* A state hashes by identity and is in the index, so this cannot fail. */
            PyDict_DelItem(e->mirror_index, mirror->state);
            *link = mirror->older;
            mirror->older = swept;
            swept = mirror;
        }
    }
    e->sweep_at = PyDict_GET_SIZE(e->mirror_index);
    free_mirrors(swept); /* last, as finalizers may look at the engine */
}

static bool read_edge(Engine *e, PyObject *next, PyObject *child, Edge *edge)
{
    Edge found = {mirror_of(e, next), NULL};
    if (!found.next || !(found.child = mirror_of(e, child)))
        return false;
    *edge = found;
    return true;
}

Mirror *mirror_learn_open(Engine *e, bool is_object)
{
    mirrors_sweep(e);
    PyObject *state = PyObject_CallMethod(e->state->state, "open", "O",
                                          is_object ? Py_True : Py_False);
    Mirror *opened = state ? mirror_of(e, state) : NULL;
    Py_XDECREF(state);
    return e->state->opened[is_object] = opened;
}

bool mirror_learn_member(Engine *e, PyObject *name, Edge *edge)
{
    mirrors_sweep(e);
    PyObject *found = PyObject_CallMethod(e->frame->state->state, "member", "O", name);
    PyObject *next, *child;
    bool ok = found && PyArg_ParseTuple(found, "OO", &next, &child)
              && read_edge(e, next, child, edge);
    Py_XDECREF(found);
    return ok;
}

bool mirror_learn_element(Engine *e, int64_t index)
{
    mirrors_sweep(e);
    Mirror *mirror = e->frame->state;
    PyObject *found = PyObject_CallMethod(mirror->state, "element", "L", (long long)index);
    PyObject *next, *child;
    long long low, high;
    bool ok = found && PyArg_ParseTuple(found, "OOLL", &next, &child, &low, &high)
              && read_edge(e, next, child, &mirror->run);
    Py_XDECREF(found);
    if (!ok)
        return false;
    mirror->low = low;
    mirror->high = high;
    if (index < LOW_INDICES)
        mirror->by_index[index] = mirror->run;
    return true;
}

int mirrors_traverse(Engine *e, visitproc visit, void *arg)
{
    for (Mirror *mirror = e->mirrors; mirror; mirror = mirror->older)
        Py_VISIT(mirror->state);
    Py_VISIT(e->mirror_index);
    return 0;
}

void mirrors_clear(Engine *e)
{
    Mirror *mirrors = e->mirrors;
    e->mirrors = e->state = NULL;
    Py_CLEAR(e->mirror_index);
    free_mirrors(mirrors);
}
