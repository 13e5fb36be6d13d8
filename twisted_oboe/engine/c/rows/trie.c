/* One walk of a record along the index, which fills all the slots of its row. */
#include "rows/row.h"

#include "text/escapes.h"

static bool link_child(Plan *plan, int number)
{
    Step *step = &plan->steps[number], *parent = &plan->steps[step->parent];
    if (!parent->by_start && !(parent->by_start = calloc(256, sizeof(int))))
        return false;
    parent->last_index = step->index > parent->last_index ? step->index : parent->last_index;
    /* With a quote in it, a key can only be spelled with escapes. */
    if (!step->key || memchr(step->key, '"', step->key_length))
        return true;
    uint8_t head[8] = {0}, mask[8] = {0};
    for (size_t i = 0; i < 8 && i <= step->key_length; i++) {
        head[i] = i < step->key_length ? step->key[i] : '"';
        mask[i] = 0xFF;
    }
    step->head = load_word(head);
    step->mask = load_word(mask);
    step->same_start = parent->by_start[head[0]];
    parent->by_start[head[0]] = number;
    return true;
}

bool plan_link(Plan *plan)
{
    for (int i = 0; i < plan->count; i++) {
        plan->steps[i].last_index = -1;
        if (plan->steps[i].parent >= 0 && !link_child(plan, i))
            return false;
    }
    return true;
}

static void predicate_free(Predicate *predicate)
{
    if (predicate) {
        predicate_free(predicate->first);
        predicate_free(predicate->second);
        free(predicate);
    }
}

void plan_free(Plan *plan)
{
    for (int i = 0; plan->steps && i < plan->count; i++)
        free(plan->steps[i].by_start);
    free(plan->steps);
    free(plan->fields);
    predicate_free(plan->predicate);
}

typedef struct {
    const Step *steps;
    const Index *index;
    Cursor text;
    Slot *slots;
    bool has_repeat;
} Walk;

static void walk_container(Walk *walk, int step, size_t at);

HOT void found(Walk *walk, int step, Cursor value)
{
    if (UNLIKELY(walk->slots[step])) {
        walk->has_repeat = true;
        memset(&walk->slots[step], 0, (size_t)(walk->steps[step].end - step) * sizeof(Slot));
    }
    walk->slots[step] = value;
    if (walk->steps[step].by_start && is_opener(*value))
        walk_container(walk, step, (size_t)(value - walk->text));
}

/* Of a key whose head is the step's. Its quote ends the comparison before the text does. */
HOT bool has_tail(const Step *step, Cursor key)
{
    for (size_t i = 8; i < step->key_length; i++)
        if (key[i] != step->key[i])
            return false;
    return step->key_length < 8 || key[step->key_length] == '"';
}

static void at_any_key(Walk *walk, int parent, Cursor key)
{
    unsigned flags = 0;
    Cursor quote = skip_string_body(key, &flags);
    for (int i = parent + 1; i < walk->steps[parent].end; i = walk->steps[i].end)
        if (walk->steps[i].key && spells(key, quote, walk->steps[i].key, walk->steps[i].key_length))
            found(walk, i, skip_colon(quote));
}

HOT void walk_object(Walk *walk, int parent, size_t at)
{
    const Index *index = walk->index;
    const int *by_start = walk->steps[parent].by_start;
    Structurals from = structurals_from(index, at + 1);
    for (;;) {
        Cursor p = walk->text + (at = next_structural(index, &from));
        if (*p != '"') {
            if (*p == '}')
                return;
            from = structurals_from(index, index->closers[at] + 1U);
        } else if (UNLIKELY(index->has_escaped_key)) {
            at_any_key(walk, parent, p + 1);
        } else {
            for (int i = by_start[p[1]]; i; i = walk->steps[i].same_start) {
                const Step *step = &walk->steps[i];
                if ((load_word(p + 1) & step->mask) == step->head && has_tail(step, p + 1))
                    found(walk, i, skip_colon(p + 1 + step->key_length));
            }
        }
    }
}

static void walk_array(Walk *walk, int parent, size_t at)
{
    const Step *steps = walk->steps;
    Structurals from = structurals_from(walk->index, at + 1);
    for (int64_t element = 0; element <= steps[parent].last_index; element++) {
        Cursor value = skip_blanks(walk->text + at + 1);
        if (*value == ']')
            return;
        for (int i = parent + 1; i < steps[parent].end; i = steps[i].end)
            if (steps[i].index == element)
                found(walk, i, value);
        if (is_opener(*value))
            jump(walk->index, (size_t)(value - walk->text), &from);
        if (walk->text[at = next_structural(walk->index, &from)] == ']')
            return;
    }
}

static void walk_container(Walk *walk, int step, size_t at)
{
    if (walk->text[at] == '{')
        walk_object(walk, step, at);
    else
        walk_array(walk, step, at);
}

bool row_fill_from(const Plan *plan, int root, const Index *index, Cursor text, size_t at,
                   Slot *slots)
{
    Walk walk = {plan->steps, index, text, slots, false};
    int end = plan->steps[root].end;
    for (int i = root + 1; i < end; i++)
        ((volatile Slot *)slots)[i] = NULL; /* too few for a call of memset to pay */
    slots[root] = text + at;
    if (root + 1 < end && is_opener(text[at]))
        walk_container(&walk, root, at);
    return !walk.has_repeat;
}
