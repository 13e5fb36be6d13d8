/* The choice among the instruction sets, made when the processor is known. */
#include "index/vectors.h"

static const Vectors *chosen = &vectors_portable;

const char *index_vectors(size_t rank, bool use)
{
    const Vectors *usable[5];
    size_t count = 0;
#ifdef __x86_64__
    bool has_bmi = __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2")
                   && __builtin_cpu_supports("popcnt");
    /* Processors from before VBMI2 lower their clock for AVX-512. */
    if (has_bmi && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq")
        && __builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vbmi2"))
        usable[count++] = &vectors_avx512;
    if (has_bmi && __builtin_cpu_supports("avx2"))
        usable[count++] = &vectors_avx2;
#endif
#ifdef HAS_SSE2
    usable[count++] = &vectors_sse2;
#endif
#ifdef HAS_NEON
    usable[count++] = &vectors_neon;
#endif
    usable[count++] = &vectors_portable;
    if (rank < count && use)
        chosen = usable[rank];
    return rank < count ? usable[rank]->name : NULL;
}

void index_make(Index *index, Cursor p, size_t length, const Outset *outset)
{
    length = index->length = chosen->index(index, p, length, outset);
    uint64_t *word = &index->structurals[length / 64], last = 1ULL << length % 64;
    *word = length % 64 ? (*word & (last - 1)) | last : last;
}

int64_t count_bytes(Cursor p, Cursor end, uint8_t mask, uint8_t wanted)
{
    return chosen->count(p, end, mask, wanted);
}
