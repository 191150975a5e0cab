#include "bzlib.h"
#include "compressor.h"

enum { LEVEL = 9 };

void bz_internal_error(int code) { abort(); }

static size_t compress(char *input, size_t size, char *output, size_t capacity) {
    unsigned written = capacity;
    REQUIRE(BZ2_bzBuffToBuffCompress(output, &written, input, size, LEVEL, 0, 0) == BZ_OK);
    return written;
}

static size_t decompress(char *input, size_t size, char *output, size_t capacity) {
    unsigned written = capacity;
    REQUIRE(BZ2_bzBuffToBuffDecompress(output, &written, input, size, 0, 0) == BZ_OK);
    return written;
}
