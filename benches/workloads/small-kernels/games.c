// Deep recursion: Ackermann's function, the towers of Hanoi and an alpha-beta search.

#include "../kernels/kernel.h"

enum { ACKERMANN = 9, DISCS = 23, PLIES = 12, CHOICES = 6 };

static uint32_t ackermann(uint32_t m, uint32_t n) {
    if (m == 0) return n + 1;
    return ackermann(m - 1, n == 0 ? 1 : ackermann(m, n - 1));
}

static uint32_t heights[3];

static void hanoi(uint32_t discs, uint32_t from, uint32_t to, uint32_t spare) {
    if (discs == 0) return;
    hanoi(discs - 1, from, spare, to);
    heights[from]--;
    heights[to]++;
    hanoi(discs - 1, spare, to, from);
}

// A position is a hash of the choices that led to it.
static int32_t search(uint64_t position, int plies, int32_t alpha, int32_t beta) {
    if (plies == 0) return (int16_t)position;
    for (int choice = 1; choice <= CHOICES && alpha < beta; choice++) {
        int32_t score = -search(mix(position, choice), plies - 1, -beta, -alpha);
        if (score > alpha) alpha = score;
    }
    return alpha;
}

static uint64_t kernel(void) {
    // The compiler cannot know this value, so it computes nothing ahead.
    volatile uint32_t zero = 0;
    hanoi(DISCS + zero, 0, 1, 2);
    uint64_t checksum = mix(heights[1], ackermann(3 + zero, ACKERMANN));
    return mix(checksum, search(checksum, PLIES + zero, -40000, 40000));
}
