// Diffuses heat over a grid: a loop that the compiler vectorises.

#include "../kernels/kernel.h"

enum { SIDE = 128, STEPS = 6000 };

typedef float grid[SIDE][SIDE];

static grid even, odd;

static void diffuse(grid from, grid to) {
    for (int y = 1; y < SIDE - 1; y++) {
        for (int x = 1; x < SIDE - 1; x++) {
            float *above = &from[y - 1][x], *here = &from[y][x], *below = &from[y + 1][x];
            float sides = above[0] + here[-1] + here[1] + below[0];
            float corners = above[-1] + above[1] + below[-1] + below[1];
            to[y][x] = 0.4f * here[0] + 0.1f * sides + 0.05f * corners;
        }
    }
}

static uint64_t kernel(void) {
    for (int y = 0; y < SIDE; y++)
        for (int x = 0; x < SIDE; x++) even[y][x] = odd[y][x] = next_random() % 1000;
    for (int step = 0; step < STEPS; step++) step % 2 ? diffuse(odd, even) : diffuse(even, odd);
    uint64_t checksum = 0;
    for (int x = 0; x < SIDE; x++) checksum = mix(checksum, 1000 * even[SIDE / 2][x]);
    return checksum;
}
