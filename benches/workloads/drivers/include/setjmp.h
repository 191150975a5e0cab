// WASI has no `longjmp` without exceptions. The interpreters use it only for errors, and no
// workload has one.

#pragma once

typedef int jmp_buf[1];

#define setjmp(buffer) 0
#define longjmp(buffer, value) __builtin_trap()
#define _setjmp setjmp
#define _longjmp longjmp
