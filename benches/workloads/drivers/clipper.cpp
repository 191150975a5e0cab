// Intersects random polygons, and grows the result.

#include "clipper2/clipper.h"
#include "driver.h"

using namespace Clipper2Lib;

enum { CORNERS = 150, SIDE = 10000, ROUNDS = 15 };

static Paths64 random_polygon() {
    Path64 path(CORNERS);
    for (auto &corner : path) {
        corner.x = next_random() % SIDE;
        corner.y = next_random() % SIDE;
    }
    return {path};
}

int main() {
    for (int round = 0; round < ROUNDS; round++) {
        Paths64 subject = random_polygon(), clip = random_polygon();
        Paths64 common = Intersect(subject, clip, FillRule::NonZero);
        Paths64 grown = InflatePaths(common, 20, JoinType::Round, EndType::Polygon);
        printf("%zu %.1f\n", grown.size(), Area(grown));
    }
}
