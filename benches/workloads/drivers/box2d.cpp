// Drops balls on a pyramid of boxes.

#include <Box2D/Box2D.h>

#include "driver.h"

enum { ROWS = 18, BALLS = 40, STEPS = 200 };

static void add_body(b2World &world, b2BodyType type, const b2Shape &shape, float x, float y) {
    b2BodyDef body;
    body.type = type;
    body.position.Set(x, y);
    world.CreateBody(&body)->CreateFixture(&shape, 5);
}

int main() {
    b2World world(b2Vec2(0, -10));
    b2PolygonShape ground, box;
    b2CircleShape ball;
    ground.SetAsBox(100, 1);
    box.SetAsBox(0.5f, 0.5f);
    ball.m_radius = 0.6f;
    add_body(world, b2_staticBody, ground, 0, -1);
    for (int row = 0; row < ROWS; row++)
        for (int column = row; column < ROWS; column++)
            add_body(world, b2_dynamicBody, box, 1.125f * column - 0.5625f * row,
                     0.6f + 1.1f * row);
    for (int index = 0; index < BALLS; index++)
        add_body(world, b2_dynamicBody, ball, next_random() % 200 * 0.1f, 22 + 0.5f * index);
    for (int step = 0; step < STEPS; step++) world.Step(1.0f / 60, 8, 3);
    b2Vec2 sum(0, 0);
    for (b2Body *body = world.GetBodyList(); body; body = body->GetNext())
        sum += body->GetPosition();
    printf("%f %f\n", sum.x, sum.y);
}
