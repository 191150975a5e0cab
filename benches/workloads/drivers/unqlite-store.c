// unqlite SCRIPT: runs a Jx9 script on a document store in memory.

// The library is included, not linked, because it wants its file system in a private function.
#include "unqlite.c"

#include "driver.h"

// A database in memory opens no file.
UNQLITE_PRIVATE const unqlite_vfs *unqliteExportBuiltinVfs(void) {
    static const unqlite_vfs system = {.zName = "none", .iVersion = 1, .mxPathname = 64};
    return &system;
}

static int print(const void *text, unsigned size, void *unused) {
    fwrite(text, 1, size, stdout);
    return UNQLITE_OK;
}

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    unqlite *database;
    unqlite_vm *machine;
    size_t size;
    const char *script = read_file(arguments[1], &size);
    REQUIRE(unqlite_open(&database, ":mem:", UNQLITE_OPEN_IN_MEMORY) == UNQLITE_OK);
    REQUIRE(unqlite_compile(database, script, size, &machine) == UNQLITE_OK);
    REQUIRE(unqlite_vm_config(machine, UNQLITE_VM_CONFIG_OUTPUT, print, NULL) == UNQLITE_OK);
    REQUIRE(unqlite_vm_exec(machine) == UNQLITE_OK);
}
