/* Sets of states: how they are taught their edges, swept, and handed from engine to engine.
 *
 * A sweep keeps the states that the engine is in, and forgets every edge, so no pointer to a swept
 * one is left. A set is taken by one engine at a time, so threads need no lock besides the GIL.
 */
#include "parse/edges.h"

#define STATES_BETWEEN_SWEEPS 2048
#define MOST_POOLED_CACHES 16
#define MOST_POOLED_STATES 256

static void free_states(State *state)
{
    for (State *older; state; state = older) {
        older = state->older;
        state_free(state);
    }
}

State *state_of(Engine *e, PyObject *object)
{
    PyObject *known = PyDict_GetItemWithError(e->cache->index, object);
    if (known || PyErr_Occurred())
        return known ? PyLong_AsVoidPtr(known) : NULL;
    if (PyDict_GET_SIZE(e->cache->index) >= MOST_POOLED_STATES && !cache_unpool(e->cache))
        return NULL;
    State *state = state_new(object);
    if (!state)
        return NULL;
    PyObject *address = PyLong_FromVoidPtr(state);
    bool ok = address && PyDict_SetItem(e->cache->index, object, address) == 0;
    Py_XDECREF(address);
    if (!ok) {
        state_free(state);
        return NULL;
    }
    state->older = e->cache->newest;
    return e->cache->newest = state;
}

static void forget_run(State *state)
{
    memset(state->run, 0, (size_t)state->period * sizeof(Edge));
}

static void forget_edges(State *state)
{
    state->opened[0] = state->opened[1] = NULL;
    state->other = (Edge){NULL, NULL};
    forget_run(state);
    state->low = state->high = 0;
    memset(state->by_index, 0, sizeof state->by_index);
    for (size_t i = 0; state->names && i <= state->name_mask; i++)
        state->names[i].edge = (Edge){NULL, NULL};
}

void cache_sweep(Engine *e)
{
    if (PyDict_GET_SIZE(e->cache->index) < e->cache->sweep_at + STATES_BETWEEN_SWEEPS)
        return;
    e->state->in_use = true;
    for (Frame *frame = e->frames; frame <= e->frame; frame++)
        frame->state->in_use = true;
    State *swept = NULL;
    for (State **link = &e->cache->newest, *state; (state = *link);) {
        if (state->in_use) {
            state->in_use = false;
            forget_edges(state);
            link = &state->older;
        } else {
            /* A state hashes by identity and is in the index, so this cannot fail. */
            PyDict_DelItem(e->cache->index, state->object);
            *link = state->older;
            state->older = swept;
            swept = state;
        }
    }
    e->cache->sweep_at = PyDict_GET_SIZE(e->cache->index);
    free_states(swept); /* last, as finalizers may look at the engine */
}

static bool read_edge(Engine *e, PyObject *next, PyObject *child, Edge *edge)
{
    Edge found = {state_of(e, next), NULL};
    if (!found.next || !(found.child = state_of(e, child)))
        return false;
    *edge = found;
    return true;
}

State *state_learn_open(Engine *e, bool is_object)
{
    cache_sweep(e);
    PyObject *object = PyObject_CallMethod(e->state->object, "open", "O",
                                          is_object ? Py_True : Py_False);
    State *opened = object ? state_of(e, object) : NULL;
    Py_XDECREF(object);
    return e->state->opened[is_object] = opened;
}

bool state_learn_member(Engine *e, PyObject *name, Edge *edge)
{
    cache_sweep(e);
    PyObject *found = PyObject_CallMethod(e->frame->state->object, "member", "O", name);
    PyObject *next, *child;
    bool ok = found && PyArg_ParseTuple(found, "OO", &next, &child)
              && read_edge(e, next, child, edge);
    Py_XDECREF(found);
    return ok;
}

bool state_learn_element(Engine *e, int64_t index)
{
    cache_sweep(e);
    State *state = e->frame->state;
    PyObject *found = PyObject_CallMethod(state->object, "element", "L", (long long)index);
    PyObject *next, *child;
    long long low, high;
    Edge edge;
    bool ok = found && PyArg_ParseTuple(found, "OOLL", &next, &child, &low, &high)
              && read_edge(e, next, child, &edge);
    Py_XDECREF(found);
    if (!ok)
        return false;
    if (low != state->low || high != state->high)
        forget_run(state);
    state->low = low;
    state->high = high;
    state->run[index % state->period] = edge;
    if (index < LOW_INDICES)
        state->by_index[index] = edge;
    return true;
}

/* From engine to engine */

static StateCache *new_set(PyObject *pool)
{
    StateCache *set = (StateCache *)state_cache_type.tp_alloc(&state_cache_type, 0);
    if (!set)
        return NULL;
    set->is_taken = true;
    if (PyList_Check(pool) && PyList_GET_SIZE(pool) < MOST_POOLED_CACHES)
        set->pool = Py_NewRef(pool);
    if (!(set->index = PyDict_New()) || (set->pool && PyList_Append(pool, (PyObject *)set) < 0))
        Py_CLEAR(set);
    return set;
}

bool cache_take(Engine *e, PyObject *top)
{
    PyObject *pool = PyObject_GetAttrString(top, "pool");
    if (!pool)
        return false;
    for (Py_ssize_t i = 0; !e->cache && PyList_Check(pool) && i < PyList_GET_SIZE(pool); i++) {
        StateCache *set = (StateCache *)PyList_GET_ITEM(pool, i);
        if (Py_IS_TYPE(set, &state_cache_type) && !set->is_taken) {
            set->is_taken = true;
            e->cache = (StateCache *)Py_NewRef(set);
        }
    }
    if (!e->cache)
        e->cache = new_set(pool);
    Py_DECREF(pool);
    return e->cache != NULL;
}

/* For a set that has grown large, or has states that are one parse's own. */
bool cache_unpool(StateCache *set)
{
    if (!set->pool)
        return true;
    Py_ssize_t at = PySequence_Index(set->pool, (PyObject *)set);
    bool ok = at >= 0 && PySequence_DelItem(set->pool, at) == 0;
    Py_CLEAR(set->pool);
    return ok;
}

void cache_give_back(Engine *e)
{
    e->state = NULL;
    if (e->cache)
        e->cache->is_taken = false;
    Py_CLEAR(e->cache);
}

static int set_traverse(StateCache *set, visitproc visit, void *arg)
{
    for (State *state = set->newest; state; state = state->older)
        Py_VISIT(state->object);
    Py_VISIT(set->index);
    Py_VISIT(set->pool);
    return 0;
}

static void set_dealloc(StateCache *set)
{
    PyObject_GC_UnTrack(set);
    Py_XDECREF(set->index);
    Py_XDECREF(set->pool);
    free_states(set->newest);
    Py_TYPE(set)->tp_free(set);
}

/* Every cycle through it also leads through a list, a state or an engine, which can be cleared. */
PyTypeObject state_cache_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "twisted_oboe.engine._c_engine.StateCache",
    .tp_basicsize = sizeof(StateCache),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_dealloc = (destructor)set_dealloc,
    .tp_traverse = (traverseproc)set_traverse,
};
