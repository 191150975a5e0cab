// The driver of a compressor: PROGRAM FILE COMPRESSIONS DECOMPRESSIONS.

#include "driver.h"

// Each compressor defines these. They return the size of their output.
static size_t compress(char *input, size_t size, char *output, size_t capacity);
static size_t decompress(char *input, size_t size, char *output, size_t capacity);

int main(int count, char **arguments) {
    REQUIRE(count == 4);
    size_t size, packed_size = 0;
    char *text = read_file(arguments[1], &size);
    char *packed = (char *)malloc(2 * size), *unpacked = (char *)malloc(size);
    for (int round = atoi(arguments[2]); round > 0; round--)
        packed_size = compress(text, size, packed, 2 * size);
    for (int round = atoi(arguments[3]); round > 0; round--)
        REQUIRE(decompress(packed, packed_size, unpacked, size) == size);
    REQUIRE(memcmp(text, unpacked, size) == 0);
    print_checksum(packed, packed_size);
}
