/* `Row.encoded` of `patterns/rows.py`, read into a plan. */
#include "sinks/dicts.h"

#define LABEL_PADDING 16

static void *zeroed(size_t count, size_t size)
{
    void *memory = calloc(count + 1, size);
    return memory ? memory : PyErr_NoMemory();
}

static bool read_operand(PyObject *given, Operand *operand)
{
    int source, has_fraction = false;
    const char *text = NULL;
    long long whole = 0;
    double real = 0;
    if (!PyArg_ParseTuple(given, "ii|yLpd", &source, &operand->slot, &text, &whole, &has_fraction,
                          &real))
        return false;
    operand->source = (unsigned)source;
    if (text && *text)
        operand->constant = value_of((Cursor)text);
    else
        operand->constant =
            (Value){.kind = LITERAL, .integer = whole, .has_fraction = has_fraction, .real = real};
    return true;
}

static bool read_predicate(PyObject *given, Predicate **made)
{
    int kind;
    PyObject *first = NULL, *second = NULL;
    if (!PyArg_ParseTuple(given, "i|OO", &kind, &first, &second)
        || !(*made = zeroed(0, sizeof **made)))
        return false;
    Predicate *predicate = *made;
    predicate->kind = (unsigned)kind;
    if (kind <= OR)
        return read_predicate(first, &predicate->first)
               && (!second || read_predicate(second, &predicate->second));
    return (!first || read_operand(first, &predicate->left))
           && (!second || read_operand(second, &predicate->right));
}

static bool read_steps(PyObject *given, Plan *plan)
{
    if (!(plan->steps = zeroed((size_t)PyTuple_GET_SIZE(given), sizeof(Step))))
        return false;
    while (plan->count < PyTuple_GET_SIZE(given)) {
        Step *step = &plan->steps[plan->count];
        Py_ssize_t length;
        long long index;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(given, plan->count++), "z#Liiip", &step->key,
                              &length, &index, &step->parent, &step->end, &step->level,
                              &step->is_asked))
            return false;
        step->key_length = (size_t)length;
        step->index = index;
    }
    return plan_link(plan) || PyErr_NoMemory();
}

static bool read_fields(PyObject *given, Plan *plan)
{
    if (!(plan->fields = zeroed((size_t)PyTuple_GET_SIZE(given), sizeof(Field))))
        return false;
    while (plan->field_count < PyTuple_GET_SIZE(given)) {
        Field *field = &plan->fields[plan->field_count];
        long long index;
        Py_ssize_t length;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(given, plan->field_count++), "iLy#", &field->slot,
                              &index, &field->label, &length))
            return false;
        field->label_length = (size_t)length - LABEL_PADDING;
        field->path_index = index;
        plan->reads_path |= field->slot == NO_SLOT;
    }
    return true;
}

Row *row_new(PyObject *encoded)
{
    Row *row = zeroed(0, sizeof *row);
    PyObject *steps, *predicate, *fields;
    int omits_missing;
    bool ok = row
              && PyArg_ParseTuple(encoded, "O!iiOO!O!OpOO!O", &PyTuple_Type, &steps,
                                  &row->plan.record, &row->plan.match, &predicate, &PyTuple_Type,
                                  &fields, &PyTuple_Type, &row->names, &row->blank, &omits_missing,
                                  &row->holds, &PyTuple_Type, &row->tested, &row->nothing)
              && read_steps(steps, &row->plan) && read_fields(fields, &row->plan)
              && (predicate == Py_None || read_predicate(predicate, &row->plan.predicate))
              && (row->slots = zeroed((size_t)row->plan.count, sizeof(Slot)));
    if (ok)
        row->plan.omits_missing = omits_missing;
    else
        row_free(row);
    return ok ? row : NULL;
}

void row_free(Row *row)
{
    if (row) {
        plan_free(&row->plan);
        free(row->slots);
        free(row->text.data);
        free(row);
    }
}
