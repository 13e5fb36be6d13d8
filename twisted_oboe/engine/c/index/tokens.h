/* The first part of an index: where tokens begin, and whether each is well-formed by itself.
 *
 * Each `check_` function gives its flaws, at the first byte that cannot be what it is. Its memory
 * is what it needs of the stride before.
 */
#include "index/bits.h"

typedef struct {
    Bits strings, values, commas, colons, openers, closers, braces, backslashes;
    Bits flaws_in_strings, flaws_in_scalars;
} Tokens;

typedef struct {
    Bits backslashes, u;
    unsigned carry;
    bool had_any, has_had_any; /* in the stride before, and in any so far */
} EscapeMemory;

/* Takes the escaped ones out of `quotes`. */
STEP Bits check_escapes(const Bytes *b, Bits *quotes, EscapeMemory *memory)
{
    Bits backslashes = is(b, '\\'), none = {0};
    if (!is_needed(backslashes, &memory->had_any))
        return none;
    memory->has_had_any = true;
    /* Escaped is what lies at an odd distance from the start of a run of backslashes. */
    Bits even = none | EACH_BYTE(0x55), following = after(backslashes, &memory->backslashes);
    Bits even_starts = backslashes & ~following & even;
    Bits of_even_runs = add(backslashes, even_starts, &memory->carry) ^ backslashes;
    Bits escaped = following & (of_even_runs ^ even);
    Trail u = trail(escaped & is(b, 'u'), &memory->u);
    Bits known = u.bits | *quotes | backslashes | is(b, '/') | is(b, 'b') | is(b, 'f') | is(b, 'n')
                 | is(b, 'r') | is(b, 't');
    Bits hex = between(b, '0', '9') | between(b, 'a', 'f') | between(b, 'A', 'F');
    *quotes &= ~escaped;
    return (escaped & ~known) | ((moved(u, 1) | moved(u, 2) | moved(u, 3) | moved(u, 4)) & ~hex);
}

typedef struct {
    Bits two, three, four, e0, ed, f0, f4;
    bool had_any;
} Utf8Memory;

STEP Bits check_utf8(const Bytes *b, Utf8Memory *memory)
{
    Bits wide = at_least(b, 0x80), leads = at_least(b, 0xC0);
    if (!is_needed(wide, &memory->had_any))
        return (Bits){0};
    Bits continued = after(leads, &memory->two) | moved(trail(at_least(b, 0xE0), &memory->three), 2)
                     | moved(trail(at_least(b, 0xF0), &memory->four), 3);
    Bits from_90 = at_least(b, 0x90), from_a0 = at_least(b, 0xA0);
    Bits overlong = between(b, 0xC0, 0xC1) | (after(is(b, 0xE0), &memory->e0) & ~from_a0)
                    | (after(is(b, 0xF0), &memory->f0) & ~from_90);
    Bits too_high = at_least(b, 0xF5) | (after(is(b, 0xF4), &memory->f4) & from_90);
    Bits surrogates = after(is(b, 0xED), &memory->ed) & from_a0;
    return (continued ^ (wide & ~leads)) | overlong | too_high | surrogates;
}

typedef struct {
    Bits t, f, n;
    bool had_any;
} WordMemory;

/* Takes the words out of `scalars`, which has all the bytes of those. */
STEP Bits check_words(const Bytes *b, Bits starts, Bits *scalars, WordMemory *memory)
{
    if (!is_needed(starts & b->bit[6], &memory->had_any)) /* which only letters have */
        return (Bits){0};
    Trail t = trail(starts & is(b, 't'), &memory->t), f = trail(starts & is(b, 'f'), &memory->f),
          n = trail(starts & is(b, 'n'), &memory->n);
    Bits a = moved(f, 1), e = moved(t, 3) | moved(f, 4);
    Bits l = moved(f, 2) | moved(n, 2) | moved(n, 3);
    Bits r = moved(t, 1), s = moved(f, 3), u = moved(t, 2) | moved(n, 1);
    Bits overlong = (moved(t, 4) | moved(f, 5) | moved(n, 4)) & *scalars;
    *scalars &= ~(t.bits | f.bits | n.bits | a | e | l | r | s | u);
    return overlong | (a & ~is(b, 'a')) | (e & ~is(b, 'e')) | (l & ~is(b, 'l')) | (r & ~is(b, 'r'))
           | (s & ~is(b, 's')) | (u & ~is(b, 'u'));
}

typedef struct {
    Bits digits, others, exponents, negative, zeros;
    Search from_point, from_exponent;
    bool had_any;
} NumberMemory;

STEP Bits check_numbers(const Bytes *b, Bits starts, Bits numbers, NumberMemory *memory)
{
    Bits digits = numbers & between(b, '0', '9'), others = numbers & ~digits;
    Bits minus = numbers & is(b, '-'), after_digit = after(digits, &memory->digits);
    Bits first = starts | after(minus & starts, &memory->negative);
    Bits padded = after(first & digits & is(b, '0'), &memory->zeros) & digits;
    Bits overlong = lanes_of(empty_lanes(~numbers)); /* so LONGEST_INDEXED_NUMBER holds */
    if (!is_needed(others, &memory->had_any))
        return padded | overlong;
    Bits signs = minus | (numbers & is(b, '+')), points = numbers & is(b, '.');
    Bits exponents = numbers & (is(b, 'e') | is(b, 'E'));
    Bits placed = (minus & starts) | (signs & after(exponents, &memory->exponents))
                  | ((points | exponents) & after_digit);
    Bits unfinished = after(others, &memory->others) & ~numbers;
    Bits breaks = ~(digits | signs);
    Bits repeated = (next_after(points | exponents, breaks, &memory->from_point) & points)
                    | (next_after(exponents, breaks, &memory->from_exponent) & exponents);
    return (others & ~placed) | unfinished | padded | repeated | overlong;
}

typedef struct {
    EscapeMemory escapes;
    Utf8Memory utf8;
    WordMemory words;
    NumberMemory numbers;
    Bits scalars;
    unsigned in_string;
} TokenMemory;

STEP void find_tokens(Cursor p, TokenMemory *memory, Tokens *tokens)
{
    Bytes bytes = load_bytes(p), *b = &bytes;
    Bits quotes = is(b, '"');
    Bits flaws = check_escapes(b, &quotes, &memory->escapes) | check_utf8(b, &memory->utf8);
    Bits in_string = running_parity(quotes, &memory->in_string), outside = ~(in_string | quotes);
    tokens->flaws_in_strings = flaws | (in_string & ~at_least(b, ' '));
    tokens->backslashes = is(b, '\\');
    tokens->strings = quotes & in_string;
    tokens->commas = outside & is(b, ',');
    tokens->colons = outside & is(b, ':');
    tokens->openers = outside & (is(b, '{') | is(b, '['));
    tokens->closers = outside & (is(b, '}') | is(b, ']'));
    tokens->braces = b->bit[5]; /* among the brackets */
    Bits blanks = is(b, ' ') | is(b, '\n') | is(b, '\r') | is(b, '\t');
    Bits marks = tokens->commas | tokens->colons | tokens->openers | tokens->closers;
    Bits scalars = outside & ~(blanks | marks);
    Bits starts = scalars & ~after(scalars, &memory->scalars);
    tokens->values = tokens->strings | starts | tokens->openers;
    tokens->flaws_in_scalars = check_words(b, starts, &scalars, &memory->words);
    tokens->flaws_in_scalars |= check_numbers(b, starts, scalars, &memory->numbers);
}
