// Splits text into tokens with a state machine: a `switch` in a loop, with many counters live.

#include "../kernels/kernel.h"

enum { SIZE = 1 << 16, ROUNDS = 250 };
enum state { BETWEEN, WORD, NUMBER, FRACTION, STRING, ESCAPE, COMMENT };

static char text[SIZE];

static uint64_t scan(uint32_t start) {
    enum state state = BETWEEN;
    uint32_t words = 0, hash = 0, number = 0, sum = 0, quoted = 0, lines = 0, depth = 0;
    for (uint32_t index = start; index < SIZE; index++) {
        char byte = text[index];
        int is_digit = byte >= '0' && byte <= '9', is_letter = byte >= 'a' && byte <= 'z';
        switch (state) {
        case BETWEEN:
            if (is_letter) state = WORD, hash += byte;
            else if (is_digit) state = NUMBER, number = byte - '0';
            else if (byte == '"') state = STRING;
            else if (byte == '#') state = COMMENT;
            else depth += (byte == '(') - (byte == ')');
            break;
        case WORD:
            if (is_letter || is_digit) hash = hash * 33 + byte;
            else state = BETWEEN, words++;
            break;
        case NUMBER:
        case FRACTION:
            if (is_digit) number = 10 * number + byte - '0';
            else if (byte == '.' && state == NUMBER) state = FRACTION;
            else state = BETWEEN, sum += number;
            break;
        case STRING:
            state = byte == '"' ? BETWEEN : byte == '\\' ? ESCAPE : STRING;
            quoted++;
            break;
        case ESCAPE:
            state = STRING;
            break;
        case COMMENT:
            if (byte == '\n') state = BETWEEN, lines++;
        }
    }
    return mix(mix(mix(words, hash), mix(sum, quoted)), mix(lines, depth));
}

static uint64_t kernel(void) {
    static const char alphabet[] = "etaoinshrdlucmfw   0123456789.()\"\"\\#\n\n";
    for (uint32_t index = 0; index < SIZE; index++)
        text[index] = alphabet[next_random() % (sizeof alphabet - 1)];
    uint64_t checksum = 0;
    for (uint32_t round = 0; round < ROUNDS; round++) checksum = mix(checksum, scan(round));
    return checksum;
}
