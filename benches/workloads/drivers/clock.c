// Stops the clock, because libraries seed their hash tables and random numbers with it.
// The build renames these functions, here and in the library, so that they do not clash with libc.

#include <sys/time.h>
#include <time.h>

time_t time(time_t *result) {
    if (result) *result = 0;
    return 0;
}

clock_t clock(void) { return 0; }

int gettimeofday(struct timeval *restrict now, void *restrict zone) {
    *now = (struct timeval){0};
    return 0;
}
