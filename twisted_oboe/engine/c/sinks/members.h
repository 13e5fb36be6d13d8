/* The keys that an object is known to have, each with a number of the owner's.
 *
 * Rows mostly have their keys in one order, so the key after the last is tried before the hash.
 */
#ifndef OBOE_MEMBERS_H
#define OBOE_MEMBERS_H

#include "text/checked.h"

#define NO_MEMBER (-1)

typedef struct {
    uint64_t head, mask; /* the first bytes of the key with its closing quote, if it is plain */
    uint8_t *key;        /* in UTF-8, followed by a quote and by zeros */
    size_t length;
    int number;
} Member;

typedef struct {
    Member *each;
    int count;
    unsigned table_mask;
    int *table; /* one more than a member's index */
} Members;

/* A key that has been read. If it has escapes, its bytes are in `spelled`. */
typedef struct {
    Cursor bytes, quote;
    size_t length;
    Output spelled;
    bool lacks_memory;
} Key;

bool members_add(Members *members, Cursor key, size_t length, int number);
void members_free(Members *members);
int members_search(const Members *members, Cursor p, Key *key);

HOT bool is_member(const Member *member, Cursor p, Cursor end)
{
    if ((load_word(p) & member->mask) != member->head)
        return false;
    size_t length = member->length + 1;
    if (length <= 8)
        return true;
    return (size_t)(end - p) >= length
           && load_word(p + length - 8) == load_word(member->key + length - 8)
           && same_middle(p, member->key, length);
}

/* The index of the key whose opening quote is at `*p`, which is moved on to its value. */
HOT int members_find(const Members *members, int guess, Cursor *p, Cursor end, Key *key)
{
    if (LIKELY(guess < members->count && is_member(&members->each[guess], *p + 1, end))) {
        *p = skip_colon(*p + 1 + members->each[guess].length);
        return guess;
    }
    int found = members_search(members, *p + 1, key);
    *p = skip_colon(key->quote);
    return found;
}

#endif
