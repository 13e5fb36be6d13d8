/* What `tables/` does with blocks of rows. Each function lets go of the GIL while it works. */
#include "python/functions.h"

#include "sinks/dicts.h"
#include "sinks/json.h"
#include "sinks/survey.h"

#define LAYOUT "twisted_oboe.layout"

typedef struct {
    Cursor start, end; /* of the rows */
} Block;

static int as_block(PyObject *given, Block *block)
{
    char *data;
    Py_ssize_t length;
    if (PyBytes_AsStringAndSize(given, &data, &length) < 0)
        return 0;
    *block = (Block){(Cursor)data, (Cursor)data + length - least(length, ROW_PADDING)};
    return 1;
}

HOT Cursor row_at(Block block, Py_ssize_t offset)
{
    return block.start + least(offset < 0 ? 0 : offset, block.end - block.start);
}

/* Takes over `made`. A row at which it is stuck is given with its end. */
static PyObject *with_progress(PyObject *made, Block block, Progress progress, int64_t guarded)
{
    Cursor stuck = progress.is_stuck ? end_of_value(progress.end) + 1 : progress.end;
    return Py_BuildValue("NLnnL", made, (long long)progress.rows, progress.end - block.start,
                         stuck - block.start, (long long)guarded);
}

/* Lines */

static bool read_route(PyObject *route, LinesQuery *query)
{
    if (PyTuple_GET_SIZE(route) > LONGEST_ROUTE)
        return PyErr_Format(PyExc_ValueError, "the route is too long");
    for (Turn *turn = query->route; query->turns < PyTuple_GET_SIZE(route); turn++) {
        Py_ssize_t length;
        long long index;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(route, query->turns++), "z#L", &turn->key, &length,
                              &index))
            return false;
        turn->key_length = (size_t)length;
        turn->index = index;
    }
    return true;
}

PyObject *rows_of_lines(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer lines;
    PyObject *encoded, *route, *result = NULL;
    int only_counts, spares_others;
    long long max_depth;
    if (!PyArg_ParseTuple(arguments, "(OO!ppL)y*", &encoded, &PyTuple_Type, &route, &only_counts,
                          &spares_others, &max_depth, &lines))
        return NULL;
    LinesQuery query = {
        .only_counts = only_counts, .spares_others = spares_others, .max_depth = max_depth};
    Row *row = read_route(route, &query) ? row_new(encoded) : NULL;
    if (row) {
        LinesRead read = {0};
        query.plan = &row->plan;
        Py_BEGIN_ALLOW_THREADS
        if (!row->plan.field_count && !only_counts)
            output_room(&read.text, (size_t)lines.len);
        lines_read(&query, lines.buf, (size_t)lines.len, &read);
        Py_END_ALLOW_THREADS
        result =
            Py_BuildValue("NLnLL", output_block(&read.text, true), (long long)read.rows,
                          (Py_ssize_t)read.length, (long long)read.lines, (long long)read.values);
    }
    row_free(row);
    PyBuffer_Release(&lines);
    return result;
}

/* Surveys */

static PyObject *describe(const Survey *survey, int number)
{
    const Place *place = survey->places[number];
    PyObject *members = PyDict_New();
    for (int i = 0; members && i < place->members.count; i++) {
        const Member *member = &place->members.each[i];
        PyObject *key =
            PyUnicode_DecodeUTF8((char *)member->key, (Py_ssize_t)member->length, "surrogatepass");
        PyObject *inner = key ? describe(survey, member->number) : NULL;
        if (!inner || PyDict_SetItem(members, key, inner) < 0)
            Py_CLEAR(members);
        Py_XDECREF(key);
        Py_XDECREF(inner);
    }
    if (!members)
        return NULL;
    return Py_BuildValue("ILLiNN", place->kinds, (long long)place->count, (long long)place->objects,
                         place->keys_before, members,
                         place->element ? describe(survey, place->element) : Py_NewRef(Py_None));
}

PyObject *survey_block(PyObject *Py_UNUSED(module), PyObject *given)
{
    Block block;
    Survey survey = {0};
    bool ok;
    if (!as_block(given, &block))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    ok = survey_rows(&survey, block.start, block.end);
    Py_END_ALLOW_THREADS
    PyObject *result = ok ? describe(&survey, 0) : Py_NewRef(Py_None);
    survey_free(&survey);
    return result;
}

/* Layouts */

static void layout_free(PyObject *capsule)
{
    Layout *layout = PyCapsule_GetPointer(capsule, LAYOUT);
    for (Node *node = layout->nodes; node < layout->nodes + layout->count; node++) {
        members_free(&node->members);
        free(node->children);
    }
    free(layout);
}

static bool read_node(PyObject *given, Node *node)
{
    PyObject *members, *children;
    int form, is_required, has_required;
    if (!PyArg_ParseTuple(given, "iiiippO!O!", &form, &node->bits, &node->other, &node->width,
                          &is_required, &has_required, &PyTuple_Type, &members, &PyTuple_Type,
                          &children))
        return false;
    node->form = (Form)form;
    node->is_required = is_required;
    node->has_required = has_required;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(members); i++) {
        Cursor key;
        Py_ssize_t length;
        int number;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(members, i), "y#i", &key, &length, &number))
            return false;
        if (!members_add(&node->members, key, (size_t)length, number))
            return PyErr_NoMemory();
    }
    if (!(node->children = calloc((size_t)PyTuple_GET_SIZE(children) + 1, sizeof(int))))
        return PyErr_NoMemory();
    for (; node->child_count < PyTuple_GET_SIZE(children); node->child_count++)
        if (!PyArg_Parse(PyTuple_GET_ITEM(children, node->child_count), "i",
                         &node->children[node->child_count]))
            return false;
    return true;
}

PyObject *make_layout(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *nodes;
    int skips_other_keys;
    if (!PyArg_ParseTuple(arguments, "O!p", &PyTuple_Type, &nodes, &skips_other_keys))
        return NULL;
    Layout *layout = calloc(1, sizeof *layout + (size_t)PyTuple_GET_SIZE(nodes) * sizeof(Node));
    PyObject *capsule = layout ? PyCapsule_New(layout, LAYOUT, layout_free) : PyErr_NoMemory();
    if (!capsule) {
        free(layout);
        return NULL;
    }
    *layout = (Layout){(int)PyTuple_GET_SIZE(nodes), (Node *)(layout + 1), skips_other_keys};
    for (int i = 0; capsule && i < layout->count; i++)
        if (!read_node(PyTuple_GET_ITEM(nodes, i), &layout->nodes[i]))
            Py_CLEAR(capsule);
    return capsule;
}

static int as_layout(PyObject *capsule, const Layout **layout)
{
    return (*layout = PyCapsule_GetPointer(capsule, LAYOUT)) != NULL;
}

/* Writing */

PyObject *block_columns(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    const Layout *layout;
    Block block;
    Py_ssize_t offset;
    struct ArrowArray *batch;
    Progress progress;
    bool ok;
    if (!PyArg_ParseTuple(arguments, "O&O&n", as_layout, &layout, as_block, &block, &offset))
        return NULL;
    PyObject *capsule = array_capsule(&batch);
    if (!capsule)
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    ok = columns_fill(layout, row_at(block, offset), block.end, &progress, batch);
    Py_END_ALLOW_THREADS
    if (ok)
        return with_progress(capsule, block, progress, 0);
    Py_DECREF(capsule);
    return PyErr_NoMemory();
}

PyObject *block_csv(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    const Layout *layout;
    Block block;
    Py_ssize_t offset;
    char separator;
    int guards;
    int64_t guarded = 0;
    Progress progress;
    Output out = {0};
    if (!PyArg_ParseTuple(arguments, "cpO&O&n", &separator, &guards, as_layout, &layout, as_block,
                          &block, &offset))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    csv_write(layout, row_at(block, offset), block.end, (uint8_t)separator,
              guards ? &guarded : NULL, &progress, &out);
    Py_END_ALLOW_THREADS
    return with_progress(output_finish(&out, true), block, progress, guarded);
}

PyObject *block_json(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Block block;
    Py_ssize_t offset;
    int has_bare_strings;
    JSONWriter writer = {0};
    Output out = {0};
    if (!PyArg_ParseTuple(arguments, "pO&n", &has_bare_strings, as_block, &block, &offset))
        return NULL;
    Progress progress = {.end = row_at(block, offset)};
    Py_BEGIN_ALLOW_THREADS
    for (; progress.end < block.end; progress.rows++) {
        size_t start = out.length;
        Cursor end = (has_bare_strings ? json_write_bare : json_write)(&writer, progress.end, &out);
        if ((progress.is_stuck = !end || !output_byte(&out, '\n'))) {
            out.length = start;
            break;
        }
        progress.end = end + 1;
    }
    json_writer_free(&writer);
    Py_END_ALLOW_THREADS
    return with_progress(output_finish(&out, true), block, progress, 0);
}
