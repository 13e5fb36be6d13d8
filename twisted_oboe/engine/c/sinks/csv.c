/* A block of rows, as lines of CSV or TSV: a short cut of `tables/text.py`. */
#include "sinks/json.h"
#include "sinks/layout.h"

typedef struct {
    const Layout *layout;
    Cursor *values; /* for each node, its value in the current row */
    Cursor end;
    Key key;
    JSONWriter json;
    Output cell;
    uint8_t separator;
    bool guards;
    int64_t guarded;
} Writer;

/* The value's end, or NULL if it does not fit. */
static Cursor find_cells(Writer *w, int number, Cursor p)
{
    const Node *node = number == NO_NODE ? NULL : &w->layout->nodes[number];
    if (!node || (w->values[number] && node->form != AS_NOTHING))
        return NULL;
    w->values[number] = p;
    if (node->form != AS_OBJECT || *p == 'n')
        return end_of_value(p);
    if (*p != '{' || (!node->members.count && node->other != NO_NODE))
        return find_cells(w, node->other, p);
    p = skip_blanks(p + 1);
    for (int at = -1; *p == '"'; p = next_child(p)) {
        if ((at = members_find(&node->members, at + 1, &p, w->end, &w->key)) != NO_MEMBER)
            p = find_cells(w, node->members.each[at].number, p);
        else
            p = w->layout->skips_other_keys && !w->key.lacks_memory ? end_of_value(p) : NULL;
        if (!p)
            return NULL;
    }
    return p + 1;
}

/* Formulas */

/* Of a cell, in which a backslash stands for itself. */
HOT uint32_t next_code(Cursor *p) { return **p < 0x80 ? *(*p)++ : read_character(p, *p + 4); }

static bool is_space(uint32_t code)
{
    if (code < 0x80)
        return (code >= '\t' && code <= '\r') || (code >= 0x1C && code <= ' ');
    return code == 0x85 || code == 0xA0 || code == 0x1680 || (code >= 0x2000 && code <= 0x200A)
           || code == 0x2028 || code == 0x2029 || code == 0x202F || code == 0x205F
           || code == 0x3000;
}

static bool starts_formula(uint32_t code)
{
    code -= code > 0xFF00 ? 0xFEE0 : 0; /* the full-width forms */
    return code == '=' || code == '+' || code == '-' || code == '@';
}

static bool is_plain_number(Cursor p, Cursor end)
{
    Cursor first = p + (*p == '-');
    if (*(p = skip_digits(first)) == '.' && p < end && is_digit(p[1]))
        p = skip_digits(p + 1);
    if (p > first && (*p | 0x20) == 'e' && is_digit(p[1 + (p[1] == '-' || p[1] == '+')]))
        p = skip_digits(p + 2);
    return p > first && p == end;
}

static bool begins_like_formula(Cursor p, Cursor end)
{
    uint32_t code = ' ';
    if (*p == '\t' || *p == '\r')
        return true;
    for (Cursor at = p; at < end && is_space(code);)
        code = next_code(&at);
    return starts_formula(code) && !is_plain_number(p, end);
}

/* Cells */

enum { NEEDS_QUOTES = 1, MAY_SPLIT = 2 };

HOT unsigned oddities(Cursor p, Cursor end, uint8_t separator)
{
    uint8_t breaks = 0, quoted = 0, semicolons = 0;
    for (; p < end; p++) {
        breaks |= (*p == '\n') | (*p == '\r');
        quoted |= (*p == '"') | (*p == separator);
        semicolons |= *p == ';';
    }
    return (unsigned)((breaks | quoted) * NEEDS_QUOTES | (breaks | semicolons) * MAY_SPLIT);
}

/* Write the cell that ends the output again, with its quotes and its guards. */
static bool rewrite_cell(Writer *w, Output *out, size_t start, unsigned odd, bool is_guarded)
{
    w->cell.length = 0;
    if (!output_put(&w->cell, out->data + start, out->length - start))
        return false;
    out->length = start;
    uint8_t *to = output_room(out, 2 * w->cell.length + 3);
    if (!to)
        return false;
    if (odd & NEEDS_QUOTES)
        *to++ = '"';
    if (is_guarded)
        *to++ = '\'';
    bool is_at_split = false;
    for (Cursor p = w->cell.data, end = p + w->cell.length; p < end; *to++ = *p++) {
        if (UNLIKELY(is_at_split) && !is_continuation(*p)) {
            uint32_t code = next_code(&(Cursor){p});
            if (starts_formula(code))
                *to++ = '\'', is_guarded = true;
            is_at_split = code == '"' || is_space(code);
        }
        is_at_split |= w->guards && (*p == ';' || *p == '\n' || *p == '\r');
        if (*p == '"')
            *to++ = '"';
    }
    if (odd & NEEDS_QUOTES)
        *to++ = '"';
    out->length = (size_t)(to - out->data);
    w->guarded += is_guarded;
    return true;
}

HOT bool write_cell(Writer *w, Cursor value, Output *out)
{
    size_t start = out->length;
    if (!value || *value == 'n')
        return true;
    if (!json_write_bare(&w->json, value, out))
        return false;
    if (*value != '"' && !is_opener(*value))
        return true;
    Cursor p = out->data + start, end = memset(out->data + out->length, 0, 16);
    unsigned odd = oddities(p, end, w->separator);
    bool is_guarded = w->guards && *value == '"' && !is_letter(*p) && begins_like_formula(p, end);
    return !(odd || is_guarded) || rewrite_cell(w, out, start, odd, is_guarded);
}

HOT bool write_row(Writer *w, Output *out)
{
    const Node *root = w->layout->nodes;
    size_t start = out->length;
    for (int i = 0; i < root->child_count; i++)
        if ((i && !output_byte(out, w->separator))
            || !write_cell(w, w->values[root->children[i]], out))
            return false;
    /* An empty line would be read as no row at all. */
    return (out->length > start || output_text(out, "\"\"")) && output_byte(out, '\n');
}

void csv_write(const Layout *layout, Cursor p, Cursor end, uint8_t separator, int64_t *guarded,
               Progress *progress, Output *out)
{
    size_t size = (size_t)layout->count * sizeof(Cursor);
    Writer w = {layout, malloc(size), end, .separator = separator, .guards = guarded};
    for (*progress = (Progress){.end = p, .is_stuck = !w.values}; w.values && p < end;) {
        size_t start = out->length;
        memset(w.values, 0, size);
        if ((progress->is_stuck = !(p = find_cells(&w, 0, p)) || !write_row(&w, out))) {
            out->length = start;
            break;
        }
        progress->end = ++p;
        progress->rows++;
        if (guarded)
            *guarded = w.guarded;
        if (out->length > MOST_TEXT)
            break;
    }
    free(w.values);
    free(w.cell.data);
    free(w.key.spelled.data);
    json_writer_free(&w.json);
}
