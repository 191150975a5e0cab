// ChaCha20 blocks: sixteen 32-bit words in two-address chains, just more than x86-64 can hold.

#include "kernel.h"

enum { BLOCKS = 3000000, DOUBLE_ROUNDS = 10 };

static inline void step(uint32_t *word, int sum, int addend, int rotated, int distance) {
    word[sum] += word[addend];
    word[rotated] = __builtin_rotateleft32(word[rotated] ^ word[sum], distance);
}

static inline void quarter_round(uint32_t *word, int a, int b, int c, int d) {
    step(word, a, b, d, 16);
    step(word, c, d, b, 12);
    step(word, a, b, d, 8);
    step(word, c, d, b, 7);
}

__attribute__((noinline)) static void block(const uint32_t *input, uint32_t *output) {
    uint32_t word[16];
#pragma unroll
    for (int i = 0; i < 16; i++) word[i] = input[i];
#pragma nounroll
    for (int round = 0; round < DOUBLE_ROUNDS; round++) {
#pragma unroll
        for (int i = 0; i < 4; i++) quarter_round(word, i, 4 + i, 8 + i, 12 + i);
#pragma unroll
        for (int i = 0; i < 4; i++)
            quarter_round(word, i, 4 + (i + 1) % 4, 8 + (i + 2) % 4, 12 + (i + 3) % 4);
    }
#pragma unroll
    for (int i = 0; i < 16; i++) output[i] ^= word[i] + input[i];
}

static uint64_t kernel(void) {
    static uint32_t input[16], output[16];
    for (int i = 0; i < 16; i++) input[i] = next_random();
    for (input[12] = 0; input[12] < BLOCKS; input[12]++) block(input, output);
    uint64_t checksum = 0;
    for (int i = 0; i < 16; i++) checksum = mix(checksum, output[i]);
    return checksum;
}
