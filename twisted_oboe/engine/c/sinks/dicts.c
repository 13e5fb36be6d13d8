#include "sinks/dicts.h"

#define SMALLEST_DICT 5 /* how many keys one takes before it must grow */

Verdict row_value(Slot slot, const Numbers *numbers, PyObject **value)
{
    *value = slot ? build_value(numbers, &slot, INT64_MAX) : Py_NewRef(Py_None);
    return LIKELY(*value) ? YES : PyErr_Occurred() ? FAILED : UNSURE;
}

static Verdict holds_in_python(const Row *row, const Numbers *numbers)
{
    PyObject *values = PyDict_New();
    Verdict verdict = values ? YES : FAILED;
    for (Py_ssize_t i = 0; verdict == YES && i < PyTuple_GET_SIZE(row->tested); i++) {
        PyObject *number = PyTuple_GET_ITEM(row->tested, i), *value = NULL;
        Slot slot = row->slots[PyLong_AsLong(number)];
        verdict = slot ? row_value(slot, numbers, &value) : YES;
        if (verdict == YES && PyDict_SetItem(values, number, slot ? value : row->nothing) < 0)
            verdict = FAILED;
        Py_XDECREF(value);
    }
    PyObject *result = verdict == YES ? PyObject_CallOneArg(row->holds, values) : NULL;
    if (verdict == YES)
        verdict = !result ? FAILED : result == Py_True;
    Py_XDECREF(result);
    Py_XDECREF(values);
    return verdict;
}

Verdict row_holds(const Row *row, const Numbers *numbers)
{
    if (!row->plan.predicate)
        return YES;
    bool has_hooks = numbers->parse_float || numbers->parse_int;
    Verdict verdict = has_hooks ? UNSURE : predicate_holds(row->plan.predicate, row->slots);
    return LIKELY(verdict != UNSURE) ? verdict : holds_in_python(row, numbers);
}

static PyObject *key_of_path(PyObject *path, int64_t index)
{
    index += index < 0 ? PyTuple_GET_SIZE(path) : 0;
    bool is_there = 0 <= index && index < PyTuple_GET_SIZE(path);
    return Py_NewRef(is_there ? PyTuple_GET_ITEM(path, index) : Py_None);
}

static Verdict row_text(Row *row, PyObject **text)
{
    row->text.length = 0;
    bool ok = row_write(&row->plan, row->slots, &row->text);
    *text = ok ? PyBytes_FromStringAndSize((char *)row->text.data, (Py_ssize_t)row->text.length)
               : PyErr_NoMemory();
    return *text ? YES : FAILED;
}

Verdict row_dict(Row *row, const Numbers *numbers, PyObject *path, PyObject **dict)
{
    if (row->blank == Py_None)
        return row_text(row, dict);
    int count = row->plan.field_count;
    bool omits = row->plan.omits_missing, is_held_off = hold_off_collector();
    *dict = count > SMALLEST_DICT && !omits ? PyDict_Copy(row->blank) : PyDict_New();
    let_collector_on(is_held_off);
    Verdict verdict = *dict ? YES : FAILED;
    for (int i = 0; verdict == YES && i < count; i++) {
        const Field *field = &row->plan.fields[i];
        PyObject *value;
        if (UNLIKELY(omits) && field->slot != NO_SLOT && !row->slots[field->slot])
            continue;
        if (LIKELY(field->slot != NO_SLOT))
            verdict = row_value(row->slots[field->slot], numbers, &value);
        else
            value = key_of_path(path, field->path_index);
        if (value && PyDict_SetItem(*dict, PyTuple_GET_ITEM(row->names, i), value) < 0)
            verdict = FAILED;
        Py_XDECREF(value);
    }
    if (verdict != YES)
        Py_CLEAR(*dict);
    return verdict;
}
