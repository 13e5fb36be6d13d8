/* Top-level objects that may be a server's error; see `Suspicion` in `contract.py`. */
#include "parse/engine.h"

#define LONGEST_SUSPECT (1 << 20)

static bool is_in_question(const Engine *e, int64_t start, Cursor end)
{
    bool is_unmatched = e->matched_in != e->frames->index;
    return e->suspicion + is_unmatched >= SUSPECT_ALL && start >= e->base.offset
           && offset_of(e, end) - start <= LONGEST_SUSPECT;
}

int64_t suspects_keep_from(const Engine *e)
{
    const Frame *root = e->frames + 1;
    bool keeps = e->frame >= root && root->is_object && is_in_question(e, root->start, e->end);
    return keeps ? root->start : NOWHERE;
}

static bool names_an_error(Cursor p, Cursor end)
{
    static const char word[] = "\"error\"";
    while ((p = memmem(p, (size_t)(end - p), word, strlen(word)))) {
        p = skip_blanks(p + strlen(word));
        if (*p != ':' || !memchr("nf", *skip_blanks(p + 1), 2))
            return true;
    }
    return false;
}

bool suspects_consider(Engine *e, int64_t start, Cursor end)
{
    if (!is_in_question(e, start, end) || !names_an_error(cursor_at(e, start), end))
        return true;
    PyObject *is_matched = e->matched_in == e->frames->index ? Py_True : Py_False;
    PyObject *suspect = Py_BuildValue("LOy#", (long long)e->frames->index, is_matched,
                                      cursor_at(e, start), (Py_ssize_t)(offset_of(e, end) - start));
    bool ok = suspect && PyList_Append(e->suspects, suspect) == 0;
    Py_XDECREF(suspect);
    return ok;
}
