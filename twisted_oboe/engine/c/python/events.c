/* Runs of plain server-sent events, cut apart for `input/events.py`, which reads all others.
 *
 * A plain event is whole, has at most one line of data that starts as JSON does, is not named
 * "error", has nothing in its name or its ID that JSON would escape, and no "data:" in mid-line.
 */
#include "python/functions.h"

#define MOST_NAMES_SEEN 64

typedef struct {
    const char *start;
    Py_ssize_t length;
} Text;

typedef struct {
    Text name, id, data; /* `start` is NULL for what it lacks */
    Py_ssize_t lines;
    bool has_field, is_cut;
} PlainEvent;

typedef struct {
    PyObject *names; /* a set, or None for all */
    PyObject *seen;  /* with `names`, a set of those that have come */
    PyObject *id;    /* the latest */
    PyObject *ids;   /* for each event that was taken */
    Text first_id;   /* as JSON, until there is another; NULL unless objects are wanted */
    Text later_id;
    Output data, objects, numbered;
} Run;

static bool starts(Text text, const char *prefix)
{
    return (size_t)text.length >= strlen(prefix) && !memcmp(text.start, prefix, strlen(prefix));
}

HOT bool read_field(Text line, const char *prefix, Text *value)
{
    if (!starts(line, prefix))
        return false;
    Py_ssize_t skipped = (Py_ssize_t)strlen(prefix);
    skipped += skipped < line.length && line.start[skipped] == ' ';
    *value = (Text){line.start + skipped, line.length - skipped};
    return true;
}

static bool hides_data(Text text) { return memmem(text.start, (size_t)text.length, "data:", 5); }

static bool is_word(Text text)
{
    for (Py_ssize_t i = 0; i < text.length; i++)
        if (text.start[i] < ' ' || text.start[i] > '~' || text.start[i] == '"'
            || text.start[i] == '\\' || (text.start[i] == ':' && hides_data(text)))
            return false;
    return true;
}

static bool read_line(Text line, PlainEvent *event)
{
    if (!event->data.start && read_field(line, "data:", &event->data))
        return event->data.length && memchr("{[\"-0123456789tfn", *event->data.start, 17)
               && !starts(event->data, "[D");
    if (read_field(line, "id:", &event->id))
        return is_word(event->id);
    if (!event->name.start && read_field(line, "event:", &event->name))
        return is_word(event->name) && !starts(event->name, "error");
    return starts(line, ":") && !hides_data(line);
}

/* Where the event at `p` ends, or NULL if it is not plain. */
static const char *read_event(const char *p, const char *end, bool has_returns, PlainEvent *event)
{
    for (const char *feed; (feed = memchr(p, '\n', (size_t)(end - p))); p = feed + 1) {
        Text line = {p, feed - p - (feed > p && feed[-1] == '\r')};
        event->lines++;
        if (!line.length && event->has_field)
            return feed + 1;
        bool is_split = has_returns && memchr(p, '\r', (size_t)line.length);
        if (line.length && (is_split || !read_line(line, event)))
            return NULL;
        event->has_field |= line.length > 0;
    }
    event->is_cut = !has_returns || !memchr(p, '\r', (size_t)(end - p));
    return NULL;
}

static int is_wanted(const Run *run, Text name)
{
    if (run->names == Py_None)
        return true;
    PyObject *bytes = PyBytes_FromStringAndSize(name.start, name.length);
    int wanted = bytes ? PySet_Contains(run->names, bytes) : -1;
    if (wanted >= 0 && (wanted || PySet_GET_SIZE(run->seen) < MOST_NAMES_SEEN))
        wanted = PySet_Add(run->seen, bytes) < 0 ? -1 : wanted;
    Py_XDECREF(bytes);
    return wanted;
}

static bool put(Output *out, Text text) { return output_put(out, text.start, (size_t)text.length); }

static bool put_object(Run *run, const PlainEvent *event)
{
    Output *out = &run->objects;
    const char *quote = run->later_id.start ? "\"" : "";
    return output_text(out, out->length ? "\x1e{\"event\":\"" : "{\"event\":\"")
           && (event->name.length ? put(out, event->name) : output_text(out, "message"))
           && output_text(out, "\",\"id\":") && output_text(out, quote)
           && put(out, run->later_id.start ? run->later_id : run->first_id)
           && output_text(out, quote) && output_text(out, ",\"data\":") && put(out, event->data)
           && output_text(out, "\n}");
}

static bool take(Run *run, const PlainEvent *event)
{
    if (event->id.start) {
        run->later_id = event->id;
        Py_SETREF(run->id, PyBytes_FromStringAndSize(event->id.start, event->id.length));
        if (!run->id)
            return false;
    }
    int wanted = event->data.start ? is_wanted(run, event->name) : false;
    if (wanted <= 0)
        return wanted == 0;
    return (!run->data.length || output_text(&run->data, "\x1e\n")) && put(&run->data, event->data)
           && output_text(&run->data, "\n") && (!run->first_id.start || put_object(run, event))
           && output_put(&run->numbered, &(bool){event->id.start}, 1)
           && PyList_Append(run->ids, run->id) == 0;
}

PyObject *plain_events(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Run run = {0};
    Text input;
    Py_ssize_t at, lines = 0;
    if (!PyArg_ParseTuple(arguments, "y#nOO!Oz#", &input.start, &input.length, &at, &run.names,
                          &PySet_Type, &run.seen, &run.id, &run.first_id.start,
                          &run.first_id.length))
        return NULL;
    const char *end = input.start + input.length;
    const char *p = input.start + least(at < 0 ? 0 : at, input.length);
    bool has_returns = memchr(p, '\r', (size_t)(end - p)), ok = (run.ids = PyList_New(0));
    Py_INCREF(run.id);
    PlainEvent event = {0};
    for (; ok; event = (PlainEvent){0}) {
        const char *beyond = read_event(p, end, has_returns, &event);
        if (!beyond)
            break;
        ok = take(&run, &event);
        p = beyond;
        lines += event.lines;
    }
    PyObject *data = output_finish(&run.data, ok), *objects = output_finish(&run.objects, data);
    PyObject *numbered = output_finish(&run.numbered, objects), *result = NULL;
    if (numbered)
        result = Py_BuildValue("ninOOOOO", p - input.start, event.is_cut, lines, run.id, run.ids,
                               numbered, data, objects);
    Py_XDECREF(numbered);
    Py_XDECREF(data);
    Py_XDECREF(objects);
    Py_XDECREF(run.id);
    Py_XDECREF(run.ids);
    return result;
}
