// sqlite SCRIPT: runs the statements on a database in memory, and prints their rows.

#include "sqlite3.h"
#include "driver.h"

static int fixed_randomness(sqlite3_vfs *system, int size, char *bytes) {
    memset(bytes, 1, size);
    return size;
}

// A database in memory opens no file, so this is all that it needs of a file system.
int sqlite3_os_init(void) {
    static sqlite3_vfs system = {
        .iVersion = 1, .mxPathname = 64, .zName = "none", .xRandomness = fixed_randomness};
    return sqlite3_vfs_register(&system, 1);
}

int sqlite3_os_end(void) { return SQLITE_OK; }

static int print_row(void *unused, int count, char **values, char **names) {
    for (int column = 0; column < count; column++)
        printf("%s%c", values[column] ? values[column] : "null", column + 1 < count ? '|' : '\n');
    return 0;
}

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    sqlite3 *database;
    REQUIRE(sqlite3_open(":memory:", &database) == SQLITE_OK);
    size_t size;
    char *error = NULL;
    sqlite3_exec(database, read_file(arguments[1], &size), print_row, NULL, &error);
    if (error) fprintf(stderr, "%s\n", error);
    return error != NULL;
}
