/* What each instruction set's file gives. */
#ifndef OBOE_VECTORS_H
#define OBOE_VECTORS_H

#include "index/index.h"
#include "text/scanning.h"

typedef struct {
    const char *name;
    size_t (*index)(Index *index, Cursor p, size_t length, const Outset *outset); /* what is good */
    int64_t (*count)(Cursor p, Cursor end, uint8_t mask, uint8_t wanted);
} Vectors;

extern const Vectors vectors_avx512, vectors_avx2, vectors_sse2, vectors_neon, vectors_portable;

#endif
