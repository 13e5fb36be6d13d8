/* Filters, decided on a row's text. They must agree with `patterns/comparison.py`. */
#include "rows/row.h"

#include "text/escapes.h"
#include "text/numbers.h"

typedef enum { BELOW, SAME, ABOVE, APART, UNKNOWN } Order;

#define ORDER(a, b) ((a) < (b) ? BELOW : (a) == (b) ? SAME : ABOVE)
#define EXACT_IN_A_FLOAT (INT64_C(1) << 53)

HOT void read_value(Slot p, Value *value)
{
    bool is_float = false;
    value->kind = MISSING;
    if (!p)
        return;
    if (*p == '"') {
        value->flags = 0;
        value->end = skip_string_body(value->start = p + 1, &value->flags);
        value->kind = *value->end == '"' ? TEXT : ODD;
    } else if (*p > '9' || p[1] == 'I') {
        value->kind = is_opener(*p) ? CONTAINER : *p == 't' ? TRUE_VALUE : *p == 'f' ? FALSE_VALUE
                      : *p == 'n' ? NULL_VALUE : ODD;
    } else {
        Cursor end = skip_number(p, &is_float);
        value->real = is_float ? read_float(p, end) : 0;
        value->kind = is_float ? FLOAT : read_integer(p, end, &value->integer) ? INTEGER : ODD;
    }
}

Value value_of(Slot slot)
{
    Value value = {0};
    read_value(slot, &value);
    return value;
}

/* -1 if it has what only `lenient` allows. */
static int64_t count_elements(Cursor p)
{
    int64_t commas = 0, depth = 0;
    if (*skip_blanks(p + 1) == ']')
        return 0;
    for (unsigned flags = 0;; p++) {
        if (*p == '"' && *(p = skip_string_body(p + 1, &flags)) != '"')
            return -1;
        if (*p == '/' || (*p == ',' && depth == 1 && *skip_blanks(p + 1) == ']'))
            return -1;
        commas += *p == ',' && depth == 1;
        depth += is_opener(*p) - ((*p | 0x20) == '}');
        if (!depth)
            return commas + 1;
    }
}

/* An object's keys may be repeated, so it is left to Python. */
static void read_length(Slot p, Value *value)
{
    read_value(p, value);
    if (value->kind == TEXT) {
        value->integer = value->flags ? 0 : value->end - value->start;
        for (p = value->start; value->flags && p < value->end; value->integer++)
            read_character(&p, value->end);
        value->kind = INTEGER;
    } else if (value->kind == CONTAINER) {
        value->kind = *p == '[' && (value->integer = count_elements(p)) >= 0 ? INTEGER : ODD;
    } else if (value->kind != ODD) {
        value->kind = MISSING;
    }
}

HOT const Value *read_operand(const Operand *operand, const Slot *slots, Value *room)
{
    if (operand->source == OF_CONSTANT)
        return &operand->constant;
    if (operand->source == OF_SLOT)
        read_value(slots[operand->slot], room);
    else
        read_length(slots[operand->slot], room);
    return room;
}

/* UTF-8 sorts as its characters do. */
static Order order_of_texts(const Value *a, const Value *b)
{
    Cursor p = a->start, q = b->start;
    if (!((a->flags | b->flags) & HAS_ESCAPE)) {
        int sign = memcmp(p, q, (size_t)least(a->end - p, b->end - q));
        return sign ? ORDER(sign, 0) : ORDER(a->end - p, b->end - q);
    }
    while (p < a->end && q < b->end) {
        uint32_t one = read_character(&p, a->end), other = read_character(&q, b->end);
        if (one != other)
            return ORDER(one, other);
    }
    return ORDER(a->end - p, b->end - q);
}

HOT bool is_number(const Value *value) { return INTEGER <= value->kind && value->kind <= LITERAL; }

HOT Order order_of_numbers(const Value *a, const Value *b)
{
    if (a->kind != FLOAT && b->kind != FLOAT) {
        if (a->kind == LITERAL && b->kind == LITERAL)
            return UNKNOWN;
        if (a->integer != b->integer)
            return ORDER(a->integer, b->integer);
        return ORDER(a->kind == LITERAL && a->has_fraction, b->kind == LITERAL && b->has_fraction);
    }
    const Value *whole = a->kind == INTEGER ? a : b->kind == INTEGER ? b : NULL;
    if (whole && (whole->integer > EXACT_IN_A_FLOAT || whole->integer < -EXACT_IN_A_FLOAT))
        return UNKNOWN;
    double one = a == whole ? (double)a->integer : a->real,
           other = b == whole ? (double)b->integer : b->real;
    return ORDER(one, other);
}

HOT Order order_of(const Value *a, const Value *b)
{
    if (is_number(a) && is_number(b))
        return order_of_numbers(a, b);
    if (a->kind == ODD || b->kind == ODD)
        return UNKNOWN;
    if (a->kind != b->kind)
        return APART;
    return a->kind == TEXT ? order_of_texts(a, b) : a->kind == CONTAINER ? UNKNOWN : SAME;
}

Verdict predicate_holds(const Predicate *predicate, const Slot *slots)
{
    if (predicate->kind <= OR) {
        Verdict first = predicate_holds(predicate->first, slots), settling = predicate->kind == OR;
        if (predicate->kind == NOT)
            return first == UNSURE ? UNSURE : !first;
        Verdict second = first == settling ? first : predicate_holds(predicate->second, slots);
        return first == UNSURE && second != settling ? UNSURE : second;
    }
    if (predicate->kind == EXISTS || predicate->kind == OTHER)
        return predicate->kind == OTHER ? UNSURE : slots[predicate->left.slot] != NULL;
    Value left, right;
    Order order = order_of(read_operand(&predicate->left, slots, &left),
                           read_operand(&predicate->right, slots, &right));
    if (order == UNKNOWN)
        return UNSURE;
    return (order == BELOW && predicate->kind != EQUAL)
           || (order == SAME && predicate->kind != LESS);
}
