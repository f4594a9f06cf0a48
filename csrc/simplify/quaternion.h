/* One-qubit gates as unit quaternions, with i, j, k = -iX, -iY, -iZ. An axis is 0, 1 or 2. */
#ifndef NMC_SIMPLIFY_QUATERNION_H
#define NMC_SIMPLIFY_QUATERNION_H

#include <math.h>

#define HALF_TURN 3.14159265358979323846
#define QUARTER_TURN (HALF_TURN / 2)

typedef struct {
    double at[3];
} vector;

typedef struct {
    double at[4]; /* the real part first */
} quaternion;

#define NO_TURN ((quaternion){{1, 0, 0, 0}})

static inline double dot(vector a, vector b)
{
    return a.at[0] * b.at[0] + a.at[1] * b.at[1] + a.at[2] * b.at[2];
}

static inline vector cross(vector a, vector b)
{
    return (vector){{a.at[1] * b.at[2] - a.at[2] * b.at[1], a.at[2] * b.at[0] - a.at[0] * b.at[2],
                     a.at[0] * b.at[1] - a.at[1] * b.at[0]}};
}

static inline double length(vector a) { return sqrt(dot(a, a)); }

static inline vector scaled(vector a, double factor)
{
    return (vector){{a.at[0] * factor, a.at[1] * factor, a.at[2] * factor}};
}

static inline vector unit_vector(int axis) { return (vector){{axis == 0, axis == 1, axis == 2}}; }

/* The positions of three numbers, from the largest in size to the smallest. */
static inline void order_by_size(const double numbers[3], int order[3])
{
    double a = fabs(numbers[0]), b = fabs(numbers[1]), c = fabs(numbers[2]);
    order[(b > a) + (c > a)] = 0;
    order[(a >= b) + (c > b)] = 1;
    order[(a >= c) + (b >= c)] = 2;
}

static inline quaternion product(quaternion p, quaternion q)
{
    const double *a = p.at, *b = q.at;
    return (quaternion){{a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
                         a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
                         a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
                         a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0]}};
}

static inline quaternion inverse(quaternion q)
{
    return (quaternion){{q.at[0], -q.at[1], -q.at[2], -q.at[3]}};
}

static inline quaternion normalized(quaternion q)
{
    const double *a = q.at;
    double factor = 1 / sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2] + a[3] * a[3]);
    return (quaternion){{a[0] * factor, a[1] * factor, a[2] * factor, a[3] * factor}};
}

/* The gate q and then p. Rounding does not make the length drift. */
static inline quaternion composed(quaternion p, quaternion q) { return normalized(product(p, q)); }

static inline quaternion turn_about(vector axis, double angle)
{
    double sine = sin(angle / 2);
    return (quaternion){{cos(angle / 2), sine * axis.at[0], sine * axis.at[1], sine * axis.at[2]}};
}

static inline vector turned(quaternion q, vector v)
{
    vector u = {{q.at[1], q.at[2], q.at[3]}}, t = scaled(cross(u, v), 2), s = cross(u, t);
    for (int i = 0; i < 3; i++)
        v.at[i] += q.at[0] * t.at[i] + s.at[i];
    return v;
}

/* A frame whose axis 0 is this Pauli axis. */
static inline quaternion frame_along(int axis)
{
    double part = axis == 0 ? 0 : axis == 1 ? 0.5 : -0.5;
    return (quaternion){{axis ? 0.5 : 1, part, part, part}};
}

static inline vector axis_of(quaternion frame, int axis)
{
    return turned(frame, unit_vector(axis));
}

/* The least turn from one unit vector to another, which is at most a quarter turn away. */
static inline quaternion turn_between(vector from, vector to)
{
    vector normal = cross(from, to);
    return normalized((quaternion){{1 + dot(from, to), normal.at[0], normal.at[1], normal.at[2]}});
}

#endif
