/* The engine as a Python type. `contract.Engine` documents its methods and attributes. */
#include "parse/engine.h"

#include <structmember.h>

#include "python/functions.h"
#include "text/numbers.h"

#define FIRST_FRAMES 16

static PyObject *as_text; /* `contract.AS_TEXT` */

/* After a failed start, or once the garbage collector has cleared it, there is nothing to read. */
static bool is_alive(const Engine *e)
{
    if (!e->state)
        PyErr_SetString(PyExc_RuntimeError, "the engine is gone");
    return e->state != NULL;
}

static bool enter(Engine *e)
{
    if (!is_alive(e))
        return false;
    if (e->busy || e->broken) {
        PyErr_Format(PyExc_RuntimeError, "the engine %s", e->busy ? "is running" : "has failed");
        return false;
    }
    return e->busy = true;
}

static PyObject *leave(Engine *e, PyObject *result)
{
    e->busy = false;
    return result;
}

static PyObject *none_if(bool ok) { return ok ? Py_NewRef(Py_None) : NULL; }

/* Life */

static bool start(Engine *e, PyObject *top, bool keep)
{
    e->at = e->end = e->buffer = PyMem_Calloc(e->capacity = PADDING, 1);
    e->frame = e->frames = PyMem_Calloc(e->frame_capacity = FIRST_FRAMES, sizeof(Frame));
    if (!e->buffer || !e->frames) {
        PyErr_NoMemory();
        return false;
    }
    e->base = (Position){0, 1, 1};
    e->frame->index = e->matched_in = -1;
    e->frame->raw_from = NOWHERE;
    if (!(e->suspects = PyList_New(0)) || !cache_take(e, top)
        || (keep && !(e->frame->container = PyList_New(0))))
        return false;
    ascent_find_holds(e);
    return (e->state = e->frame->state = state_of(e, top)) != NULL;
}

static PyObject *engine_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"", "", NULL};
    PyObject *top, *parse_float, *parse_int;
    int keep, many, indexed, lenient;
    long long depth, number_length, held_bytes;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "O(ppppOOLLL)", names, &top, &keep, &many,
                                     &indexed, &lenient, &parse_float, &parse_int, &depth,
                                     &number_length, &held_bytes))
        return NULL;
    Engine *e = (Engine *)type->tp_alloc(type, 0);
    if (!e)
        return NULL;
    e->many = many;
    e->indexed = indexed;
    e->lenient = lenient;
    e->numbers.keeps_float_text = parse_float == as_text;
    e->numbers.parse_float =
        parse_float == Py_None || parse_float == as_text ? NULL : Py_NewRef(parse_float);
    e->numbers.parse_int = parse_int == Py_None ? NULL : Py_NewRef(parse_int);
    e->max_depth = depth;
    e->numbers.max_length = number_length;
    e->numbers.are_plain = !has_hooks(e) && number_length >= LONGEST_PLAIN_NUMBER;
    e->max_held_bytes = held_bytes;
    if (!start(e, top, keep))
        Py_CLEAR(e);
    return (PyObject *)e;
}

static int engine_traverse(Engine *e, visitproc visit, void *arg)
{
    for (Frame *frame = e->frames; frame && frame <= e->frame; frame++) {
        Py_VISIT(frame->container);
        Py_VISIT(frame->notes);
    }
    PyObject *others[] = {e->numbers.parse_float,
                          e->numbers.parse_int,
                          e->value,
                          e->result,
                          e->listeners,
                          e->notes,
                          e->prepaid,
                          (PyObject *)e->cache};
    for (size_t i = 0; i < Py_ARRAY_LENGTH(others); i++)
        Py_VISIT(others[i]);
    return 0;
}

static int engine_clear(Engine *e)
{
    cache_give_back(e);
    for (Frame *frame = e->frames; frame && frame <= e->frame; frame++) {
        Py_CLEAR(frame->container);
        Py_CLEAR(frame->key);
        Py_CLEAR(frame->span);
        Py_CLEAR(frame->notes);
    }
    ascent_clear_event(e);
    Py_CLEAR(e->numbers.parse_float);
    Py_CLEAR(e->numbers.parse_int);
    calls_forget(e);
    Py_CLEAR(e->prepaid);
    Py_CLEAR(e->drop);
    return 0;
}

static void engine_dealloc(Engine *e)
{
    PyObject_GC_UnTrack(e);
    engine_clear(e);
    Py_XDECREF(e->suspects);
    PyMem_Free(e->frames);
    PyMem_Free(e->structure);
    PyMem_Free(e->buffer);
    Py_TYPE(e)->tp_free(e);
}

/* Methods that change it */

static PyObject *engine_listen(Engine *e, PyObject *arguments)
{
    PyObject *listeners, *drop;
    if (!PyArg_ParseTuple(arguments, "O!O", &PyTuple_Type, &listeners, &drop) || !enter(e))
        return NULL;
    return leave(e, none_if(calls_listen(e, listeners, drop)));
}

static PyObject *engine_feed(Engine *e, PyObject *arguments)
{
    const char *data;
    Py_ssize_t length;
    int last;
    if (!PyArg_ParseTuple(arguments, "y#p", &data, &length, &last) || !enter(e))
        return NULL;
    return leave(e, none_if(ascent_feed(e, data, (size_t)length, last)));
}

static PyObject *engine_run(Engine *e, PyObject *argument)
{
    double seconds = PyFloat_AsDouble(argument);
    if ((seconds == -1 && PyErr_Occurred()) || !enter(e))
        return NULL;
    e->stopping = false;
    calls_start_clock(e, seconds);
    Event event = grammar_run(e);
    e->broken = event == EVENT_ERROR;
    return leave(e, e->broken ? NULL : PyLong_FromLong(event));
}

static PyObject *engine_stop(Engine *e, PyObject *Py_UNUSED(ignored))
{
    e->stopping = true;
    Py_RETURN_NONE;
}

static PyObject *engine_skip(Engine *e, PyObject *Py_UNUSED(ignored))
{
    if (!enter(e))
        return NULL;
    e->frames->index++;
    return leave(e, none_if(true));
}

static PyObject *engine_pass_over(Engine *e, PyObject *arguments)
{
    long long length, lines, values;
    if (!PyArg_ParseTuple(arguments, "LLL", &length, &lines, &values) || !enter(e))
        return NULL;
    if (e->frame > e->frames || e->phase != BETWEEN || e->inside != IN_NOTHING || e->at < e->end)
        return leave(e, Py_NewRef(Py_False));
    Position end = position_of(e, e->end);
    e->base = (Position){end.offset + length, end.line + lines, 1};
    e->at = e->end = memset(e->buffer, 0, PADDING);
    e->frames->index += values;
    e->frames->mark = e->base.offset;
    return leave(e, Py_NewRef(Py_True));
}

static bool restate(Engine *e, Py_ssize_t depth, PyObject *object, PyObject *container)
{
    Py_ssize_t count = e->frame - e->frames + 1;
    Frame *frame = 0 <= depth && depth < count ? &e->frames[depth] : NULL;
    PyTypeObject *fitting = frame && frame->is_object ? &PyDict_Type : &PyList_Type;
    if ((!frame && depth != count) || (container != Py_None && !Py_IS_TYPE(container, fitting))) {
        PyErr_SetString(PyExc_ValueError, "no frame at that depth takes such a container");
        return false;
    }
    cache_sweep(e);
    e->restated_at = offset_of(e, e->at) + 1;
    State *state = cache_unpool(e->cache) ? state_of(e, object) : NULL;
    if (!state)
        return false;
    if (!frame) {
        e->state = state;
        return true;
    }
    if (!frame->container && (frame == e->frames || !frame[-1].container || container != Py_None)) {
        frame->mark = offset_of(e, e->at);
        frame->freed = frame->mark - frame->start;
    }
    frame->state = state;
    frame->raw_from = state->raw ? least(frame->raw_from, offset_of(e, e->at)) : NOWHERE;
    Py_XSETREF(frame->container, container == Py_None ? NULL : Py_NewRef(container));
    ascent_find_holds(e);
    return span_set_outline(e, frame);
}

static PyObject *engine_restate(Engine *e, PyObject *arguments)
{
    Py_ssize_t depth;
    PyObject *object, *container;
    if (!PyArg_ParseTuple(arguments, "nOO", &depth, &object, &container) || !enter(e))
        return NULL;
    return leave(e, none_if(restate(e, depth, object, container)));
}

static PyObject *engine_release(Engine *e, PyObject *arguments)
{
    long long weight, offset;
    if (!PyArg_ParseTuple(arguments, "LL", &weight, &offset) || !is_alive(e))
        return NULL;
    ascent_release(e, weight, offset);
    Py_RETURN_NONE;
}

static PyObject *take_text(Engine *e)
{
    if (e->phase != STRING)
        return PyUnicode_New(0, 0);
    if (!buffer_has(e, e->text_from))
        return NULL;
    Cursor start = cursor_at(e, e->text_from), end = e->at;
    PyObject *text = make_string(start, end, e->string_flags);
    Py_ssize_t length = text ? PyUnicode_GET_LENGTH(text) : 0;
    if (length && Py_UNICODE_IS_HIGH_SURROGATE(PyUnicode_READ_CHAR(text, length - 1))) {
        end -= strlen("\\ud800");
        Py_SETREF(text, make_string(start, end, e->string_flags));
    }
    if (text)
        e->text_from = offset_of(e, end);
    return text;
}

static PyObject *engine_take_text(Engine *e, PyObject *Py_UNUSED(ignored))
{
    return enter(e) ? leave(e, take_text(e)) : NULL;
}

/* Methods that only read. Making an object can start the garbage collector, whose finalizers must
 * not change the frames meanwhile, so these count as busy too. */

static PyObject *reading(Engine *e, PyObject *(*read)(Engine *))
{
    if (!is_alive(e))
        return NULL;
    bool was_busy = e->busy;
    e->busy = true;
    PyObject *result = read(e);
    e->busy = was_busy;
    return result;
}

static PyObject *engine_notes(Engine *e, PyObject *arguments)
{
    Py_ssize_t depth;
    int number, steps;
    if (!PyArg_ParseTuple(arguments, "nii", &depth, &number, &steps) || !is_alive(e))
        return NULL;
    if (depth < 0 || number < 0 || steps < 0)
        return PyErr_Format(PyExc_ValueError, "there are no such notes");
    return Py_XNewRef(
        notes_of(e, depth <= e->frame - e->frames ? e->frames + depth : NULL, number, steps));
}

static PyObject *read_containers(Engine *e) { return ascent_containers(e, 0); }

static PyObject *read_spans(Engine *e)
{
    PyObject *spans = PyTuple_New(e->frame - e->frames + 1);
    for (Py_ssize_t depth = 0; spans && depth < PyTuple_GET_SIZE(spans); depth++) {
        Span *span = span_of_frame(&e->frames[depth]);
        if (span)
            PyTuple_SET_ITEM(spans, depth, Py_NewRef(span));
        else
            Py_CLEAR(spans);
    }
    return spans;
}

static PyObject *describe(Engine *e, Frame *frame)
{
    if (!frame->is_object)
        return Py_BuildValue("OL", frame->state->object, (long long)frame->index);
    bool at_no_key = frame == e->frame && e->phase == BETWEEN;
    return Py_BuildValue("OO", frame->state->object, at_no_key ? Py_None : frame_key(e, frame));
}

static PyObject *read_frames(Engine *e)
{
    PyObject *frames = PyList_New(0);
    for (Frame *frame = e->frames; frames && frame <= e->frame; frame++) {
        PyObject *pair = describe(e, frame);
        if (!pair || PyList_Append(frames, pair) < 0)
            Py_CLEAR(frames);
        Py_XDECREF(pair);
    }
    return frames;
}

static PyObject *read_end_position(Engine *e)
{
    Position end = position_of(e, e->end);
    return Py_BuildValue("LLL", (long long)end.offset, (long long)end.line, (long long)end.column);
}

static PyObject *read_state(Engine *e) { return Py_NewRef(e->state->object); }

static PyObject *read_offset(Engine *e) { return PyLong_FromLongLong(offset_of(e, e->at)); }

static PyObject *read_values(Engine *e) { return PyLong_FromLongLong(e->frames->index + 1); }

static PyObject *read_settled(Engine *e) { return PyLong_FromLongLong(e->frames->mark); }

#define READER(name, read) \
    static PyObject *name(PyObject *e, void *Py_UNUSED(ignored)) \
    { \
        return reading((Engine *)e, read); \
    }

READER(engine_path, ascent_path)
READER(engine_containers, read_containers)
READER(engine_spans, read_spans)
READER(engine_frames, read_frames)
READER(engine_end_position, read_end_position)
READER(engine_state, read_state)
READER(engine_offset, read_offset)
READER(engine_values, read_values)
READER(engine_settled, read_settled)

/* The type and its module */

static PyMethodDef methods[] = {
    {"listen", (PyCFunction)engine_listen, METH_VARARGS, NULL},
    {"feed", (PyCFunction)engine_feed, METH_VARARGS, NULL},
    {"run", (PyCFunction)engine_run, METH_O, NULL},
    {"stop", (PyCFunction)engine_stop, METH_NOARGS, NULL},
    {"skip", (PyCFunction)engine_skip, METH_NOARGS, NULL},
    {"pass_over", (PyCFunction)engine_pass_over, METH_VARARGS, NULL},
    {"restate", (PyCFunction)engine_restate, METH_VARARGS, NULL},
    {"release", (PyCFunction)engine_release, METH_VARARGS, NULL},
    {"take_text", (PyCFunction)engine_take_text, METH_NOARGS, NULL},
    {"notes", (PyCFunction)engine_notes, METH_VARARGS, NULL},
    {"path", (PyCFunction)engine_path, METH_NOARGS, NULL},
    {"containers", (PyCFunction)engine_containers, METH_NOARGS, NULL},
    {"spans", (PyCFunction)engine_spans, METH_NOARGS, NULL},
    {"frames", (PyCFunction)engine_frames, METH_NOARGS, NULL},
    {"end_position", (PyCFunction)engine_end_position, METH_NOARGS, NULL},
    {0},
};

static PyMemberDef members[] = {
    {"direct", T_BOOL, offsetof(Engine, direct), 0, NULL},
    {"shown", T_BOOL, offsetof(Engine, shown), 0, NULL},
    {"suspicion", T_INT, offsetof(Engine, suspicion), 0, NULL},
    {"suspects", T_OBJECT, offsetof(Engine, suspects), READONLY, NULL},
    {"matched_in", T_LONGLONG, offsetof(Engine, matched_in), READONLY, NULL},
    {"waiting_bytes", T_LONGLONG, offsetof(Engine, waiting_bytes), 0, NULL},
    {"phase", T_INT, offsetof(Engine, phase), READONLY, NULL},
    {"value", T_OBJECT, offsetof(Engine, value), READONLY, NULL},
    {"raw", T_OBJECT, offsetof(Engine, raw), READONLY, NULL},
    {"text", T_OBJECT, offsetof(Engine, text), READONLY, NULL},
    {"result", T_OBJECT, offsetof(Engine, result), READONLY, NULL},
    {"span", T_OBJECT, offsetof(Engine, span), READONLY, NULL},
    {"calling", T_INT, offsetof(Engine, calling), READONLY, NULL},
    {"due", T_UINT, offsetof(Engine, due), READONLY, NULL},
    {"dropped", T_BOOL, offsetof(Engine, dropped), READONLY, NULL},
    {"changes", T_LONGLONG, offsetof(Engine, changes), READONLY, NULL},
    {0},
};

static PyGetSetDef properties[] = {
    {"state", engine_state, NULL, NULL, NULL},
    {"values", engine_values, NULL, NULL, NULL},
    {"settled", engine_settled, NULL, NULL, NULL},
    {"offset", engine_offset, NULL, NULL, NULL},
    {0},
};

static PyTypeObject engine_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "twisted_oboe.engine._c_engine.CEngine",
    .tp_basicsize = sizeof(Engine),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_new = engine_new,
    .tp_dealloc = (destructor)engine_dealloc,
    .tp_traverse = (traverseproc)engine_traverse,
    .tp_clear = (inquiry)engine_clear,
    .tp_methods = methods,
    .tp_members = members,
    .tp_getset = properties,
};

static PyObject *choose_vectors(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    const char *wanted = NULL;
    PyObject *names = PyArg_ParseTuple(arguments, "|z", &wanted) ? PyList_New(0) : NULL;
    const char *name;
    for (size_t rank = 0; names && (name = index_vectors(rank, false)); rank++) {
        index_vectors(rank, wanted ? !strcmp(wanted, name) : !rank);
        PyObject *text = PyUnicode_FromString(name);
        if (!text || PyList_Append(names, text) < 0)
            Py_CLEAR(names);
        Py_XDECREF(text);
    }
    return names;
}

static PyMethodDef functions[] = {
    {"plain_events", plain_events, METH_VARARGS, NULL},
    {"json_lines", json_lines, METH_VARARGS, NULL},
    {"rows_of_lines", rows_of_lines, METH_VARARGS, NULL},
    {"survey_block", survey_block, METH_O, NULL},
    {"make_layout", make_layout, METH_VARARGS, NULL},
    {"block_columns", block_columns, METH_VARARGS, NULL},
    {"block_csv", block_csv, METH_VARARGS, NULL},
    {"block_json", block_json, METH_VARARGS, NULL},
    {"export_schema", export_schema, METH_O, NULL},
    {"import_schema", import_schema, METH_O, NULL},
    {"export_stream", export_stream, METH_VARARGS, NULL},
    {"tally", (PyCFunction)(void (*)(void))tally, METH_FASTCALL, NULL},
    {"choose_vectors", choose_vectors, METH_VARARGS, NULL},
    {0},
};

static struct PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT, .m_name = "twisted_oboe.engine._c_engine", .m_size = -1,
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__c_engine(void)
{
    PyObject *contract = PyImport_ImportModule("twisted_oboe.engine.contract");
    Py_XSETREF(fault_type, contract ? PyObject_GetAttrString(contract, "Fault") : NULL);
    Py_XSETREF(as_text, fault_type ? PyObject_GetAttrString(contract, "AS_TEXT") : NULL);
    Py_XDECREF(contract);
    PyObject *module = as_text ? PyModule_Create(&module_definition) : NULL;
    index_vectors(0, true);
    if (module && (PyModule_AddType(module, &engine_type) < 0 || PyType_Ready(&span_type) < 0
                   || PyType_Ready(&state_cache_type) < 0))
        Py_CLEAR(module);
    numbers_init();
    return module;
}
