/* From closed cycles to damage and the matrix. twin.py is the same in Python. */

#pragma once

#include <math.h>
#include <stdint.h>

#include "rainflow.h"

/* A sum kept as a double and its rounding error (Knuth's TwoSum), so that the order of the terms does not show. */
typedef struct {
    double hi, lo;
} Sum;

static inline Sum plus(Sum sum, double term)
{
    double rounded = sum.hi + term, taken = rounded - sum.hi;
    return (Sum){rounded, sum.lo + ((sum.hi - (rounded - taken)) + (term - taken))};
}

/* The same sum, with `hi` the double nearest to it. */
static inline Sum settled(Sum sum)
{
    double rounded = sum.hi + sum.lo;
    return isinf(sum.hi) ? (Sum){sum.hi, 0} : (Sum){rounded, sum.lo - (rounded - sum.hi)};
}

#define MAX_POWER 5 /* whole slopes up to this one are multiplied out, which is far quicker than pow() */

/* A cycle whose range is at least `start` does the damage range^m * factor. */
typedef struct {
    double start, m, factor;
    int power; /* m, or -1 where it takes pow() */
} Segment;

/* The segments from the highest ranges down, and after them one that does no damage. */
typedef struct {
    Segment *segments;
    size_t count;
} Curve;

static inline double price(Curve curve, double range)
{
    const Segment *segment = curve.segments;
    for (size_t i = 0; i < curve.count; i++) /* counted, not searched: a branch here could not be predicted */
        segment += range < curve.segments[i].start;
    if (segment->power < 0)
        return pow(range, segment->m) * segment->factor;
    double square = range * range;
    double powers[MAX_POWER + 1] = {1, range, square, square * range, square * square, square * square * range};
    return powers[segment->power] * segment->factor;
}

/* Class i holds the stresses above anchor + (first + i) * width, up to and including the next such edge. */
typedef struct {
    double anchor, width;
    long long first;
    int classes;
} Grid;

static inline size_t class_of(Grid grid, double stress)
{
    double position = (stress - grid.anchor) / grid.width;
    position = lesser(greater(position, (double)(grid.first + 1)), (double)(grid.first + grid.classes));
    long long whole = (long long)position;
    return (size_t)(whole + ((double)whole < position) - 1 - grid.first); /* ceil(), without the call */
}

static inline double midpoint(Grid grid, double stress)
{
    return grid.anchor + ((double)(grid.first + (long long)class_of(grid, stress)) + 0.5) * grid.width;
}

/* Moves the cycles to the midpoints of their classes, and drops those left with no range. */
static size_t quantize(Grid grid, Cycle *cycles, size_t n)
{
    size_t kept = 0;
    for (size_t i = 0; i < n; i++) {
        cycles[kept] = (Cycle){midpoint(grid, cycles[i].low), midpoint(grid, cycles[i].high)};
        kept += cycles[kept].low != cycles[kept].high;
    }
    return kept;
}

static Sum add_damage(Sum damage, Curve curve, const double *ranges, size_t n)
{
    for (size_t i = 0; i < n; i++)
        damage = plus(damage, price(curve, ranges[i]));
    return settled(damage);
}

static void add_to_matrix(int64_t *cells, Grid grid, const Cycle *cycles, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        size_t high = class_of(grid, cycles[i].high);
        cells[high * (high + 1) / 2 + class_of(grid, cycles[i].low)]++;
    }
}
