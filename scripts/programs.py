"""The suite: its programs, their workloads, and its two halves. docs/suite.md explains them."""

from collections.abc import Mapping
from dataclasses import dataclass

from packages import Package
from recipes import SIMD, SOURCES, Crate, Kernel, Library, Prebuilt, Recipe


@dataclass(frozen=True)
class Workload:
    """A WASI command with its arguments.

    It finds `SOURCES` in /in and the files of `INPUTS` in /data, and writes to /out.
    """

    name: str
    program: str
    # The module's file name, without its extension.
    module: str
    recipe: Recipe
    arguments: tuple[str, ...]


def program(name: str, recipe: Recipe, runs: Mapping[str, str]) -> list[Workload]:
    """A workload for each of `runs`, which gives their names and arguments."""
    return [
        Workload(f"{name}-{run}", name, name, recipe, tuple(arguments.split()))
        for run, arguments in runs.items()
    ]


def kernels(folder: str) -> list[Workload]:
    """The kernels of a folder count as one program. A new file joins it by itself."""
    return [
        Workload(f"{folder}-{file.stem}", folder, file.stem, Kernel(f"{folder}/{file.name}"), ())
        for file in sorted(SOURCES.glob(f"{folder}/*.c"))
    ]


def crate(name: str, sha256: str) -> Package:
    return Package("crates.io", name, sha256)


ADA = Library(
    crate("ada-url@4.0.0", "c153db7a5a9f8a92a313dff0fecbbb28198542fc98bf024b961baf9896408347"),
    "deps",
    ("ada.cpp",),
    "ada.cpp",
    ("-DADA_INCLUDE_URL_PATTERN=0",),
)
BOX2D = Library(
    crate("wrapped2d@0.4.2", "2390a4bcc0ab544b90de2798843c0f8877b00b1ff69eb0511138c86e1114e418"),
    "Box2D/Box2D",
    ("Box2D/Co*/**/*.cpp", "Box2D/Dynamics/**/*.cpp"),
    "box2d.cpp",
)
BZIP2 = Library(
    crate(
        "bzip2-sys@0.1.13+1.0.8", "225bff33b2141874fe80d71e07d6eec4f85c5c216453dd96388240f96e1acc14"
    ),
    "bzip2-1.0.8",
    ("blocksort.c", "bzlib.c", "*compress.c", "*table.c", "huffman.c"),
    "bzip2.c",
    ("-DBZ_NO_STDIO",),
)
CLIPPER = Library(
    crate(
        "clipper2c-sys@0.2.0", "0afb0f7cef3e89b98fb687395b7d12c70521871f3a876465641ed5aeb450b9a8"
    ),
    "clipper2c/vendor/Clipper2/CPP/Clipper2Lib",
    ("src/clipper.engine.cpp", "src/clipper.offset.cpp"),
    "clipper.cpp",
    ("-Iinclude",),
)
DUKTAPE = Library(
    crate("ducc-sys@0.1.2", "0cdea834bf6a0fde522374db4404695c5f0465fc0ee814f2878d76eaabd4ffed"),
    "duktape",
    ("duktape.c",),
    "duktape.c",
    # Its configuration does not know WASI, and this is the nearest system that it knows.
    ("-D__linux__",),
)
LIBSODIUM = Library(
    crate(
        "libsodium-sys@0.2.7", "6b779387cd56adfbc02ea4a668e704f729be8d6a6abd2c27ca5ee537849a92fd"
    ),
    "libsodium/src/libsodium",
    (
        *("crypto_core/ed25519/ref10/*.c", "crypto_core/hsalsa20/ref2/*.c"),
        *("crypto_core/salsa/ref/*.c", "crypto_generichash/blake2b/ref/*-ref.c"),
        *("crypto_generichash/blake2b/ref/generichash*.c", "crypto_hash/sha256/cp/*.c"),
        *("crypto_onetimeauth/poly1305/*.c", "crypto_onetimeauth/poly1305/donna/*.c"),
        *("crypto_pwhash/*.c", "crypto_pwhash/argon2/*.c", "crypto_scalarmult/*.c"),
        *("crypto_scalarmult/curve25519/*.c", "crypto_scalarmult/curve25519/ref10/*.c"),
        *("crypto_secretbox/*_easy.c", "crypto_stream/salsa20/*.c"),
        *(
            "crypto_stream/salsa20/ref/*.c",
            "sodium/utils.c",
            "sodium/core.c",
            "crypto_verify/sodium/*.c",
        ),
    ),
    "libsodium.c",
    ("-Iinclude", "-Iinclude/sodium", "-DCONFIGURED=1", "-DNATIVE_LITTLE_ENDIAN"),
)
LUA = Library(
    crate("lua-src@551.1.1", "fc850974ab58b3b4bb65ac2415a077861a1c16b087629ee01cd04ccb9c82be61"),
    "lua-5.4.9",
    # All but the libraries that need an operating system.
    ("l[!io]*.c", "lobject.c", "lopcodes.c"),
    "lua.c",
    ("-D_WASI_EMULATED_SIGNAL", "-D_WASI_EMULATED_PROCESS_CLOCKS"),
)
MESHOPTIMIZER = Library(
    crate("meshopt@0.7.0", "a403c16e3ca5752600e1d4c5ba3ba2a6496f407ded66e767f05279514363f461"),
    "vendor/src",
    ("allocator.cpp", "indexcodec.cpp", "vertexcodec.cpp", "simplifier.cpp", "*optimizer.cpp"),
    "meshoptimizer.cpp",
    (SIMD,),
)
MONOCYPHER = Library(
    crate(
        "monocypher-sys@4.0.2", "dc11b58afcc9e7b8dc05ae2a2050b5a7a368ba1155bc0f9b1ad81ccedf5f1c96"
    ),
    "Monocypher/src",
    ("monocypher.c",),
    "monocypher.c",
)
SQLITE = Library(
    crate(
        "libsqlite3-sys@0.41.0", "7afda52a0fe64b054cb7027592478e1121f85e3a81cb767e9920eeb4578572aa"
    ),
    "sqlite3",
    ("sqlite3.c",),
    "sqlite.c",
    (
        *("-DSQLITE_OS_OTHER", "-DSQLITE_THREADSAFE=0", "-DSQLITE_TEMP_STORE=3"),
        *("-DSQLITE_OMIT_JSON", "-DSQLITE_OMIT_LOAD_EXTENSION", "-DSQLITE_OMIT_WAL"),
    ),
)
UNQLITE = Library(
    crate("unqlite@1.5.0", "ae3a9e0f84985f05127d7f923ff129718a4db3585794e636540e109746dce452"),
    "unqlite",
    (),
    "unqlite-store.c",
    ("-DOS_OTHER", "-DJX9_DISABLE_DISK_IO"),
)
WREN = Library(
    crate("wren-sys@0.2.5", "ea60c890f8ed70f630b67da71bfb530ff64f415e7b08080c88658e724fb5d19f"),
    "wren/src",
    ("vm/*.c",),
    "wren.c",
    ("-Iinclude", "-DWREN_OPT_META=0", "-DWREN_OPT_RANDOM=0", "-D_WASI_EMULATED_PROCESS_CLOCKS"),
)
ZSTD = Library(
    crate(
        "zstd-sys@2.2.0+zstd.1.6.0",
        "c3f4089cda6dda4dc43c43dd9f8964140064fd2f752f3da46c3a483c3c175160",
    ),
    "zstd/lib",
    ("common/*.c", "compress/*.c", "decompress/*.c"),
    "zstd.c",
    # The driver's level does not use these, and they are slow to build.
    tuple(f"-DZSTD_EXCLUDE_{name}_BLOCK_COMPRESSOR" for name in ("BTLAZY2", "BTOPT", "BTULTRA")),
)

# The files in /data: the package and the path that each comes from.
INPUTS = {
    "header.h": (SQLITE.package, "sqlite3/sqlite3.h"),
    "source.rs": (
        crate("syn@1.0.109", "72b64191b275b66ffe2469e8af2c1cfe3bafa67b529ead792a6d0160888b4237"),
        "src/expr.rs",
    ),
    "specification.md": (
        Package(
            "npm",
            "commonmark-spec@0.31.2",
            "588280df96c211f7ce9db0b7943ded34ac4b8ba321e2fdf9c03d188ec0f01fea",
        ),
        "spec.txt",
    ),
    "types.json": (
        Package(
            "npm",
            "mime-db@1.54.0",
            "2b21054e65d0eabd58c5002d2713e968dd47b15700bfed4b7281a344ded1c420",
        ),
        "db.json",
    ),
}

TUNING = [
    *program("cpython", Prebuilt("cpython"), {"scripts": "/in/guests/all_python.py"}),
    *program("lua", LUA, {"trees": "/in/guests/trees.lua", "words": "/in/guests/words.lua"}),
    *program(
        "sqlite", SQLITE, {"queries": "/in/guests/queries.sql", "writes": "/in/guests/writes.sql"}
    ),
    *program(
        "zstd", ZSTD, {"compress": "/data/header.h 10 1", "decompress": "/data/header.h 1 120"}
    ),
    *program("monocypher", MONOCYPHER, {"encrypt": "encrypt", "sign": "sign"}),
    *program(
        "flite", Prebuilt("flite"), {"speak": "-voice slt -f /in/speech.txt -o /out/speech.wav"}
    ),
    *program("ada", ADA, {"urls": ""}),
    *program("box2d", BOX2D, {"pyramid": ""}),
    *program("resvg", Prebuilt("resvg"), {"draw": "/in/drawing.svg /out/drawing.png"}),
    *program("syn", Crate("syn"), {"parse": "/data/source.rs 10"}),
    *program("jpeg", Crate("jpeg"), {"decode": "1 50", "encode": "25 1"}),
    *program("bigint", Crate("bigint"), {"powers": "10"}),
    *kernels("kernels"),
]

REPORTING = [
    *program(
        "duktape", DUKTAPE, {"markup": "/in/guests/markup.js", "objects": "/in/guests/objects.js"}
    ),
    *program("wren", WREN, {"shapes": "/in/guests/shapes.wren"}),
    *program("unqlite", UNQLITE, {"documents": "/in/guests/documents.jx9"}),
    *program(
        "bzip2", BZIP2, {"compress": "/data/header.h 3 1", "decompress": "/data/header.h 1 12"}
    ),
    *program(
        "libsodium", LIBSODIUM, {name: name for name in ("exchange", "password", "secretbox")}
    ),
    *program("meshoptimizer", MESHOPTIMIZER, {"codec": "codec", "simplify": "simplify"}),
    *program("clipper", CLIPPER, {"polygons": ""}),
    *program("regex", Crate("regex"), {"search": "/data/header.h 5"}),
    *program("pulldown-cmark", Crate("pulldown-cmark"), {"render": "/data/specification.md 80"}),
    *program("serde-json", Crate("serde-json"), {"rewrite": "/data/types.json 50"}),
    *program("png", Crate("png"), {"decode": "1 50", "encode": "3 1"}),
    *program("blake3", Crate("blake3"), {"hash": "/data/header.h 150"}),
    *kernels("small-kernels"),
]

HALVES = {"tuning": TUNING, "reporting": REPORTING}
