#include "zstd.h"
#include "compressor.h"

enum { LEVEL = 7 };

static size_t compress(char *input, size_t size, char *output, size_t capacity) {
    return ZSTD_compress(output, capacity, input, size, LEVEL);
}

static size_t decompress(char *input, size_t size, char *output, size_t capacity) {
    return ZSTD_decompress(output, capacity, input, size);
}
