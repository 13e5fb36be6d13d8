/* A block of rows, read into columns: a short cut of `tables/columns.py`. */
#include <math.h>

#include "sinks/column.h"
#include "sinks/json.h"
#include "text/numbers.h"

#define MOST_CELLS (1 << 20) /* of a batch; a null takes room too */

typedef struct {
    const Layout *layout;
    Column *columns;
    Cursor end;
    int64_t cells;
    Key key;
    JSONWriter json;
} Filler;

HOT uint64_t bits_of(const Node *node, double real)
{
    union { double real; uint64_t bits; } wide = {real};
    union { float real; uint32_t bits; } narrow = {node->bits == 32 ? (float)real : 0};
    return node->bits == 32 ? narrow.bits : wide.bits;
}

/* Each of these gives the end of the value, or NULL if it does not fit. */

static Cursor read_odd_float(const Node *node, Cursor p, uint64_t *value)
{
    bool is_float = false;
    int64_t integer;
    if (is_constant(p)) {
        *value = bits_of(node, *p == 'N' ? NAN : *p == '-' ? -INFINITY : INFINITY);
        return end_of_bare(p);
    }
    Cursor end = skip_number(p, &is_float);
    if (end == p || !(is_float || read_integer(p, end, &integer)))
        return NULL;
    double real = is_float ? read_float(p, end) : (double)integer;
    if (!is_float && !fits_mantissa(integer, node->bits == 32 ? 24 : 53))
        return NULL;
    if (fabs(real) > (node->bits == 32 ? __FLT_MAX__ : __DBL_MAX__))
        return NULL;
    *value = bits_of(node, real);
    return end;
}

HOT Cursor read_real(const Node *node, Cursor p, uint64_t *value)
{
    Plain plain = {0};
    Cursor end = p;
    if (LIKELY(node->bits == 64 && read_plain_number(&end, &plain, true)
               && (plain.is_float || end - p <= 15))) {
        *value = bits_of(node, plain.is_float ? plain.real : (double)plain.integer);
        return end;
    }
    return read_odd_float(node, p, value);
}

/* Zeros may follow a point, as that changes no value. */
HOT Cursor read_whole(const Node *node, Cursor p, uint64_t *value)
{
    bool is_negative = *p == '-';
    uint64_t size = 0;
    Cursor first = p + is_negative, end = read_digits(first, &size);
    if (UNLIKELY((size_t)(end - first - 1) >= 19)
        && (end - first != 20 || memcmp(first, "18446744073709551615", 20) > 0))
        return NULL;
    if (UNLIKELY(*end == '.'))
        while (*++end == '0') {}
    uint64_t most = ~0ULL >> (64 - node->bits);
    most = node->form == AS_SIGNED ? most / 2 + is_negative : is_negative ? 0 : most;
    *value = is_negative ? 0 - size : size;
    return size > most || is_digit(*end) || (*end | 0x20) == 'e' ? NULL : end;
}

HOT Cursor read_string(Output *data, Cursor p)
{
    bool has_surrogate = false;
    if (UNLIKELY(*p != '"')) {
        Cursor end = *p < 'Z' ? end_of_bare(p) : NULL;
        p += end == p + 2 && p[0] == '-' && p[1] == '0';
        return end && output_span(data, p, end) ? end : NULL;
    }
    Cursor quote = output_string(data, p + 1, &has_surrogate);
    return quote && !has_surrogate ? quote + 1 : NULL;
}

static Cursor fill_list(Filler *f, int number, int64_t at, Cursor p);
static Cursor fill_object(Filler *f, int number, int64_t at, Cursor p);

HOT Cursor fill(Filler *f, int number, int64_t at, Cursor p)
{
    const Node *node = &f->layout->nodes[number];
    Column *column = &f->columns[number];
    if (UNLIKELY(at >= column->capacity) && !column_grow(node, column, 2 * at + 56))
        return NULL;
    if (UNLIKELY(column->marks[at]))
        return NULL;
    if (*p == 'n') {
        column->marks[at] = HAS_NULL;
        return p + 4;
    }
    column->marks[at] = HAS_VALUE;
    switch (node->form) {
    case AS_STRING: p = read_string(&column->data, p); break;
    case AS_JSON: p = json_write(&f->json, p, &column->data); break;
    case AS_SIGNED: case AS_UNSIGNED: return read_whole(node, p, &column->values[at]);
    case AS_FLOAT: return read_real(node, p, &column->values[at]);
    case AS_BOOL:
        column->values[at] = *p == 't';
        return *p == 't' ? p + 4 : *p == 'f' ? p + 5 : NULL;
    case AS_LIST: return *p == '[' ? fill_list(f, number, at, p) : NULL;
    case AS_OBJECT: return fill_object(f, number, at, p);
    default: return NULL;
    }
    column->values[at] = column->data.length;
    return LIKELY(column->data.length <= INT32_MAX) ? p : NULL;
}

HOT bool has_value(const Filler *f, int number, int64_t at)
{
    return at < f->columns[number].capacity && f->columns[number].marks[at] == HAS_VALUE;
}

static bool has_required(const Filler *f, const Node *node, int64_t at)
{
    for (int i = 0; i < node->child_count; i++)
        if (f->layout->nodes[node->children[i]].is_required && !has_value(f, node->children[i], at))
            return false;
    return true;
}

static Cursor fill_list(Filler *f, int number, int64_t at, Cursor p)
{
    const Node *node = &f->layout->nodes[number];
    Column *column = &f->columns[number];
    int64_t first = (int64_t)column->data.length, count = first;
    for (p = skip_blanks(p + 1); *p != ']'; p = next_child(p), count++)
        if (UNLIKELY(!(p = fill(f, node->other, count, p)))
            || UNLIKELY(node->has_required && !has_required(f, node, count)))
            return NULL;
    f->cells += (count - first) * f->layout->nodes[node->other].width;
    column->values[at] = column->data.length = (size_t)count;
    return count <= INT32_MAX ? p + 1 : NULL;
}

static __attribute__((noinline)) Cursor fill_other(Filler *f, int number, int64_t at, Cursor p)
{
    return number == NO_NODE ? NULL : fill(f, number, at, p);
}

static Cursor fill_object(Filler *f, int number, int64_t at, Cursor p)
{
    const Node *node = &f->layout->nodes[number];
    const Members *members = &node->members;
    if (UNLIKELY(*p != '{' || (!members->count && node->other != NO_NODE)))
        return fill_other(f, node->other, at, p);
    p = skip_blanks(p + 1);
    for (int guess = 0; *p == '"'; p = next_child(p)) {
        int found = members_find(members, guess, &p, f->end, &f->key);
        if (LIKELY(found != NO_MEMBER)) {
            p = fill(f, members->each[found].number, at, p);
            guess = found + 1;
        } else {
            p = f->layout->skips_other_keys && !f->key.lacks_memory ? end_of_value(p) : NULL;
        }
        if (UNLIKELY(!p))
            return NULL;
    }
    return UNLIKELY(node->has_required) && !has_required(f, node, at) ? NULL : p + 1;
}

bool columns_fill(const Layout *layout, Cursor p, Cursor end, Progress *progress,
                  struct ArrowArray *batch)
{
    Filler f = {layout, calloc((size_t)layout->count, sizeof(Column)), .end = end};
    const Node *root = layout->nodes;
    if (!f.columns)
        return false;
    for (*progress = (Progress){.end = p}; p < end && f.cells < MOST_CELLS;
         f.cells += root->width) {
        p = fill_other(&f, 0, progress->rows, p);
        if ((progress->is_stuck =
                 !p || (root->has_required && !has_required(&f, root, progress->rows))))
            break;
        progress->end = ++p;
        progress->rows++;
    }
    bool ok = column_export(layout, f.columns, 0, progress->rows, batch);
    for (Column *column = f.columns; column < f.columns + layout->count; column++) {
        free(column->marks);
        free(column->values);
        free(column->data.data);
    }
    free(f.columns);
    free(f.key.spelled.data);
    json_writer_free(&f.json);
    return ok;
}
