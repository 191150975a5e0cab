// wren SCRIPT

#include "driver.h"
#include "wren.h"

static void print(WrenVM *machine, const char *text) { fputs(text, stdout); }

static void report(WrenVM *machine, WrenErrorType type, const char *module, int line,
                   const char *message) {
    fprintf(stderr, "line %d: %s\n", line, message);
}

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    WrenConfiguration configuration;
    wrenInitConfiguration(&configuration);
    configuration.writeFn = print;
    configuration.errorFn = report;
    size_t size;
    const char *script = read_file(arguments[1], &size);
    REQUIRE(wrenInterpret(wrenNewVM(&configuration), script) == WREN_RESULT_SUCCESS);
}
