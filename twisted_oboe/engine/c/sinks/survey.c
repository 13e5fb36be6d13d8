#include "sinks/survey.h"

#include <math.h>

#include "text/numbers.h"

#define OF_ROWS (SAW_NULL | SAW_OBJECT | SAW_TOO_MANY_KEYS)

/* Its number, or -1. */
static int add_place(Survey *s)
{
    if (s->count == s->capacity) {
        Place **places = realloc(s->places, (size_t)(2 * s->count + 16) * sizeof *places);
        if (!places)
            return -1;
        s->places = places;
        s->capacity = 2 * s->count + 16;
    }
    return (s->places[s->count] = calloc(1, sizeof(Place))) ? s->count++ : -1;
}

static unsigned kind_of_long_number(Cursor p, Cursor end, bool is_float)
{
    int64_t integer;
    if (is_float)
        return isfinite(read_float(p, end)) ? SAW_FLOAT : SAW_HUGE_NUMBER;
    if (!read_integer(p, end, &integer))
        return SAW_HUGE_NUMBER;
    return fits_mantissa(integer, 53) ? SAW_INTEGER : SAW_WIDE_INTEGER;
}

HOT Cursor see_number(Cursor p, unsigned *kind)
{
    Cursor point = skip_digits(p + 1), end = *point == '.' ? skip_digits(point + 1) : point;
    *kind = end > point ? SAW_FLOAT : SAW_INTEGER;
    if (LIKELY(point - p <= 15 && *end != 'I' && (*end | 0x20) != 'e'))
        return end;
    bool is_float = false;
    *kind = SAW_FLOAT;
    if (*end == 'I')
        return end_of_bare(p);
    end = skip_number(p, &is_float);
    *kind = kind_of_long_number(p, end, is_float);
    return end;
}

/* Only an escape that begins "\ud" can be a surrogate, so the others are not read. */
static bool has_lone_surrogate(Cursor p, Cursor quote)
{
    for (Cursor at = p; at < quote;) {
        uint64_t others = (load_word(at) ^ EACH_BYTE('\\')) | (load_word(at + 1) ^ EACH_BYTE('u'))
                          | ((load_word(at + 2) | EACH_BYTE(0x20)) ^ EACH_BYTE('d'));
        uint64_t found = bytes_from(others, 1) ^ EACH_BYTE(0x80);
        at += found ? __builtin_ctzll(found) / 8 : 8;
        if (LIKELY(!found) || at >= quote)
            continue;
        Cursor first = at;
        while (first[-1] == '\\')
            first--;
        if ((at - first) % 2)
            at++; /* That backslash was escaped itself. */
        else if (is_surrogate(read_escape(&at, quote)))
            return true;
    }
    return false;
}

static Cursor see_container(Survey *s, Place *place, Cursor p, int depth);

/* These give the end of the value, or NULL. */
HOT Cursor see(Survey *s, Place *place, Cursor p, int depth)
{
    unsigned kind;
    Cursor end;
    if (*p == '"') {
        bool has_escape = false;
        end = closing_quote(p + 1, &has_escape) + 1;
        kind = has_escape && has_lone_surrogate(p, end - 1) ? SAW_SURROGATE : SAW_STRING;
    } else if (*p <= '9') {
        end = see_number(p, &kind);
    } else if (is_opener(*p)) {
        return see_container(s, place, p, depth + 1);
    } else {
        kind = *p == 'n' ? SAW_NULL : *p >= 'a' ? SAW_BOOL : SAW_FLOAT;
        end = end_of_bare(p);
    }
    if (UNLIKELY(!(place->kinds & kind))) {
        place->keys_before = place->kinds & ~OF_ROWS ? place->keys_before : place->members.count;
        place->kinds |= kind;
    }
    return end;
}

HOT Cursor see_object(Survey *s, Place *place, Cursor start, int depth)
{
    Members *members = &place->members;
    int64_t serial = ++place->objects;
    Cursor p = skip_blanks(start + 1);
    for (int at = -1; *p == '"'; p = next_child(p)) {
        if (UNLIKELY((at = members_find(members, at + 1, &p, s->end, &s->key)) == NO_MEMBER)) {
            if ((at = members->count) == MOST_KEYS) {
                place->kinds |= SAW_TOO_MANY_KEYS;
                return end_of_container(start);
            }
            int number = s->key.lacks_memory ? -1 : add_place(s);
            if (number < 0 || !members_add(members, s->key.bytes, s->key.length, number))
                return NULL;
        }
        Place *member = s->places[members->each[at].number];
        if (UNLIKELY(member->latest == serial || !(p = see(s, member, p, depth))))
            return NULL;
        member->latest = serial;
        member->count++;
    }
    return p + 1;
}

HOT Cursor see_array(Survey *s, Place *place, Cursor p, int depth)
{
    if (UNLIKELY(!place->element) && (place->element = add_place(s)) < 0)
        return NULL;
    Place *element = s->places[place->element];
    for (p = skip_blanks(p + 1); *p != ']'; p = next_child(p))
        if (UNLIKELY(!(p = see(s, element, p, depth))))
            return NULL;
    return p + 1;
}

static Cursor see_container(Survey *s, Place *place, Cursor p, int depth)
{
    if (*p == '[' && !(place->kinds & ~OF_ROWS))
        place->keys_before = place->members.count;
    place->kinds |= (*p == '{' ? SAW_OBJECT : SAW_ARRAY) | (depth > DEEPEST_PLACE) * SAW_TOO_DEEP;
    if (UNLIKELY(depth > DEEPEST_PLACE || (*p == '{' && place->kinds & SAW_TOO_MANY_KEYS)))
        return end_of_container(p);
    return *p == '{' ? see_object(s, place, p, depth) : see_array(s, place, p, depth);
}

bool survey_rows(Survey *s, Cursor p, Cursor end)
{
    s->end = end;
    if (add_place(s) < 0)
        return false;
    for (; p < end; p++)
        if (!(p = see(s, s->places[0], p, 0)))
            return false;
    return true;
}

void survey_free(Survey *s)
{
    while (s->count--) {
        members_free(&s->places[s->count]->members);
        free(s->places[s->count]);
    }
    free(s->places);
    free(s->key.spelled.data);
}
