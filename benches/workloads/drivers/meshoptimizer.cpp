// meshoptimizer (simplify | codec), on a generated terrain.

#include <cmath>
#include <vector>

#include "driver.h"
#include "meshoptimizer.h"

enum { SIDE = 200, SIMPLIFICATIONS = 2, ENCODINGS = 5, DECODINGS = 100 };

struct Vertex {
    float x, y, z, shade;
};

static std::vector<Vertex> vertices;
static std::vector<unsigned> indices;

static void make_terrain() {
    for (unsigned y = 0; y < SIDE; y++) {
        for (unsigned x = 0; x < SIDE; x++) {
            float height = 9 * sinf(x * 0.07f) * cosf(y * 0.05f) + next_random() % 64 / 256.0f;
            vertices.push_back({float(x), float(y), height, float(x * y % 16)});
            unsigned here = y * SIDE + x, left = here - 1;
            if (x > 0 && y > 0)
                indices.insert(indices.end(),
                               {left - SIDE, here - SIDE, left, left, here - SIDE, here});
        }
    }
}

static void simplify() {
    std::vector<unsigned> fewer(indices.size());
    for (int round = 0; round < SIMPLIFICATIONS; round++) {
        unsigned *kept = fewer.data();
        size_t count = meshopt_simplify(kept, indices.data(), indices.size(), &vertices[0].x,
                                        vertices.size(), sizeof(Vertex),
                                        indices.size() / (3 + round), 0.1f);
        meshopt_optimizeVertexCache(kept, kept, count, vertices.size());
        meshopt_optimizeOverdraw(kept, kept, count, &vertices[0].x, vertices.size(), sizeof(Vertex),
                                 1.05f);
        print_checksum(kept, count * sizeof(unsigned));
    }
}

// The vertex decoder uses SIMD.
static void codec() {
    size_t count = vertices.size(), vertex_size = 0, index_size = 0;
    std::vector<unsigned char> vertex_code(meshopt_encodeVertexBufferBound(count, sizeof(Vertex)));
    std::vector<unsigned char> index_code(meshopt_encodeIndexBufferBound(indices.size(), count));
    for (int round = 0; round < ENCODINGS; round++) {
        vertex_size = meshopt_encodeVertexBuffer(vertex_code.data(), vertex_code.size(),
                                                 vertices.data(), count, sizeof(Vertex));
        index_size = meshopt_encodeIndexBuffer(index_code.data(), index_code.size(), indices.data(),
                                               indices.size());
    }
    for (int round = 0; round < DECODINGS; round++) {
        REQUIRE(meshopt_decodeVertexBuffer(vertices.data(), count, sizeof(Vertex),
                                           vertex_code.data(), vertex_size) == 0);
        REQUIRE(meshopt_decodeIndexBuffer(indices.data(), indices.size(), index_code.data(),
                                          index_size) == 0);
    }
    print_checksum(vertices.data(), count * sizeof(Vertex));
    print_checksum(indices.data(), indices.size() * sizeof(unsigned));
}

int main(int count, char **arguments) {
    REQUIRE(count == 2);
    make_terrain();
    strcmp(arguments[1], "simplify") == 0 ? simplify() : codec();
}
