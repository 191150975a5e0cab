// Makes a kernel a WASI command that prints its checksum. It needs no C library.

#include <stddef.h>
#include <stdint.h>

// Each kernel defines this: it does the work and returns the checksum.
static uint64_t kernel(void);

// Folds a value into an order-sensitive checksum.
static inline uint64_t mix(uint64_t checksum, uint64_t value) {
    checksum = (checksum ^ value) * 0x9e3779b97f4a7c15u;
    return checksum ^ checksum >> 29;
}

// The next number of a fixed pseudo-random sequence.
static inline uint32_t next_random(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return state >> 32;
}

struct buffer {
    const char *bytes;
    size_t length;
};

__attribute__((import_module("wasi_snapshot_preview1"), import_name("fd_write")))
int fd_write(int file, const struct buffer *buffers, size_t count, size_t *written);

void _start(void) {
    uint64_t checksum = kernel();
    char line[17];
    for (int digit = 0; digit < 16; digit++)
        line[digit] = "0123456789abcdef"[checksum >> (60 - 4 * digit) & 15];
    line[16] = '\n';
    struct buffer buffer = {line, sizeof line};
    size_t written;
    if (fd_write(1, &buffer, 1, &written) != 0 || written != sizeof line) __builtin_trap();
}
