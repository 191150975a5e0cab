// lua SCRIPT

#include "driver.h"
#include "lauxlib.h"
#include "lualib.h"

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    lua_State *lua = luaL_newstate();
    luaL_requiref(lua, LUA_GNAME, luaopen_base, 1);
    luaL_requiref(lua, LUA_STRLIBNAME, luaopen_string, 1);
    luaL_requiref(lua, LUA_TABLIBNAME, luaopen_table, 1);
    luaL_requiref(lua, LUA_MATHLIBNAME, luaopen_math, 1);
    size_t size;
    REQUIRE(luaL_dostring(lua, read_file(arguments[1], &size)) == LUA_OK);
}
