/* Sets of mirrors: how they are taught their edges, swept, and handed from engine to engine.
 *
 * A sweep keeps the mirrors that the engine is in, and forgets every edge, so no pointer to a swept
 * one is left. A set is taken by one engine at a time, so threads need no lock besides the GIL.
 */
#include "mirrors.h"

#define MIRRORS_BETWEEN_SWEEPS 2048
#define MOST_SHELVED_SETS 16
#define MOST_SHELVED_MIRRORS 256

static void free_mirrors(Mirror *mirror)
{
    for (Mirror *older; mirror; mirror = older) {
        older = mirror->older;
        mirror_free(mirror);
    }
}

Mirror *mirror_of(Engine *e, PyObject *state)
{
    PyObject *known = PyDict_GetItemWithError(e->mirrors->index, state);
    if (known || PyErr_Occurred())
        return known ? PyLong_AsVoidPtr(known) : NULL;
    if (PyDict_GET_SIZE(e->mirrors->index) >= MOST_SHELVED_MIRRORS && !mirrors_unshelve(e->mirrors))
        return NULL;
    Mirror *mirror = mirror_new(state);
    if (!mirror)
        return NULL;
    PyObject *address = PyLong_FromVoidPtr(mirror);
    bool ok = address && PyDict_SetItem(e->mirrors->index, state, address) == 0;
    Py_XDECREF(address);
    if (!ok) {
        mirror_free(mirror);
        return NULL;
    }
    mirror->older = e->mirrors->newest;
    return e->mirrors->newest = mirror;
}

static void forget_run(Mirror *mirror)
{
    memset(mirror->run, 0, (size_t)mirror->period * sizeof(Edge));
}

static void forget_edges(Mirror *mirror)
{
    mirror->opened[0] = mirror->opened[1] = NULL;
    mirror->other = (Edge){NULL, NULL};
    forget_run(mirror);
    mirror->low = mirror->high = 0;
    memset(mirror->by_index, 0, sizeof mirror->by_index);
    for (size_t i = 0; mirror->names && i <= mirror->name_mask; i++)
        mirror->names[i].edge = (Edge){NULL, NULL};
}

void mirrors_sweep(Engine *e)
{
    if (PyDict_GET_SIZE(e->mirrors->index) < e->mirrors->sweep_at + MIRRORS_BETWEEN_SWEEPS)
        return;
    e->state->in_use = true;
    for (Frame *frame = e->frames; frame <= e->frame; frame++)
        frame->state->in_use = true;
    Mirror *swept = NULL;
    for (Mirror **link = &e->mirrors->newest, *mirror; (mirror = *link);) {
        if (mirror->in_use) {
            mirror->in_use = false;
            forget_edges(mirror);
            link = &mirror->older;
        } else {
            /* A state hashes by identity and is in the index, so this cannot fail. */
            PyDict_DelItem(e->mirrors->index, mirror->state);
            *link = mirror->older;
            mirror->older = swept;
            swept = mirror;
        }
    }
    e->mirrors->sweep_at = PyDict_GET_SIZE(e->mirrors->index);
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
    Edge edge;
    bool ok = found && PyArg_ParseTuple(found, "OOLL", &next, &child, &low, &high)
              && read_edge(e, next, child, &edge);
    Py_XDECREF(found);
    if (!ok)
        return false;
    if (low != mirror->low || high != mirror->high)
        forget_run(mirror);
    mirror->low = low;
    mirror->high = high;
    mirror->run[index % mirror->period] = edge;
    if (index < LOW_INDICES)
        mirror->by_index[index] = edge;
    return true;
}

/* From engine to engine */

static MirrorSet *new_set(PyObject *shelf)
{
    MirrorSet *set = (MirrorSet *)mirror_set_type.tp_alloc(&mirror_set_type, 0);
    if (!set)
        return NULL;
    set->is_taken = true;
    if (PyList_Check(shelf) && PyList_GET_SIZE(shelf) < MOST_SHELVED_SETS)
        set->shelf = Py_NewRef(shelf);
    if (!(set->index = PyDict_New()) || (set->shelf && PyList_Append(shelf, (PyObject *)set) < 0))
        Py_CLEAR(set);
    return set;
}

bool mirrors_take(Engine *e, PyObject *top)
{
    PyObject *shelf = PyObject_GetAttrString(top, "shelf");
    if (!shelf)
        return false;
    for (Py_ssize_t i = 0; !e->mirrors && PyList_Check(shelf) && i < PyList_GET_SIZE(shelf); i++) {
        MirrorSet *set = (MirrorSet *)PyList_GET_ITEM(shelf, i);
        if (Py_IS_TYPE(set, &mirror_set_type) && !set->is_taken) {
            set->is_taken = true;
            e->mirrors = (MirrorSet *)Py_NewRef(set);
        }
    }
    if (!e->mirrors)
        e->mirrors = new_set(shelf);
    Py_DECREF(shelf);
    return e->mirrors != NULL;
}

/* For a set that has grown large, or has states that are one parse's own. */
bool mirrors_unshelve(MirrorSet *set)
{
    if (!set->shelf)
        return true;
    Py_ssize_t at = PySequence_Index(set->shelf, (PyObject *)set);
    bool ok = at >= 0 && PySequence_DelItem(set->shelf, at) == 0;
    Py_CLEAR(set->shelf);
    return ok;
}

void mirrors_give_back(Engine *e)
{
    e->state = NULL;
    if (e->mirrors)
        e->mirrors->is_taken = false;
    Py_CLEAR(e->mirrors);
}

static int set_traverse(MirrorSet *set, visitproc visit, void *arg)
{
    for (Mirror *mirror = set->newest; mirror; mirror = mirror->older)
        Py_VISIT(mirror->state);
    Py_VISIT(set->index);
    Py_VISIT(set->shelf);
    return 0;
}

static void set_dealloc(MirrorSet *set)
{
    PyObject_GC_UnTrack(set);
    Py_XDECREF(set->index);
    Py_XDECREF(set->shelf);
    free_mirrors(set->newest);
    Py_TYPE(set)->tp_free(set);
}

/* Every cycle through it also leads through a list, a state or an engine, which can be cleared. */
PyTypeObject mirror_set_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "twisted_oboe.engine._c_engine.MirrorSet",
    .tp_basicsize = sizeof(MirrorSet),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_dealloc = (destructor)set_dealloc,
    .tp_traverse = (traverseproc)set_traverse,
};
