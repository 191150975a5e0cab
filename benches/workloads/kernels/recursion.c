// Small recursive functions, direct and through a table: prologues, argument moves and values that
// cross calls make up most of the time.

#include "kernel.h"

enum { FIBONACCI = 36, QUEENS = 13, TREE_DEPTH = 12, EVALUATIONS = 2000 };

static uint32_t fibonacci(uint32_t n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }

static int32_t takeuchi(int32_t x, int32_t y, int32_t z) {
    if (y >= x) return z;
    return takeuchi(takeuchi(x - 1, y, z), takeuchi(y - 1, z, x), takeuchi(z - 1, x, y));
}

static uint32_t queens(uint32_t columns, uint32_t rising, uint32_t falling) {
    uint32_t solutions = columns == 0;
    for (uint32_t open = columns & ~(rising | falling); open; open &= open - 1) {
        uint32_t queen = open & -open;
        solutions += queens(columns ^ queen, (rising | queen) << 1, (falling | queen) >> 1);
    }
    return solutions;
}

// An expression tree, stored as a binary heap, whose nodes evaluate themselves.
typedef uint64_t operation(uint32_t node, uint64_t x, uint64_t y);

static operation *tree[2 << TREE_DEPTH];

static inline uint64_t child(uint32_t node, int side, uint64_t x, uint64_t y) {
    return tree[2 * node + side](2 * node + side, x, y);
}

static uint64_t leaf(uint32_t node, uint64_t x, uint64_t y) { return x * node + y; }

static uint64_t sum(uint32_t node, uint64_t x, uint64_t y) {
    return child(node, 0, x, y) + child(node, 1, x, y);
}

static uint64_t swapped(uint32_t node, uint64_t x, uint64_t y) {
    return child(node, 0, y, x) ^ child(node, 1, x, y) >> 3;
}

static uint64_t bind(uint32_t node, uint64_t x, uint64_t y) {
    return child(node, 1, child(node, 0, x, y), x) - y;
}

static uint64_t kernel(void) {
    // The compiler cannot know this value, so it computes nothing ahead.
    volatile uint32_t zero = 0;
    uint64_t checksum = mix(0, fibonacci(FIBONACCI + zero));
    checksum = mix(checksum, takeuchi(30 + zero, 20, 10));
    checksum = mix(checksum, queens((1u << (QUEENS + zero)) - 1, 0, 0));
    operation *const branches[] = {sum, swapped, bind};
    for (uint32_t node = 1; node < 2 << TREE_DEPTH; node++)
        tree[node] = node >> TREE_DEPTH ? leaf : branches[next_random() % 3];
    for (int count = 0; count < EVALUATIONS; count++)
        checksum = mix(checksum, tree[1](1, checksum, count));
    return checksum;
}
