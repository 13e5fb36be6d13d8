/* How a survey is made. Each `survey_*.c` includes this after defining, for its instruction set:
 *
 *   SURVEYOR                  the function's name
 *   TARGET                    its attributes
 *   Block, load_block(p)      64 bytes
 *   equal_to(block, byte)     a bit for each byte, the first one lowest
 *   at_least(block, byte)     likewise
 *
 * The rest is arithmetic on such masks. Each step gives the flaws that it finds, which lie at or
 * before the end of the token that is wrong.
 */
#include "characters.h"
#include "survey.h"

#define STEP HOT TARGET
#define EVEN 0x5555555555555555ULL
#define OUTER_LEVELS 32
#define LEVELS 256
#define LONGEST_NUMBER 600 /* below the least that Python's limit on digits can be */

/* A level is the place of its opener, and one of these or neither. */
enum { IN_OBJECT = 1 << 16, AT_TOP = 1 << 17 };

/* What one block leaves to the next: bits that were shifted out of its masks. */
typedef struct {
    uint64_t escaped, hex, continued, in_string, scalar;
    uint64_t before_key, before_value, before_colon, after_separator;
} Carries;

typedef struct {
    uint32_t levels[LEVELS + 2];
    size_t depth, deepest;
} Nesting;

typedef struct {
    uint64_t strings, scalars, commas, colons, open_objects, open_arrays, close_objects, close_arrays;
} Tokens;

STEP uint64_t between(Block block, uint8_t first, uint8_t last)
{
    return at_least(block, first) & ~at_least(block, last + 1);
}

/* Each bit flips itself and all above it. */
STEP uint64_t running_parity(uint64_t bits)
{
    for (int shift = 1; shift < 64; shift *= 2)
        bits ^= bits << shift;
    return bits;
}

/* Characters */

/* The bytes at an odd distance from the start of a run of backslashes. */
STEP uint64_t find_escaped(uint64_t backslashes, Carries *carries)
{
    backslashes &= ~carries->escaped;
    uint64_t even_starts = backslashes & ~(backslashes << 1) & EVEN;
    uint64_t of_even_runs = (backslashes + even_starts) ^ backslashes;
    uint64_t escaped = (backslashes << 1 & (of_even_runs ^ EVEN)) | carries->escaped;
    carries->escaped = (backslashes & ~escaped) >> 63;
    return escaped;
}

STEP uint64_t check_escapes(Block block, uint64_t escaped, Carries *carries)
{
    uint64_t u = escaped & equal_to(block, 'u');
    uint64_t known = u | equal_to(block, '"') | equal_to(block, '\\') | equal_to(block, '/')
                     | equal_to(block, 'b') | equal_to(block, 'f') | equal_to(block, 'n')
                     | equal_to(block, 'r') | equal_to(block, 't');
    uint64_t hex = between(block, '0', '9') | between(block, 'a', 'f') | between(block, 'A', 'F');
    uint64_t needs_hex = u << 1 | u << 2 | u << 3 | u << 4 | carries->hex;
    carries->hex = u >> 63 | u >> 62 | u >> 61 | u >> 60;
    return (escaped & ~known) | (needs_hex & ~hex);
}

STEP uint64_t check_utf8(Block block, Block next, uint64_t wide, Carries *carries)
{
    uint64_t two = at_least(block, 0xC0), three = at_least(block, 0xE0), four = at_least(block, 0xF0);
    uint64_t continued = two << 1 | three << 2 | four << 3 | carries->continued;
    carries->continued = two >> 63 | three >> 62 | four >> 61;
    uint64_t from_a0 = at_least(next, 0xA0), from_90 = at_least(next, 0x90);
    uint64_t overlong = (two & ~at_least(block, 0xC2)) | (equal_to(block, 0xE0) & ~from_a0)
                        | (equal_to(block, 0xF0) & ~from_90);
    uint64_t too_high = at_least(block, 0xF5) | (equal_to(block, 0xF4) & from_90);
    uint64_t surrogates = equal_to(block, 0xED) & from_a0;
    return (continued ^ (wide & ~two)) | overlong | too_high | surrogates;
}

/* Tokens, each by its first byte */

STEP uint64_t find_tokens(Cursor p, Carries *carries, Tokens *tokens)
{
    Block block = load_block(p);
    uint64_t flaws = 0, quotes = equal_to(block, '"'), blanks = equal_to(block, ' ');
    uint64_t backslashes = equal_to(block, '\\'), wide = at_least(block, 0x80);
    if (backslashes | carries->escaped | carries->hex) {
        uint64_t escaped = find_escaped(backslashes, carries);
        quotes &= ~escaped;
        flaws |= check_escapes(block, escaped, carries);
    }
    if (wide | carries->continued)
        flaws |= check_utf8(block, load_block(p + 1), wide, carries);
    uint64_t in_string = running_parity(quotes) ^ carries->in_string, outside = ~(in_string | quotes);
    carries->in_string = 0 - (in_string >> 63);
    uint64_t controls = ~at_least(block, ' ');
    if (controls)
        blanks |= equal_to(block, '\n') | equal_to(block, '\r') | equal_to(block, '\t');
    *tokens = (Tokens){
        .strings = quotes & in_string,
        .commas = outside & equal_to(block, ','),
        .colons = outside & equal_to(block, ':'),
        .open_objects = outside & equal_to(block, '{'),
        .open_arrays = outside & equal_to(block, '['),
        .close_objects = outside & equal_to(block, '}'),
        .close_arrays = outside & equal_to(block, ']'),
    };
    uint64_t rest = outside & ~(blanks | tokens->commas | tokens->colons | tokens->open_objects
                                | tokens->open_arrays | tokens->close_objects | tokens->close_arrays);
    tokens->scalars = rest & ~(rest << 1 | carries->scalar);
    carries->scalar = rest >> 63;
    return flaws | (controls & in_string);
}

/* Where a number or a word ends, or `p` if it is none. */
STEP Cursor scalar_end(Cursor p)
{
    if (*p > '9') {
        if (!memcmp(p, "true", 4) || !memcmp(p, "null", 4))
            return p + 4;
        return memcmp(p, "false", 5) ? p : p + 5;
    }
    bool is_float;
    Cursor end = skip_number(p, &is_float);
    return end > p && is_digit(end[-1]) ? end : p;
}

STEP uint64_t check_scalars(Cursor p, uint64_t scalars, int64_t longest)
{
    static const bool may_follow_scalar[256] = {
        [','] = 1, [']'] = 1, ['}'] = 1, [' '] = 1, ['\n'] = 1, ['\r'] = 1, ['\t'] = 1,
    };
    for (; scalars; scalars &= scalars - 1) {
        Cursor start = p + __builtin_ctzll(scalars), end = scalar_end(start);
        if (UNLIKELY(!may_follow_scalar[*end] || end - start > longest))
            break;
    }
    return scalars;
}

/* Structure */

/* Pair the brackets, and tell for each byte what kind of container is open just before it. */
STEP uint64_t follow_nesting(Nesting *nesting, Survey *survey, size_t base, const Tokens *tokens,
                             uint64_t *in_object, uint64_t *at_top)
{
    uint64_t openers = tokens->open_objects | tokens->open_arrays;
    uint64_t brackets = openers | tokens->close_objects | tokens->close_arrays;
    size_t depth = nesting->depth;
    uint32_t level = nesting->levels[depth];
    *in_object = level & IN_OBJECT ? ~0ULL : 0;
    *at_top = level & AT_TOP ? ~0ULL : 0;
    for (; brackets; brackets &= brackets - 1) {
        unsigned bit = (unsigned)__builtin_ctzll(brackets), at = (unsigned)base + bit;
        bool opens = openers >> bit & 1;
        /* Without branches: what does not apply to this bracket is written to no effect. */
        survey->closers[opens ? at : (uint16_t)level] = (uint16_t)(opens ? WINDOW : at);
        nesting->levels[depth + 1] = at | (uint32_t)(tokens->open_objects >> bit & 1) * IN_OBJECT;
        depth += opens ? 1 : (size_t)-1;
        if (UNLIKELY(depth > nesting->deepest))
            return brackets;
        uint32_t change = level ^ nesting->levels[depth];
        level ^= change;
        *in_object ^= change & IN_OBJECT ? ~1ULL << bit : 0;
        *at_top ^= change & AT_TOP ? ~1ULL << bit : 0;
    }
    nesting->depth = depth;
    return 0;
}

/* The tokens that come next after `some`. An addition's carry runs across the gaps. */
STEP uint64_t next_after(uint64_t some, uint64_t all, uint64_t *carry)
{
    uint64_t sum = ~all + (some << 1 | *carry);
    *carry = (sum < ~all) | some >> 63;
    return sum & all;
}

/* Whether each token may follow the one before it. */
STEP uint64_t check_order(const Tokens *t, uint64_t in_object, Carries *carries, uint64_t *stops)
{
    uint64_t openers = t->open_objects | t->open_arrays, closers = t->close_objects | t->close_arrays;
    uint64_t values = t->strings | t->scalars | openers, separators = t->commas | t->colons;
    uint64_t all = values | closers | separators, array_commas = t->commas & ~in_object;
    uint64_t for_key = next_after(t->open_objects | (t->commas & in_object), all, &carries->before_key);
    uint64_t keys = for_key & t->strings;
    uint64_t for_colon = next_after(keys, all, &carries->before_colon);
    uint64_t for_value = next_after(t->open_arrays | array_commas | t->colons, all, &carries->before_value);
    uint64_t unfinished = for_colon | next_after(separators, all, &carries->after_separator);
    uint64_t fitting = (t->close_objects & in_object) | (t->close_arrays & ~in_object);
    *stops = keys | openers | closers | array_commas;
    return all & ~(keys | (for_colon & t->colons) | (for_value & values) | (fitting & ~unfinished)
                   | (t->commas & ~(for_key | for_colon | for_value)));
}

STEP void start_nesting(const Engine *e, Nesting *nesting)
{
    int64_t open = e->frame - e->frames;
    nesting->depth = (size_t)least(open, OUTER_LEVELS);
    nesting->deepest = (size_t)least((int64_t)nesting->depth + e->max_depth - open, LEVELS);
    for (size_t depth = 0; depth <= nesting->depth; depth++) {
        const Frame *frame = e->frame - (nesting->depth - depth);
        nesting->levels[depth] = WINDOW | (frame == e->frames ? AT_TOP : frame->is_object * IN_OBJECT);
    }
}

TARGET void SURVEYOR(const Engine *e, Cursor p, Survey *survey)
{
    Carries carries = {.before_key = e->expect == WANT_FIRST_KEY,
                       .before_value = e->expect <= WANT_ELEMENT};
    Nesting nesting;
    start_nesting(e, &nesting);
    int64_t longest = least(e->max_number_length, LONGEST_NUMBER);
    size_t length = (size_t)least(e->end - p, WINDOW);
    /* Lenient input may have a comment up there, with a quote in it. */
    uint64_t ignores_top = e->lenient ? 0 : ~0ULL;
    for (size_t at = 0; at < length; at += 64) {
        Tokens tokens;
        uint64_t in_object, at_top, flaws = find_tokens(p + at, &carries, &tokens);
        flaws |= follow_nesting(&nesting, survey, at, &tokens, &in_object, &at_top);
        uint64_t checked = ~(at_top & ignores_top);
        flaws |= check_order(&tokens, in_object, &carries, &survey->stops[at / 64]) & checked;
        flaws |= check_scalars(p + at, tokens.scalars & checked, longest);
        if (UNLIKELY(flaws)) {
            length = (size_t)least((int64_t)length, (int64_t)at + __builtin_ctzll(flaws));
            break;
        }
    }
    uint64_t last = 1ULL << length % 64;
    survey->stops[length / 64] = length % 64 ? (survey->stops[length / 64] & (last - 1)) | last : last;
    survey->from = offset_of(e, p);
    survey->length = length;
}
