#include "sinks/members.h"

static int *place_of(const Members *members, Cursor key, size_t length)
{
    for (unsigned at = hash_of_bytes(key, length);; at++) {
        int *place = &members->table[at & members->table_mask];
        const Member *member = *place ? &members->each[*place - 1] : NULL;
        if (!member || (member->length == length && !memcmp(member->key, key, length)))
            return place;
    }
}

/* The table stays at most half full. */
static bool make_room(Members *members)
{
    if (2 * (unsigned)members->count < members->table_mask)
        return true;
    size_t size = members->table ? 2 * (members->table_mask + 1UL) : 8;
    Member *each = realloc(members->each, size / 2 * sizeof *each);
    members->each = each ? each : members->each;
    int *table = each ? calloc(size, sizeof *table) : NULL;
    if (!table)
        return false;
    free(members->table);
    members->table = table;
    members->table_mask = (unsigned)size - 1;
    for (int i = 0; i < members->count; i++)
        *place_of(members, each[i].key, each[i].length) = i + 1;
    return true;
}

bool members_add(Members *members, Cursor key, size_t length, int number)
{
    uint8_t *copy = make_room(members) ? calloc(length + 16, 1) : NULL;
    if (!copy)
        return false;
    memcpy(copy, key, length);
    bool is_plain = !memchr(copy, '"', length) && !memchr(copy, '\\', length);
    copy[length] = '"';
    uint64_t mask = length < 7 ? (1ULL << 8 * (length + 1)) - 1 : ~0ULL;
    /* No text has a head that lies outside the mask. */
    members->each[members->count] = is_plain ? (Member){load_word(copy), mask, copy, length, number}
                                             : (Member){1, 0, copy, length, number};
    *place_of(members, copy, length) = ++members->count;
    return true;
}

void members_free(Members *members)
{
    while (members->count)
        free(members->each[--members->count].key);
    free(members->each);
    free(members->table);
}

int members_search(const Members *members, Cursor p, Key *key)
{
    bool has_escape = false, has_surrogate = false;
    key->quote = closing_quote(p, &has_escape);
    key->bytes = p;
    key->length = (size_t)(key->quote - p);
    if (UNLIKELY(has_escape)) {
        key->spelled.length = 0;
        if (!output_string(&key->spelled, p, &has_surrogate)) {
            key->lacks_memory = true;
            return NO_MEMBER;
        }
        key->bytes = key->spelled.data;
        key->length = key->spelled.length;
    }
    return members->count ? *place_of(members, key->bytes, key->length) - 1 : NO_MEMBER;
}
