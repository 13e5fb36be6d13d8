/* A survey: a stretch of the buffer, checked ahead of the grammar's loop with the widest vectors.
 *
 * It only ever vouches for input. It ends before anything that is wrong, cut, near a limit or not
 * strict JSON, and leaves that to the loop, which alone reports faults. What lies between
 * top-level values is the loop's too.
 */
#ifndef OBOE_SURVEY_H
#define OBOE_SURVEY_H

#include "engine.h"

#define WINDOW 16384
#define LONGEST_SURVEYED_NUMBER 126

/* Places count from `from`. */
struct Survey {
    int64_t from;
    size_t length; /* all before here is well-formed */
    size_t passed; /* how much of it has been passed over */
    size_t reach;  /* how far the next survey is to go */
    /* A bit for each key, bracket, and comma of an array; and one at `length`. */
    uint64_t stops[WINDOW / 64 + 1];
    /* For each opener the place of its closer, or else one that is not below `length`. */
    uint16_t closers[WINDOW + 1];
};

/* From `p`, which is between two tokens inside a container. Gives how much of `length` is good. */
typedef size_t Surveyor(const Engine *e, Cursor p, size_t length, Survey *survey);

Surveyor survey_avx512, survey_avx2, survey_sse2, survey_neon, survey_portable;

/* One that covers `p`, or else NULL. It raises nothing. */
const Survey *survey_anew(Engine *e, Cursor p);

HOT const Survey *survey_at(Engine *e, Cursor p)
{
    const Survey *survey = e->survey;
    if (UNLIKELY(!survey || (size_t)(offset_of(e, p) - survey->from) >= survey->length))
        return survey_anew(e, p);
    return survey;
}

typedef struct {
    size_t word;
    uint64_t bits;
} Stops;

HOT Stops stops_from(const Survey *survey, size_t at)
{
    return (Stops){at / 64, survey->stops[at / 64] & ~0ULL << at % 64};
}

/* The last one is at `length`. */
HOT size_t next_stop(const Survey *survey, Stops *stops)
{
    while (!stops->bits)
        stops->bits = survey->stops[++stops->word];
    size_t at = stops->word * 64 + (size_t)__builtin_ctzll(stops->bits);
    stops->bits &= stops->bits - 1;
    return at;
}

HOT bool is_opener(uint8_t byte) { return (byte | 0x20) == '{'; }

#endif
