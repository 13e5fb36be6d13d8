/* How an index is made, in three sweeps: find the tokens, pair the brackets, check the order.
 *
 * Only the second looks at one thing at a time. See `bits.h` for what must be defined first.
 */
#include "index/tokens.h"

#define SECTION 4096 /* the sweeps take turns, so that their rows stay in the first cache */
#define STRIDES (SECTION / STRIDE)
#define WORDS (SECTION / 64)
#define LEVELS 256

/* A level is the place of its opener, and one of these or neither. */
enum { IN_OBJECT = 1 << 16, AT_TOP = 1 << 17 };

typedef union {
    Bits strides[STRIDES];
    uint64_t words[WORDS];
} Row;

/* The brackets that lead into or out of an object, and likewise for the top. */
typedef struct {
    Row object, top;
    bool has_top;
} Turns;

typedef struct {
    uint32_t levels[LEVELS + 2];
    size_t depth, deepest;
} Nesting;

/* The places of all brackets. A few are always written, which is cheaper than a branch. */
STEP size_t list_brackets(const Row *brackets, uint64_t filled_words, uint16_t *places)
{
    size_t count = 0;
    for (; filled_words; filled_words &= filled_words - 1) {
        unsigned word = (unsigned)__builtin_ctzll(filled_words);
        uint64_t bits = brackets->words[word];
        volatile uint16_t *place = places + count; /* or a compiler packs them, which is slow */
        count += (size_t)__builtin_popcountll(bits);
        do {
            UNROLLED for (int n = 0; n < 4; n++, bits &= bits - 1)
                *place++ = (uint16_t)(word * 64 + (unsigned)__builtin_ctzll(bits | 1ULL << 63));
        } while (UNLIKELY(bits));
    }
    return count;
}

STEP void begin_nesting(Nesting *nesting, const Outset *outset)
{
    size_t depth = nesting->depth = (size_t)least(outset->depth, OUTER_LEVELS);
    nesting->deepest = (size_t)least((int64_t)depth + outset->max_depth - outset->depth, LEVELS);
    for (size_t up = 0; up <= depth; up++) {
        uint32_t kind = (int64_t)up == outset->depth ? AT_TOP
                        : outset->objects >> up & 1  ? IN_OBJECT
                                                     : 0;
        nesting->levels[depth - up] = WINDOW | kind;
    }
}

/* Gives the place in the section at which it is nested too deeply or not at all, or else SECTION.
 */
STEP size_t pair_brackets(Nesting *nesting, Cursor p, uint32_t base, const uint16_t *places,
                          size_t count, uint16_t *closers, Turns *turns)
{
    uint32_t *levels = nesting->levels, changes = 0;
    size_t depth = nesting->depth, deepest = nesting->deepest, paired = SECTION;
    uint32_t level = levels[depth];
    for (size_t i = 0; i < count; i++) {
        /* Without branches: what does not apply to this bracket is overwritten later. */
        uint32_t at = places[i], bracket = p[at];
        size_t next = depth + (bracket & 2) - 1; /* which only openers have */
        if (UNLIKELY(next > deepest)) {
            paired = at;
            break;
        }
        closers[(uint16_t)level] = (uint16_t)(base + at);
        levels[depth + 1] = (base + at) | (bracket & 0x20) * (IN_OBJECT / 0x20);
        uint32_t change = level ^ levels[depth = next];
        level ^= change;
        changes |= change;
        turns->object.words[at / 64] |= (uint64_t)(change / IN_OBJECT & 1) << at % 64;
        if (change & AT_TOP)
            turns->top.words[at / 64] |= 1ULL << at % 64;
    }
    nesting->depth = depth;
    turns->has_top = changes & AT_TOP;
    return paired;
}

typedef struct {
    Search item, separator, key, escape;
    unsigned is_in_object, is_at_top;
    bool is_lenient, has_escaped_key;
} OrderMemory;

/* The tokens that may not follow the one before them. */
STEP Bits check_order(const Tokens *t, Bits all, Bits in_object, OrderMemory *memory, Bits *found)
{
    Bits for_item = next_after(t->openers | t->commas, all, &memory->item);
    Bits separated = next_after(t->commas | t->colons, all, &memory->separator);
    Bits keys = for_item & in_object & t->strings, for_colon = next_after(keys, all, &memory->key);
    Bits for_value = (for_item & ~in_object) | (separated & ~for_item);
    Bits fitting = t->closers & ~(t->braces ^ in_object);
    *found = keys | t->openers | t->closers | (t->commas & ~in_object);
    return all & ~(keys | (for_colon & t->colons) | (for_value & t->values)
                   | (fitting & ~(separated | for_colon))
                   | (t->commas & ~(for_item | separated | for_colon)));
}

STEP size_t first_of(Bits bits)
{
    size_t lane = (size_t)__builtin_ctz(~empty_lanes(bits));
    return lane * 64 + (size_t)__builtin_ctzll(bits[lane]);
}

/* Gives the place of the section's first flaw, or else SECTION. */
STEP size_t find_structurals(const Tokens *tokens, size_t strides, const Turns *turns,
                             bool has_escapes, OrderMemory *memory, uint64_t *structurals)
{
    for (size_t i = 0; i < strides; i++) {
        const Tokens *t = &tokens[i];
        /* A bracket counts as being where the byte before it is. */
        Bits object = turns->object.strides[i], top = turns->top.strides[i], found;
        Bits in_object = running_parity(object, &memory->is_in_object) ^ object;
        Bits all = t->values | t->closers | t->commas | t->colons;
        Bits flaws = check_order(t, all, in_object, memory, &found) | t->flaws_in_scalars;
        if (turns->has_top || memory->is_at_top) {
            flaws &= ~(running_parity(top, &memory->is_at_top) ^ top);
            /* Lenient input may have a comment at the top, with a quote in it. */
            flaws |= memory->is_lenient ? t->flaws_in_scalars : (Bits){0};
        }
        if (has_escapes)
            memory->has_escaped_key |=
                any(next_after(t->backslashes, all, &memory->escape) & t->colons);
        flaws |= t->flaws_in_strings;
        memcpy(structurals + i * LANES, &found, sizeof found);
        if (UNLIKELY(any(flaws)))
            return i * STRIDE + first_of(flaws);
    }
    return SECTION;
}

static TARGET size_t make(Index *index, Cursor text, size_t length, const Outset *outset)
{
    TokenMemory token_memory = {0};
    OrderMemory order = {.item.carry = outset->wants_item, .separator.carry = outset->wants_value,
                         .is_in_object = outset->objects & 1, .is_at_top = !outset->depth,
                         .is_lenient = outset->is_lenient};
    Nesting nesting;
    begin_nesting(&nesting, outset);
    size_t good = 0;
    while (good < length && good % SECTION == 0) {
        Cursor p = text + good;
        size_t strides = (size_t)least((int64_t)(length - good + STRIDE - 1) / STRIDE, STRIDES);
        Tokens tokens[STRIDES];
        Turns turns;
        Row brackets;
        uint64_t filled_words = 0;
        for (size_t i = 0; i < strides; i++) {
            find_tokens(p + i * STRIDE, &token_memory, &tokens[i]);
            turns.object.strides[i] = turns.top.strides[i] = (Bits){0};
            brackets.strides[i] = tokens[i].openers | tokens[i].closers;
            filled_words |= (uint64_t)(empty_lanes(brackets.strides[i]) ^ ((1U << LANES) - 1))
                            << i * LANES;
        }
        uint16_t places[SECTION + 4];
        size_t count = list_brackets(&brackets, filled_words, places);
        size_t paired =
            pair_brackets(&nesting, p, (uint32_t)good, places, count, index->closers, &turns);
        size_t ordered = find_structurals(tokens, strides, &turns, token_memory.escapes.has_had_any,
                                          &order, index->structurals + good / 64);
        size_t more = (size_t)least((int64_t)paired, (int64_t)ordered);
        good += more;
        if (!more)
            break;
    }
    for (size_t i = 0; i <= nesting.depth; i++)
        index->closers[(uint16_t)nesting.levels[i]] = WINDOW;
    index->has_escaped_key = order.has_escaped_key;
    return (size_t)least((int64_t)length, (int64_t)good);
}

/* The byte-wide sums let compilers vectorize it. */
static TARGET int64_t count(Cursor p, Cursor end, uint8_t mask, uint8_t wanted)
{
    int64_t total = 0;
    while (end - p >= 64) {
        uint8_t sums[64] = {0};
        for (int64_t rounds = least((end - p) / 64, 255); rounds; rounds--, p += 64)
            for (int i = 0; i < 64; i++)
                sums[i] += (p[i] & mask) == wanted;
        for (int i = 0; i < 64; i++)
            total += sums[i];
    }
    for (; p < end; p++)
        total += (*p & mask) == wanted;
    return total;
}

const Vectors VECTORS = {NAME, make, count};
