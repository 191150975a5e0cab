// Gravity and its time derivative between all pairs of particles: a scalar floating-point loop with
// more live doubles than x86-64 has registers.

#include "kernel.h"

enum { STEPS = 1000, PARTICLES = 256 };

static const double TICK = 1e-4, SOFTENING = 1e-2;

typedef struct {
    double x, y, z;
} vector;

static struct particle {
    vector position, velocity, acceleration, jerk;
    double mass;
} particles[PARTICLES];

static inline vector add_scaled(vector base, double scale, vector step) {
    return (vector){base.x + scale * step.x, base.y + scale * step.y, base.z + scale * step.z};
}

static inline double dot(vector a, vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

static void feel_forces(struct particle *self) {
    vector position = self->position, velocity = self->velocity, acceleration = {0}, jerk = {0};
    for (const struct particle *other = particles; other < particles + PARTICLES; other++) {
        vector offset = add_scaled(other->position, -1, position);
        vector approach = add_scaled(other->velocity, -1, velocity);
        double inverse_square = 1 / (dot(offset, offset) + SOFTENING);
        double pull = other->mass * inverse_square * __builtin_sqrt(inverse_square);
        double turn = -3 * dot(offset, approach) * inverse_square;
        acceleration = add_scaled(acceleration, pull, offset);
        jerk = add_scaled(jerk, pull, add_scaled(approach, turn, offset));
    }
    self->acceleration = acceleration, self->jerk = jerk;
}

static void advance(struct particle *self) {
    vector mean_acceleration = add_scaled(self->acceleration, TICK / 2, self->jerk);
    self->velocity = add_scaled(self->velocity, TICK, mean_acceleration);
    self->position = add_scaled(self->position, TICK, self->velocity);
}

static uint64_t kernel(void) {
    for (int i = 0; i < PARTICLES; i++) {
        particles[i].position.x = next_random() / 0x1p32;
        particles[i].position.y = next_random() / 0x1p32;
        particles[i].position.z = next_random() / 0x1p32;
        particles[i].mass = next_random() / 0x1p36;
    }
    for (int step = 0; step < STEPS; step++) {
        for (int i = 0; i < PARTICLES; i++) feel_forces(&particles[i]);
        for (int i = 0; i < PARTICLES; i++) advance(&particles[i]);
    }
    uint64_t checksum = 0;
    for (int i = 0; i < PARTICLES; i++)
        checksum = mix(checksum, (int64_t)(dot(particles[i].position, particles[i].velocity) * 0x1p40));
    return checksum;
}
