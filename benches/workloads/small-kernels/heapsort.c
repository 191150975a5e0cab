// Sorts floating-point numbers with a binary heap.

#include "../kernels/kernel.h"

enum { COUNT = 100000, ROUNDS = 10 };

static double values[COUNT];

static void sift_down(uint32_t parent, uint32_t count) {
    double value = values[parent];
    for (uint32_t child; (child = 2 * parent + 1) < count; parent = child) {
        if (child + 1 < count && values[child] < values[child + 1]) child++;
        if (value >= values[child]) break;
        values[parent] = values[child];
    }
    values[parent] = value;
}

static uint64_t kernel(void) {
    uint64_t checksum = 0;
    for (int round = 0; round < ROUNDS; round++) {
        for (uint32_t index = 0; index < COUNT; index++) values[index] = next_random() / 3.0;
        for (uint32_t index = COUNT / 2; index-- > 0;) sift_down(index, COUNT);
        for (uint32_t last = COUNT - 1; last > 0; last--) {
            double largest = values[0];
            values[0] = values[last];
            values[last] = largest;
            sift_down(0, last);
        }
        checksum = mix(checksum, values[COUNT / 3]);
    }
    return checksum;
}
