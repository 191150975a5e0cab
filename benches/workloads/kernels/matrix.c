// Single-precision matrix products in SIMD tiles: twelve accumulators and their operands fill the
// vector registers of x86-64.

#include "kernel.h"

enum { PRODUCTS = 700, ORDER = 192, LANES = 4, TILE_ROWS = 4, TILE_VECTORS = 3 };

#define EACH(index, count) _Pragma("unroll") for (int index = 0; index < count; index++)

typedef float vector __attribute__((vector_size(LANES * sizeof(float))));

static float left[ORDER][ORDER];
static vector right[ORDER][ORDER / LANES], product[ORDER][ORDER / LANES];

static inline void multiply_tile(int top, int first) {
    vector sum[TILE_ROWS][TILE_VECTORS];
    EACH(row, TILE_ROWS) EACH(column, TILE_VECTORS) sum[row][column] = product[top + row][first + column];
    for (int inner = 0; inner < ORDER; inner++)
        EACH(row, TILE_ROWS) EACH(column, TILE_VECTORS)
            sum[row][column] += left[top + row][inner] * right[inner][first + column];
    EACH(row, TILE_ROWS) EACH(column, TILE_VECTORS) product[top + row][first + column] = sum[row][column];
}

static float random_entry(void) { return (int32_t)next_random() / 0x1p31f; }

static uint64_t kernel(void) {
    for (int row = 0; row < ORDER; row++)
        for (int column = 0; column < ORDER; column++) {
            left[row][column] = random_entry();
            right[row][column / LANES][column % LANES] = random_entry();
        }
    for (int count = 0; count < PRODUCTS; count++)
        for (int top = 0; top < ORDER; top += TILE_ROWS)
            for (int first = 0; first < ORDER / LANES; first += TILE_VECTORS) multiply_tile(top, first);
    uint64_t checksum = 0;
    for (int row = 0; row < ORDER; row++)
        for (int column = 0; column < ORDER; column++)
            checksum = mix(checksum, (int64_t)(product[row][column / LANES][column % LANES] * 1024));
    return checksum;
}
