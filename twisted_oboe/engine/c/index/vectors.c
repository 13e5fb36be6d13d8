/* The choice among the indexers, made when the processor is known. */
#include "index/index.h"

#include "text/scanning.h"

typedef struct {
    const char *name;
    Indexer *indexer;
    bool is_usable;
} Choice;

static Indexer *indexer;

static bool consider(Choice choice, const char *wanted, PyObject *names)
{
    if (!choice.is_usable)
        return true;
    if (wanted ? !strcmp(wanted, choice.name) : !PyList_GET_SIZE(names))
        indexer = choice.indexer;
    PyObject *name = PyUnicode_FromString(choice.name);
    bool ok = name && PyList_Append(names, name) == 0;
    Py_XDECREF(name);
    return ok;
}

PyObject *index_choose(const char *wanted)
{
#ifdef __x86_64__
    bool has_bmi = __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2")
                   && __builtin_cpu_supports("popcnt");
    /* Processors from before VBMI2 lower their clock for AVX-512. */
    bool has_avx512 = __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq")
                      && __builtin_cpu_supports("avx512vbmi")
                      && __builtin_cpu_supports("avx512vbmi2");
#endif
    const Choice choices[] = {
#ifdef __x86_64__
        {"avx512", index_avx512, has_bmi && has_avx512},
        {"avx2", index_avx2, has_bmi && __builtin_cpu_supports("avx2")},
#endif
#ifdef HAS_SSE2
        {"sse2", index_sse2, true},
#endif
#ifdef HAS_NEON
        {"neon", index_neon, true},
#endif
        {"portable", index_portable, true},
    };
    PyObject *names = PyList_New(0);
    for (size_t i = 0; names && i < Py_ARRAY_LENGTH(choices); i++)
        if (!consider(choices[i], wanted, names))
            Py_CLEAR(names);
    return names;
}

/* Where nearly all is wanted, an index costs more than it saves. */
static bool is_resting(const Index *last, int64_t offset)
{
    return last->skipped < last->length / 4 && offset - last->from < 8 * (int64_t)last->length;
}

const Index *index_anew(Engine *e, Cursor p)
{
    if (p == e->end || e->max_number_length < LONGEST_INDEXED_NUMBER)
        return NULL;
    if (e->structure && is_resting(e->structure, offset_of(e, p)))
        return NULL;
    size_t reach = e->structure ? e->structure->reach : WINDOW;
    if (!e->structure && !(e->structure = PyMem_Malloc(sizeof(Index))))
        return NULL;
    Index *index = e->structure;
    size_t tried = (size_t)least(e->end - p, (int64_t)reach);
    size_t length = index->length = indexer(e, p, tried, index);
    index->skipped = 0;
    index->from = offset_of(e, p);
    /* Where indexes end early, as in lenient input, long ones would be wasted. */
    index->reach = (size_t)least(WINDOW, 2 * (int64_t)(length < tried ? length + 64 : reach));
    uint64_t *word = &index->structurals[length / 64], last = 1ULL << length % 64;
    *word = length % 64 ? (*word & (last - 1)) | last : last;
    return length ? index : NULL;
}
