// What the C and C++ drivers share. A driver calls a library and prints a checksum of the results.

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// Ends the run with status 1 unless the library gave the right answer.
#define REQUIRE(condition)                                                      \
    do {                                                                        \
        if (!(condition)) {                                                     \
            fprintf(stderr, "line %d: `%s` is false\n", __LINE__, #condition); \
            exit(1);                                                            \
        }                                                                       \
    } while (0)

// The whole file, followed by a zero byte that `size` does not count.
static inline char *read_file(const char *path, size_t *size) {
    FILE *file = fopen(path, "rb");
    REQUIRE(file && fseek(file, 0, SEEK_END) == 0);
    *size = ftell(file);
    rewind(file);
    char *bytes = (char *)calloc(*size + 1, 1);
    REQUIRE(bytes && fread(bytes, 1, *size, file) == *size);
    fclose(file);
    return bytes;
}

// The next number of a fixed pseudo-random sequence.
static inline uint32_t next_random(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return state >> 32;
}

static inline void print_checksum(const void *bytes, size_t size) {
    uint32_t checksum = 0;
    for (size_t index = 0; index < size; index++)
        checksum = checksum * 31 + ((const uint8_t *)bytes)[index];
    printf("%zu bytes, checksum %08x\n", size, checksum);
}
