/* Filled columns, turned into Arrow's arrays. Whoever gets one may free it on any thread. */
#include "sinks/column.h"

#define LONGEST_INLINE 12 /* of a string in its view */

HOT bool has_values(const Node *node) { return node->form != AS_NULL && node->form < AS_OBJECT; }

static bool grow(void *pointer, size_t from, size_t to)
{
    uint8_t *memory;
    memcpy(&memory, pointer, sizeof memory);
    if (!(memory = realloc(memory, to)))
        return false;
    memset(memory + from, 0, to - from);
    memcpy(pointer, &memory, sizeof memory);
    return true;
}

/* Eight spare items let marks be read a word at a time, and make room for the first offset. */
bool column_grow(const Node *node, Column *column, int64_t capacity)
{
    size_t from = column->marks ? (size_t)column->capacity + 8 : 0, to = (size_t)capacity + 8;
    if (!grow(&column->marks, from, to)
        || (has_values(node) && !grow(&column->values, 8 * from, 8 * to)))
        return false;
    column->capacity = capacity;
    return true;
}

static void release(struct ArrowArray *array)
{
    for (int64_t i = 0; i < array->n_children; i++) {
        if (array->children[i]->release)
            array->children[i]->release(array->children[i]);
        free(array->children[i]);
    }
    for (int64_t i = 0; i < array->n_buffers; i++)
        free((void *)array->buffers[i]);
    free(array->children);
    free(array->buffers);
    array->release = NULL;
}

static void *add_buffer(struct ArrowArray *array, size_t size)
{
    return (void *)(array->buffers[array->n_buffers++] = malloc(size + 8));
}

static bool add_validity(struct ArrowArray *array, Column *column)
{
    int64_t length = array->length;
    uint8_t *bits = add_buffer(array, (size_t)length / 8 + 1);
    if (!bits)
        return false;
    memset(column->marks + length, UNSEEN, 8);
    array->null_count = length;
    for (int64_t at = 0; at <= length; at += 8) {
        uint64_t valid = load_word(column->marks + at) & EACH_BYTE(HAS_VALUE);
        bits[at / 8] = (uint8_t)(valid * 0x0102040810204080ULL >> 56);
        array->null_count -= (int64_t)(valid * EACH_BYTE(1) >> 56);
    }
    if (!array->null_count) {
        free(bits);
        array->buffers[0] = NULL;
    }
    return true;
}

#define NARROW(type) \
    for (int64_t i = 0; i < count; i++) \
        ((type *)narrow)[i] = (type)values[i]

static bool add_values(struct ArrowArray *array, Column *column, int64_t count, int bits)
{
    uint64_t *values = column->values;
    if (bits == 64) {
        void *fitted = realloc(values, 8 * (size_t)count + 8);
        column->values = fitted ? NULL : values;
        return (array->buffers[array->n_buffers++] = fitted) != NULL;
    }
    uint8_t *narrow = add_buffer(array, (size_t)(count * bits / 8 + 1));
    if (!narrow)
        return false;
    switch (bits) {
    case 32: NARROW(uint32_t); break;
    case 16: NARROW(uint16_t); break;
    case 8: NARROW(uint8_t); break;
    default:
        memset(narrow, 0, (size_t)count / 8 + 1);
        for (int64_t i = 0; i < count; i++)
            narrow[i / 8] |= (uint8_t)(values[i] << i % 8);
    }
    return true;
}

/* Turn each value's end into its start, and give the last end. */
static uint64_t make_offsets(uint64_t *values, int64_t length)
{
    uint64_t start = 0;
    for (int64_t i = 0; i < length; i++) {
        uint64_t end = values[i];
        values[i] = start;
        start = end > start ? end : start;
    }
    return values[length] = start;
}

static bool add_views(struct ArrowArray *array, const Column *column)
{
    uint32_t *view = add_buffer(array, 16 * (size_t)array->length);
    for (int64_t i = 0; view && i < array->length; i++, view += 4) {
        uint32_t start = (uint32_t)column->values[i],
                 length = (uint32_t)column->values[i + 1] - start;
        memcpy(view, (uint32_t[]){length, 0, 0, length > LONGEST_INLINE ? start : 0}, 16);
        if (length)
            memcpy(view + 1, column->data.data + start, length > LONGEST_INLINE ? 4 : length);
    }
    return view != NULL;
}

static bool add_strings(struct ArrowArray *array, Column *column, int bits)
{
    uint64_t size = make_offsets(column->values, array->length);
    if (!(bits == 128 ? add_views(array, column)
                      : add_values(array, column, array->length + 1, bits)))
        return false;
    void *data = realloc(column->data.data, size + 8);
    if (!(array->buffers[array->n_buffers++] = data))
        return false;
    column->data = (Output){0};
    uint64_t *sizes = bits == 128 ? add_buffer(array, 8) : &size;
    if (sizes)
        *sizes = size;
    return sizes != NULL;
}

static bool add_children(const Layout *layout, Column *columns, const Node *node, int64_t length,
                         struct ArrowArray *array)
{
    bool ok = (array->children = malloc((size_t)(node->child_count + 1) * sizeof(void *)));
    for (int i = 0; ok && i < node->child_count; i++) {
        ok = (array->children[i] = calloc(1, sizeof(struct ArrowArray)));
        array->n_children += ok;
        ok = ok && column_export(layout, columns, node->children[i], length, array->children[i]);
    }
    return ok;
}

/* If it fails, the array is still to be released. */
bool column_export(const Layout *layout, Column *columns, int number, int64_t length,
                   struct ArrowArray *array)
{
    const Node *node = &layout->nodes[number];
    Column *column = &columns[number];
    *array = (struct ArrowArray){.length = length, .release = release};
    if (!(array->buffers = calloc(4, sizeof(void *))))
        return false;
    if (node->form == AS_NULL) {
        array->null_count = length;
        return true;
    }
    if ((!column->marks || column->capacity < length) && !column_grow(node, column, length))
        return false;
    if (!number) /* A batch has no nulls of its own. */
        array->n_buffers = 1;
    else if (!add_validity(array, column))
        return false;
    if (node->form == AS_STRING || node->form == AS_JSON)
        return add_strings(array, column, node->bits);
    if (node->form == AS_OBJECT)
        return add_children(layout, columns, node, length, array);
    if (node->form != AS_LIST)
        return add_values(array, column, length, node->bits);
    int64_t elements = (int64_t)make_offsets(column->values, length);
    return add_values(array, column, length + 1, node->bits)
           && add_children(layout, columns, node, elements, array);
}
