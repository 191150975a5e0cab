"""Trace rays against spheres: method calls, attribute look-ups, small objects and floats."""

import math
import zlib

SIZE = 44


class Vector:
    def __init__(self, x: float, y: float, z: float) -> None:
        self.x, self.y, self.z = x, y, z

    def plus(self, scale: float, other: "Vector") -> "Vector":
        return Vector(self.x + scale * other.x, self.y + scale * other.y, self.z + scale * other.z)

    def dot(self, other: "Vector") -> float:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def unit(self) -> "Vector":
        return ORIGIN.plus(1 / math.sqrt(self.dot(self)), self)


class Sphere:
    def __init__(self, centre: Vector, radius: float) -> None:
        self.centre, self.radius = centre, radius

    def distance(self, start: Vector, direction: Vector) -> float:
        offset = self.centre.plus(-1, start)
        along = offset.dot(direction)
        square = self.radius * self.radius - offset.dot(offset) + along * along
        return along - math.sqrt(square) if square > 0 and along > 0 else math.inf


ORIGIN = Vector(0, 0, 0)
LIGHT = Vector(-1, 2, -2).unit()
SCENE = [Sphere(Vector(i % 4 * 2 - 3, i // 4 * 2 - 3, 6 + i % 3), 0.95) for i in range(16)]


def shade(start: Vector, direction: Vector, bounces: int) -> float:
    distance, index = min((ball.distance(start, direction), i) for i, ball in enumerate(SCENE))
    if distance == math.inf or bounces == 0:
        return 0.1
    point = start.plus(distance, direction)
    normal = point.plus(-1, SCENE[index].centre).unit()
    mirrored = direction.plus(-2 * direction.dot(normal), normal)
    return 0.6 * max(0.0, normal.dot(LIGHT)) + 0.4 * shade(point, mirrored, bounces - 1)


rays = (Vector(x / SIZE - 0.5, y / SIZE - 0.5, 0.8) for y in range(SIZE) for x in range(SIZE))
print(zlib.crc32(bytes(int(255 * shade(ORIGIN, ray.unit(), 4)) for ray in rays)))
