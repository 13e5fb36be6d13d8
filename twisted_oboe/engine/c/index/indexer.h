/* How an index is made, in three sweeps: find the tokens, pair the brackets, check the order.
 *
 * Only the second looks at one thing at a time. See `bits.h` for what must be defined first.
 */
#include "index/index.h"
#include "index/tokens.h"

#define STRIDES (WINDOW / STRIDE)
#define OUTER_LEVELS 32
#define LEVELS 256

/* A level is the place of its opener, and one of these or neither. */
enum { IN_OBJECT = 1 << 16, AT_TOP = 1 << 17 };

typedef union {
    Bits strides[STRIDES];
    uint64_t words[WINDOW / 64];
} Row;

/* The brackets that lead into or out of an object, and likewise for the top. */
typedef struct {
    Row object, top;
} Turns;

/* The places of all brackets. A few are always written, which is cheaper than a branch. */
STEP size_t list_brackets(const Tokens *tokens, size_t strides, uint16_t *places)
{
    size_t count = 0;
    for (size_t i = 0; i < strides; i++) {
        Bits brackets = tokens[i].openers | tokens[i].closers;
        for (size_t lane = 0; lane < LANES; lane++) {
            uint64_t bits = brackets[lane];
            uint16_t *place = places + count, base = (uint16_t)(i * STRIDE + lane * 64);
            count += (size_t)__builtin_popcountll(bits);
            do {
                UNROLLED for (int n = 0; n < 4; n++, bits &= bits - 1)
                    *place++ = base + (uint16_t)__builtin_ctzll(bits | 1ULL << 63);
            } while (bits);
        }
    }
    return count;
}

/* Gives the place at which it is nested too deeply or not at all, or else WINDOW. */
STEP size_t pair_brackets(const Engine *e, Cursor p, const uint16_t *places, size_t count,
                          uint16_t *closers, Turns *turns)
{
    uint32_t levels[LEVELS + 2];
    int64_t open = e->frame - e->frames;
    size_t depth = (size_t)least(open, OUTER_LEVELS);
    size_t deepest = (size_t)least((int64_t)depth + e->max_depth - open, LEVELS);
    for (size_t i = 0; i <= depth; i++) {
        const Frame *frame = e->frame - (depth - i);
        levels[i] = WINDOW | (frame == e->frames ? AT_TOP : frame->is_object * IN_OBJECT);
    }
    uint32_t level = levels[depth];
    size_t paired = WINDOW;
    for (size_t i = 0; i < count; i++) {
        /* Without branches: what does not apply to this bracket is overwritten later. */
        uint32_t at = places[i], bracket = p[at];
        size_t next = depth + (bracket & 2) - 1; /* which only openers have */
        if (UNLIKELY(next > deepest)) {
            paired = at;
            break;
        }
        closers[(uint16_t)level] = (uint16_t)at;
        levels[depth + 1] = at | (bracket & 0x20 ? IN_OBJECT : 0);
        uint32_t change = level ^ levels[depth = next];
        level ^= change;
        turns->object.words[at / 64] |= (uint64_t)(change / IN_OBJECT & 1) << at % 64;
        if (change & AT_TOP)
            turns->top.words[at / 64] |= 1ULL << at % 64;
    }
    for (size_t i = 0; i <= depth; i++)
        closers[(uint16_t)levels[i]] = WINDOW;
    return paired;
}

typedef struct {
    Search item, separator, key;
} OrderMemory;

/* The tokens that may not follow the one before them. */
STEP Bits check_order(const Tokens *t, Bits in_object, OrderMemory *memory, Bits *stops)
{
    Bits all = t->values | t->closers | t->commas | t->colons;
    Bits for_item = next_after(t->openers | t->commas, all, &memory->item);
    Bits separated = next_after(t->commas | t->colons, all, &memory->separator);
    Bits keys = for_item & in_object & t->strings, for_colon = next_after(keys, all, &memory->key);
    Bits for_value = (for_item & ~in_object) | (separated & ~for_item);
    Bits fitting = t->closers & ~(t->braces ^ in_object);
    *stops = keys | t->openers | t->closers | (t->commas & ~in_object);
    return all & ~(keys | (for_colon & t->colons) | (for_value & t->values)
                   | (fitting & ~(separated | for_colon))
                   | (t->commas & ~(for_item | separated | for_colon)));
}

STEP size_t first_of(Bits bits)
{
    size_t lane = (size_t)__builtin_ctz(~empty_lanes(bits));
    return lane * 64 + (size_t)__builtin_ctzll(bits[lane]);
}

/* Gives the place of the first flaw, or else WINDOW. */
STEP size_t find_structurals(const Engine *e, const Tokens *tokens, size_t strides, const Turns *turns,
                       uint64_t *structurals)
{
    OrderMemory memory = {.item.carry = WANT_FIRST_ELEMENT <= e->expect && e->expect <= WANT_KEY,
                          .separator.carry = e->expect == WANT_VALUE};
    unsigned is_in_object = e->frame->is_object, is_at_top = false;
    for (size_t i = 0; i < strides; i++) {
        /* A bracket counts as being where the byte before it is. */
        Bits object = turns->object.strides[i], top = turns->top.strides[i];
        Bits in_object = running_parity(object, &is_in_object) ^ object;
        Bits at_top = running_parity(top, &is_at_top) ^ top;
        Bits stops, flaws = check_order(&tokens[i], in_object, &memory, &stops) & ~at_top;
        /* Lenient input may have a comment at the top, with a quote in it. */
        flaws |= tokens[i].flaws_in_scalars & (e->lenient ? ~(Bits){0} : ~at_top);
        flaws |= tokens[i].flaws_in_strings;
        memcpy(structurals + i * LANES, &stops, sizeof stops);
        if (UNLIKELY(any(flaws)))
            return i * STRIDE + first_of(flaws);
    }
    return WINDOW;
}

TARGET size_t INDEXER(const Engine *e, Cursor p, size_t length, Index *index)
{
    size_t strides = (length + STRIDE - 1) / STRIDE;
    Tokens tokens[STRIDES];
    TokenMemory memory = {0};
    Turns turns;
    for (size_t i = 0; i < strides; i++) {
        find_tokens(p + i * STRIDE, &memory, &tokens[i]);
        turns.object.strides[i] = turns.top.strides[i] = (Bits){0};
    }
    uint16_t places[WINDOW + 4];
    size_t count = list_brackets(tokens, strides, places);
    size_t paired = pair_brackets(e, p, places, count, index->closers, &turns);
    size_t ordered = find_structurals(e, tokens, strides, &turns, index->structurals);
    return (size_t)least((int64_t)length, least((int64_t)paired, (int64_t)ordered));
}
