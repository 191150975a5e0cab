// Counts the prefix reversals that bring 0 to the front of each permutation: short nested loops.

#include "../kernels/kernel.h"

enum { LENGTH = 9, ROUNDS = 4 };

static void reverse(uint8_t *first, uint8_t *last) {
    for (; first < last; first++, last--) {
        uint8_t value = *first;
        *first = *last;
        *last = value;
    }
}

// Steps to the next permutation in lexicographic order, if there is one.
static int advance(uint8_t *items) {
    int pivot = LENGTH - 2, larger = LENGTH - 1;
    while (pivot >= 0 && items[pivot] > items[pivot + 1]) pivot--;
    if (pivot < 0) return 0;
    while (items[larger] < items[pivot]) larger--;
    uint8_t value = items[pivot];
    items[pivot] = items[larger];
    items[larger] = value;
    reverse(items + pivot + 1, items + LENGTH - 1);
    return 1;
}

static uint64_t kernel(void) {
    uint64_t checksum = 0;
    for (int round = 0; round < ROUNDS; round++) {
        uint8_t items[LENGTH], copy[LENGTH];
        for (int index = 0; index < LENGTH; index++) items[index] = index;
        do {
            uint32_t reversals = 0;
            __builtin_memcpy(copy, items, LENGTH);
            for (; copy[0] != 0; reversals++) reverse(copy, copy + copy[0]);
            checksum = mix(checksum, reversals);
        } while (advance(items));
    }
    return checksum;
}
