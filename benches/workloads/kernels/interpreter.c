// A stack machine's dispatch loop: a few hot values cross every case, and rare cases make calls.

#include "kernel.h"

enum opcode {
    PUSH, GET, SET, LOAD, STORE, ADD, SUBTRACT, MULTIPLY, REMAINDER, AND, SHIFT_RIGHT, LESS, EQUAL,
    JUMP, JUMP_IF_ZERO, CALL, RETURN, EMIT, HALT,
};

enum { LIMIT = 60000, CELLS = 1 << 12, FRAME = 4, FUEL = 1 << 16 };

static int32_t code[256], length;
static int64_t heap[CELLS];
static uint64_t checksum;

__attribute__((noinline)) static void emit(int64_t value) { checksum = mix(checksum, value); }

__attribute__((noinline)) static int32_t refuel(int32_t depth) {
    emit(depth);
    return FUEL + (checksum & 1);
}

__attribute__((noinline)) static void run(const int32_t *next) {
    static int64_t stack[64], locals[64 * FRAME];
    static const int32_t *returns[64];
    int64_t *below = stack, *frame = locals, top = 0;
    int32_t depth = 0, fuel = FUEL;
    for (;;) {
        switch (*next++) {
        case PUSH: *below++ = top, top = *next++; break;
        case GET: *below++ = top, top = frame[*next++]; break;
        case SET: frame[*next++] = top, top = *--below; break;
        case LOAD: top = heap[top & (CELLS - 1)]; break;
        case STORE: heap[top & (CELLS - 1)] = below[-1], top = below[-2], below -= 2; break;
        case ADD: top = *--below + top; break;
        case SUBTRACT: top = *--below - top; break;
        case MULTIPLY: top = *--below * top; break;
        case REMAINDER: top = *--below % top; break;
        case AND: top = *--below & top; break;
        case SHIFT_RIGHT: top = *--below >> top; break;
        case LESS: top = *--below < top; break;
        case EQUAL: top = *--below == top; break;
        case JUMP:
            next = code + *next;
            if (--fuel == 0) fuel = refuel(depth);
            break;
        case JUMP_IF_ZERO: next = top ? next + 1 : code + *next, top = *--below; break;
        case CALL: returns[depth++] = next + 1, frame += FRAME, next = code + *next; break;
        case RETURN: next = returns[--depth], frame -= FRAME; break;
        case EMIT: emit(top), top = *--below; break;
        case HALT: return;
        default: __builtin_trap();
        }
    }
}

// Appends words to the program and returns the address of the last, so that a jump can be patched.
static int32_t append(const int32_t *words, int32_t count) {
    for (int32_t word = 0; word < count; word++) code[length++] = words[word];
    return length - 1;
}

#define CODE(...) append((int32_t[]){__VA_ARGS__}, sizeof(int32_t[]){__VA_ARGS__} / sizeof(int32_t))

// A procedure that replaces a number by the length of its Collatz sequence.
static void assemble_collatz(void) {
    int32_t loop = CODE(SET, 0, PUSH, 0, SET, 1) + 1;
    int32_t if_more = CODE(GET, 0, PUSH, 1, EQUAL, JUMP_IF_ZERO, 0);
    code[if_more] = CODE(GET, 1, RETURN) + 1;
    int32_t if_even = CODE(GET, 1, PUSH, 1, ADD, SET, 1, GET, 0, PUSH, 1, AND, JUMP_IF_ZERO, 0);
    code[if_even] = CODE(GET, 0, PUSH, 3, MULTIPLY, PUSH, 1, ADD, SET, 0, JUMP, loop) + 1;
    CODE(GET, 0, PUSH, 1, SHIFT_RIGHT, SET, 0, JUMP, loop);
}

static uint64_t kernel(void) {
    assemble_collatz();
    int32_t entry = length;
    int32_t loop = CODE(PUSH, LIMIT, SET, 0) + 1;
    int32_t if_done = CODE(PUSH, 0, GET, 0, LESS, JUMP_IF_ZERO, 0);
    CODE(GET, 0, CALL, 0, SET, 1, GET, 1, LOAD, GET, 0, ADD, PUSH, 65521, REMAINDER, GET, 1, STORE);
    code[if_done] = CODE(GET, 1, LOAD, EMIT, GET, 0, PUSH, 1, SUBTRACT, SET, 0, JUMP, loop) + 1;
    CODE(HALT);
    run(code + entry);
    return checksum;
}
