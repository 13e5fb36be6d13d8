/* Whole values, built in one go. It is the grammar's work without its frames, and gives up at a
 * doubt. */
#include "sinks/values.h"

#include "text/characters.h"
#include "text/numbers.h"

#define DEEPEST 200 /* for the C stack */
#define GATHERED 32

static PyObject *by_python(PyObject *parse, Cursor start, Cursor end)
{
    PyObject *text = make_string(start, end, 0);
    if (!text)
        return NULL;
    PyObject *number = PyObject_CallOneArg(parse, text);
    Py_DECREF(text);
    return number;
}

HOT PyObject *float_of(const Numbers *numbers, Cursor start, Cursor end)
{
    if (UNLIKELY(numbers->parse_float))
        return by_python(numbers->parse_float, start, end);
    if (UNLIKELY(numbers->keeps_float_text))
        return PyBytes_FromStringAndSize((const char *)start, end - start);
    return PyFloat_FromDouble(read_float(start, end));
}

HOT PyObject *integer_of(const Numbers *numbers, Cursor start, Cursor end)
{
    int64_t value;
    if (LIKELY(!numbers->parse_int && read_integer(start, end, &value)))
        return PyLong_FromLongLong(value);
    return by_python(numbers->parse_int ? numbers->parse_int : (PyObject *)&PyLong_Type, start,
                     end);
}

PyObject *make_float(const Numbers *numbers, Cursor start, Cursor end)
{
    return float_of(numbers, start, end);
}

PyObject *make_integer(const Numbers *numbers, Cursor start, Cursor end)
{
    return integer_of(numbers, start, end);
}

static PyObject *build_container(const Numbers *numbers, Cursor *cursor, int64_t depth);

HOT PyObject *build_word(Cursor *p, const char *word, PyObject *value)
{
    if (UNLIKELY(memcmp(*p, word, strlen(word))))
        return NULL;
    *p += strlen(word);
    return Py_NewRef(value);
}

HOT PyObject *build(const Numbers *numbers, Cursor *cursor, int64_t depth)
{
    Cursor p = *cursor;
    if (*p == '"') {
        PyObject *text = build_string(p + 1, &p);
        *cursor = p + 1;
        return text;
    }
    if (*p <= '9') {
        Plain plain = {0};
        if (LIKELY(numbers->are_plain
                   && read_plain_number(cursor, &plain, !numbers->keeps_float_text)))
            return plain.is_float ? PyFloat_FromDouble(plain.real)
                                  : PyLong_FromLongLong(plain.integer);
        bool is_float = false;
        Cursor end = *cursor = skip_number(p, &is_float);
        /* The grammar has the fault for an integer that Python does not convert. */
        if (UNLIKELY(end == p || !is_digit(end[-1]) || end - p > least(numbers->max_length, 640)))
            return NULL;
        return is_float ? float_of(numbers, p, end) : integer_of(numbers, p, end);
    }
    switch (*p) {
    case '{': case '[': return build_container(numbers, cursor, depth);
    case 't': return build_word(cursor, "true", Py_True);
    case 'f': return build_word(cursor, "false", Py_False);
    default: return build_word(cursor, "null", Py_None);
    }
}

HOT bool add_member(const Numbers *numbers, Cursor *cursor, int64_t depth, PyObject *object)
{
    Cursor p = *cursor;
    unsigned flags = 0;
    Cursor quote = *p == '"' ? skip_string_body(p + 1, &flags) : p;
    Cursor colon = *quote == '"' ? skip_blanks(quote + 1) : NULL;
    if (UNLIKELY(!colon || *colon != ':'))
        return false;
    *cursor = skip_blanks(colon + 1);
    PyObject *key = make_key(p + 1, quote, flags),
             *value = key ? build(numbers, cursor, depth) : NULL;
    bool ok = value && PyDict_SetItem(object, key, value) == 0;
    Py_XDECREF(key);
    Py_XDECREF(value);
    return ok;
}

HOT PyObject *build_object(const Numbers *numbers, Cursor *cursor, int64_t depth)
{
    PyObject *object = PyDict_New();
    Cursor p = skip_blanks(*cursor + 1);
    if (object && *p != '}') {
        bool ok;
        while ((ok = add_member(numbers, &p, depth, object)) && *(p = skip_blanks(p)) == ',')
            p = skip_blanks(p + 1);
        if (!ok || *p != '}')
            Py_CLEAR(object);
    }
    *cursor = p + 1;
    return object;
}

/* Takes over the elements. A short list is made at its very size. */
HOT PyObject *extended(PyObject *list, PyObject **elements, Py_ssize_t count, bool ok)
{
    PyObject *more = ok ? PyList_New(count) : NULL;
    for (Py_ssize_t i = 0; i < count; i++) {
        if (more)
            PyList_SET_ITEM(more, i, elements[i]);
        else
            Py_DECREF(elements[i]);
    }
    if (!list)
        return more;
    if (!more || PyList_SetSlice(list, PY_SSIZE_T_MAX, PY_SSIZE_T_MAX, more) < 0)
        Py_CLEAR(list);
    Py_XDECREF(more);
    return list;
}

HOT PyObject *build_array(const Numbers *numbers, Cursor *cursor, int64_t depth)
{
    PyObject *list = NULL, *elements[GATHERED];
    Py_ssize_t count = 0;
    Cursor p = skip_blanks(*cursor + 1);
    bool ok = true;
    for (bool is_due = *p != ']'; is_due && (ok = (elements[count] = build(numbers, &p, depth)));) {
        is_due = *(p = skip_blanks(p)) == ',';
        p = is_due ? skip_blanks(p + 1) : p;
        if (++count == GATHERED) {
            if (!(list = extended(list, elements, count, true)))
                return NULL;
            count = 0;
        }
    }
    *cursor = p + 1;
    return extended(list, elements, count, ok && *p == ']');
}

static PyObject *build_container(const Numbers *numbers, Cursor *cursor, int64_t depth)
{
    if (UNLIKELY(depth <= 0))
        return NULL;
    if (**cursor == '{')
        return build_object(numbers, cursor, depth - 1);
    return build_array(numbers, cursor, depth - 1);
}

PyObject *build_value(const Numbers *numbers, Cursor *p, int64_t depth)
{
    if (!is_opener(**p))
        return build(numbers, p, 0);
    bool is_held_off = !numbers->parse_float && !numbers->parse_int && hold_off_collector();
    PyObject *value = build_container(numbers, p, least(depth, DEEPEST));
    let_collector_on(is_held_off);
    return value;
}
