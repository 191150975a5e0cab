// The Keccak-f[1600] permutation: 25 64-bit lanes are live throughout, far more than fit.

#include "kernel.h"

enum { PERMUTATIONS = 1000000, ROUNDS = 24 };

#define EACH(index, count) _Pragma("unroll") for (int index = 0; index < count; index++)

// The rotation of lane x + 5y, from FIPS 202.
static const int rotation[25] = {0,  1,  62, 28, 27, 36, 44, 6,  55, 20, 3,  10, 43,
                                 25, 39, 41, 45, 15, 21, 8,  18, 2,  61, 56, 14};
static uint64_t round_constant[ROUNDS];

static void derive_round_constants(void) {
    uint8_t feedback = 1;
    for (int round = 0; round < ROUNDS; round++)
        for (int bit = 0; bit < 7; bit++) {
            round_constant[round] |= (uint64_t)(feedback & 1) << ((1 << bit) - 1);
            feedback = feedback << 1 ^ (feedback >> 7) * 0x71;
        }
}

__attribute__((noinline)) static void permute(uint64_t *state) {
    uint64_t lane[25], moved[25], parity[5];
    EACH(i, 25) lane[i] = state[i];
    for (int round = 0; round < ROUNDS; round++) {
        EACH(x, 5) parity[x] = lane[x] ^ lane[x + 5] ^ lane[x + 10] ^ lane[x + 15] ^ lane[x + 20];
        EACH(i, 25) {
            int x = i % 5, y = i / 5;
            uint64_t columns = parity[(x + 4) % 5] ^ __builtin_rotateleft64(parity[(x + 1) % 5], 1);
            moved[y + (2 * x + 3 * y) % 5 * 5] = __builtin_rotateleft64(lane[i] ^ columns, rotation[i]);
        }
        EACH(i, 25) {
            int row = i / 5 * 5;
            lane[i] = moved[i] ^ (~moved[row + (i + 1) % 5] & moved[row + (i + 2) % 5]);
        }
        lane[0] ^= round_constant[round];
    }
    EACH(i, 25) state[i] = lane[i];
}

static uint64_t kernel(void) {
    static uint64_t state[25];
    derive_round_constants();
    for (int count = 0; count < PERMUTATIONS; count++) permute(state);
    return state[0];
}
