/* Checked text, written again the way `json_lines.py` writes its value. */
#ifndef OBOE_JSON_H
#define OBOE_JSON_H

#include "text/checked.h"

/* Room to work in. It starts as all zeros. */
typedef struct {
    Output keys, table;
} JSONWriter;

/* These give the value's end, or NULL if a key is repeated or there is no memory. */
Cursor json_write(JSONWriter *writer, Cursor p, Output *out);
Cursor json_write_bare(JSONWriter *writer, Cursor p, Output *out); /* a string without its quotes */
void json_writer_free(JSONWriter *writer);

#endif
