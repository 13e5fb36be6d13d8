#include "rows/lines.h"

#include "text/checked.h"

#define MOST_GROWTH (16 << 20) /* outer fields can make rows far longer than their lines */

typedef struct {
    const LinesQuery *query;
    LinesRead *read;
    Index index;
    Cursor text; /* of the index: the window itself, or its copy */
    uint8_t copy[WINDOW + PADDING];
    Cursor top, objects[LONGEST_ROUTE]; /* around the current record, the outermost first */
    int object_count;
    Slot slots[];
} Reader;

HOT Cursor end_by_index(const Index *index, Cursor text, Cursor p)
{
    return index && is_opener(*p) ? text + index->closers[p - text] + 1 : end_of_value(p);
}

HOT bool write_fields(const Plan *plan, const Slot *slots, const Index *index, Cursor text,
                      Output *out)
{
    size_t start = out->length;
    for (const Field *field = plan->fields; field < plan->fields + plan->field_count; field++) {
        Slot slot = slots[field->slot];
        if (!slot && plan->omits_missing)
            continue;
        if (!output_span(out, field->label, field->label + field->label_length)
            || !(slot ? output_span(out, slot, end_by_index(index, text, slot))
                      : output_text(out, "null")))
            return false;
    }
    if (!output_text(out, out->length > start ? "}" : ",}"))
        return false;
    out->data[start] = '{';
    return true;
}

bool row_write(const Plan *plan, const Slot *slots, Output *out)
{
    return write_fields(plan, slots, NULL, NULL, out);
}

/* False means a doubt, here and below. */
static bool fill_outer(Reader *r, Cursor record)
{
    const Plan *plan = r->query->plan;
    for (int root = 0; root < plan->record; root = plan->steps[root].end) {
        int level = plan->steps[root].level, left = r->object_count - level;
        Cursor start = level == TOP_LEVEL ? r->top : left >= 0 ? r->objects[left] : NULL;
        if (!start)
            memset(r->slots + root, 0, (size_t)(plan->steps[root].end - root) * sizeof(Slot));
        else if (start != r->slots[root]
                 && !row_fill_from(plan, root, &r->index, r->text, (size_t)(start - r->text),
                                   r->slots))
            return false;
    }
    for (int step = 0; step < plan->record; step++) {
        Slot slot = plan->steps[step].is_asked ? r->slots[step] : NULL;
        if (slot && is_opener(*slot) && slot <= record
            && record < end_by_index(&r->index, r->text, slot))
            return false; /* It contains the match. */
    }
    return true;
}

HOT bool read_record(Reader *r, Cursor record)
{
    const LinesQuery *query = r->query;
    const Plan *plan = query->plan;
    row_fill(plan, &r->index, r->text, (size_t)(record - r->text), r->slots);
    if (UNLIKELY(plan->record) && !fill_outer(r, record))
        return false;
    Verdict verdict = plan->predicate ? predicate_holds(plan->predicate, r->slots) : YES;
    if (verdict != YES)
        return verdict == NO;
    r->read->rows++;
    if (query->only_counts)
        return true;
    Output *out = &r->read->text;
    bool is_whole = !plan->field_count || (query->spares_others && *record != '{');
    return (is_whole ? output_span(out, record, end_by_index(&r->index, r->text, record))
                     : write_fields(plan, r->slots, &r->index, r->text, out))
           && output_byte(out, '\n') && out->length < MOST_GROWTH;
}

static bool follow(Reader *r, Cursor p, int turns);

static bool follow_members(Reader *r, Cursor p, int turns)
{
    const Turn *turn = &r->query->route[turns];
    bool is_any = !turn->key && turn->index < 0, has_escape, ok = true;
    r->objects[r->object_count++] = p;
    for (p = skip_blanks(p + 1); ok && *p == '"';) {
        Cursor quote = closing_quote(p + 1, &has_escape), value = skip_colon(quote);
        if (is_any || (turn->key && spells(p + 1, quote, turn->key, turn->key_length)))
            ok = follow(r, value, turns + 1);
        p = next_child(end_by_index(&r->index, r->text, value));
    }
    r->object_count--;
    return ok;
}

static bool follow_elements(Reader *r, Cursor p, int turns)
{
    const Turn *turn = &r->query->route[turns];
    bool is_any = !turn->key && turn->index < 0;
    p = skip_blanks(p + 1);
    for (int64_t index = 0; *p != ']' && (is_any || index <= turn->index); index++) {
        if ((is_any || index == turn->index) && !follow(r, p, turns + 1))
            return false;
        p = next_child(end_by_index(&r->index, r->text, p));
    }
    return true;
}

static bool follow(Reader *r, Cursor p, int turns)
{
    if (turns == r->query->turns)
        return read_record(r, p);
    return *p == '{' ? follow_members(r, p, turns) : *p != '[' || follow_elements(r, p, turns);
}

HOT size_t after_blanks(Cursor text, size_t at, size_t length)
{
    while (at < length && (text[at] == ' ' || text[at] == '\r' || text[at] == '\t'))
        at++;
    return at;
}

/* The length of the line at `at` with its break, or 0. */
HOT size_t read_line(Reader *r, size_t at)
{
    const Index *index = &r->index;
    size_t start = after_blanks(r->text, at, index->length), end = start;
    bool has_value = start < index->length && is_opener(r->text[start]);
    if (has_value)
        end = after_blanks(r->text, index->closers[start] + 1U, index->length);
    if (end >= index->length || r->text[end] != '\n')
        return 0;
    LinesRead *read = r->read;
    size_t written = read->text.length;
    int64_t rows = read->rows;
    if (has_value && !follow(r, r->top = r->text + start, 0)) {
        read->text.length = written;
        read->rows = rows;
        return 0;
    }
    read->values += has_value;
    return end + 1 - at;
}

/* The length of the lines that were read from one window. */
static size_t read_window(Reader *r, Cursor p, size_t left)
{
    size_t length = (size_t)least((int64_t)left, WINDOW), at = 0;
    r->text = p;
    if (left < WINDOW + PADDING) {
        r->text = memcpy(r->copy, p, length);
        memset(r->copy + length, 0, PADDING);
    }
    index_make(&r->index, r->text, length, &(Outset){.max_depth = r->query->max_depth});
    memset(r->slots, 0, (size_t)r->query->plan->count * sizeof(Slot));
    for (size_t line; (line = read_line(r, at));)
        at += line;
    r->read->lines += count_bytes(p, p + at, 0xFF, '\n');
    return at;
}

void lines_read(const LinesQuery *query, Cursor text, size_t length, LinesRead *read)
{
    Reader *r = malloc(sizeof *r + (size_t)query->plan->count * sizeof(Slot));
    if (!r)
        return;
    r->query = query;
    r->read = read;
    r->object_count = 0;
    for (size_t more = 1; more && read->length < length; read->length += more)
        more = read_window(r, text + read->length, length - read->length);
    free(r);
}
