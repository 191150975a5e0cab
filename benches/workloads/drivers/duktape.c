// duktape SCRIPT: prints the value of the script's last expression.

#include "duktape.h"
#include "driver.h"

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    duk_context *context = duk_create_heap_default();
    size_t size;
    duk_eval_string(context, read_file(arguments[1], &size));
    puts(duk_to_string(context, -1));
}
