// LZ77 with hash chains and a bit-packed output, and its decoder: nested, branchy byte loops.

#include "kernel.h"

enum { PASSES = 14, SIZE = 1 << 20, WORDS = 700, PROBES = 24, HASH_BITS = 15 };
enum { DISTANCE_BITS = 15, LENGTH_BITS = 6, WINDOW = 1 << DISTANCE_BITS };
enum { SHORTEST = 4, LONGEST = SHORTEST + (1 << LENGTH_BITS) - 1 };

static uint8_t text[SIZE + LONGEST], packed[2 * SIZE], unpacked[SIZE + LONGEST];
static int32_t newest[1 << HASH_BITS], older[WINDOW];

struct bits {
    uint8_t *next;
    uint64_t pending;
    int count;
};

static inline void put(struct bits *bits, uint32_t value, int width) {
    bits->pending |= (uint64_t)value << bits->count;
    for (bits->count += width; bits->count >= 8; bits->count -= 8, bits->pending >>= 8)
        *bits->next++ = bits->pending;
}

static inline uint32_t take(struct bits *bits, int width) {
    for (; bits->count < width; bits->count += 8)
        bits->pending |= (uint64_t)*bits->next++ << bits->count;
    uint32_t value = bits->pending & ((1u << width) - 1);
    bits->pending >>= width, bits->count -= width;
    return value;
}

// Enters a position in its hash chain and returns the previous one.
static inline int32_t remember(int32_t position) {
    uint32_t prefix;
    __builtin_memcpy(&prefix, text + position, sizeof prefix);
    int32_t *head = &newest[prefix * 2654435761u >> (32 - HASH_BITS)];
    older[position % WINDOW] = *head;
    *head = position;
    return older[position % WINDOW];
}

__attribute__((noinline)) static size_t compress(void) {
    struct bits bits = {packed, 0, 0};
    for (int hash = 0; hash < 1 << HASH_BITS; hash++) newest[hash] = -WINDOW;
    for (int32_t position = 0; position < SIZE;) {
        int32_t best = 0, distance = 0, candidate = remember(position);
        for (int probe = 0; probe < PROBES && position - candidate < WINDOW; probe++) {
            int32_t length = 0;
            while (length < LONGEST && text[candidate + length] == text[position + length]) length++;
            if (length > best) best = length, distance = position - candidate;
            candidate = older[candidate % WINDOW];
        }
        if (best < SHORTEST) {
            put(&bits, text[position++] << 1, 9);
            continue;
        }
        put(&bits, (best - SHORTEST) << 1 | 1, LENGTH_BITS + 1);
        put(&bits, distance, DISTANCE_BITS);
        for (int32_t end = position++ + best; position < end && position < SIZE;) remember(position++);
    }
    put(&bits, 0, 7);
    return bits.next - packed;
}

__attribute__((noinline)) static void decompress(void) {
    struct bits bits = {packed, 0, 0};
    for (uint8_t *next = unpacked; next < unpacked + SIZE;) {
        if (!take(&bits, 1)) {
            *next++ = take(&bits, 8);
            continue;
        }
        uint32_t length = take(&bits, LENGTH_BITS) + SHORTEST;
        const uint8_t *source = next - take(&bits, DISTANCE_BITS);
        while (length--) *next++ = *source++;
    }
}

// Made-up words, some much commoner than others.
static void write_text(void) {
    for (int32_t position = 0; position < SIZE; text[position++] = ' ') {
        uint64_t word = mix(1, next_random() % (1 + next_random() % WORDS));
        for (int letters = 2 + word % 9; letters--; word /= 26) text[position++] = 'a' + word % 26;
    }
}

static uint64_t kernel(void) {
    uint64_t checksum = 0;
    for (int pass = 0; pass < PASSES; pass++) {
        write_text();
        size_t size = compress();
        decompress();
        for (int32_t i = 0; i < SIZE; i++)
            if (unpacked[i] != text[i]) __builtin_trap();
        for (size_t i = 0; i < size; i++) checksum = mix(checksum, packed[i]);
    }
    return checksum;
}
