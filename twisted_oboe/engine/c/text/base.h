/* What every part of the C engine shares. `text/`, `index/` and `rows/` know nothing of Python. */
#ifndef OBOE_BASE_H
#define OBOE_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define HOT static inline __attribute__((always_inline))
#define LIKELY(test) __builtin_expect(!!(test), 1)
#define UNLIKELY(test) __builtin_expect(!!(test), 0)

#define PADDING 512 /* how far the index may read past its text */

/* A place in UTF-8 text. A scan stops at a zero, and reads up to 16 bytes past where it stops. */
typedef const uint8_t *Cursor;

/* What a string has besides plain ASCII. */
enum { HAS_ESCAPE = 1, HAS_WIDE = 2 };

/* UNSURE leaves the question to slower code. FAILED comes with a Python exception. */
typedef enum { NO, YES, UNSURE, FAILED } Verdict;

HOT int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

HOT bool is_opener(uint8_t byte) { return (byte | 0x20) == '{'; }

#endif
