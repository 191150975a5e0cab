// Counts primes with the sieve of Eratosthenes.

#include "../kernels/kernel.h"

enum { LIMIT = 30000, ROUNDS = 1500 };

static uint8_t is_composite[LIMIT];

static uint64_t kernel(void) {
    uint64_t checksum = 0;
    for (uint32_t round = 0; round < ROUNDS; round++) {
        uint32_t limit = LIMIT - round, primes = 0;
        __builtin_memset(is_composite, 0, limit);
        for (uint32_t number = 2; number < limit; number++) {
            if (is_composite[number]) continue;
            primes++;
            for (uint32_t multiple = 2 * number; multiple < limit; multiple += number)
                is_composite[multiple] = 1;
        }
        checksum = mix(checksum, primes);
    }
    return checksum;
}
