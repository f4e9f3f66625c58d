/* From closed cycles to damage. reference.py is the same in Python. */

#pragma once

#include <math.h>

#include "power.h"
#include "stack.h"

/* A sum kept as a double and its rounding error (Knuth's TwoSum), so that the terms' order does not matter. */
typedef struct {
    double hi, lo;
} Sum;

static inline Sum plus(Sum sum, double term)
{
    double rounded = sum.hi + term, taken = rounded - sum.hi;
    return (Sum){rounded, sum.lo + ((sum.hi - (rounded - taken)) + (term - taken))};
}

/* The same sum, with `hi` the double nearest to it. */
static inline Sum normalized(Sum sum)
{
    double rounded = sum.hi + sum.lo;
    return isinf(sum.hi) ? (Sum){sum.hi, 0} : (Sum){rounded, sum.lo - (rounded - sum.hi)};
}

#define LANES 8

/* Adds many terms in several sums side by side, of which compilers make vector code. */
static inline Sum plus_all(Sum sum, const double *terms, size_t n)
{
    size_t i = 0;
    if (n >= 4 * LANES) {
        double hi[LANES] = {0}, lo[LANES] = {0};
        for (; i + LANES <= n; i += LANES) {
#pragma GCC unroll 1
            for (size_t k = 0; k < LANES; k++) {
                Sum lane = plus((Sum){hi[k], lo[k]}, terms[i + k]);
                hi[k] = lane.hi, lo[k] = lane.lo;
            }
        }
        for (size_t k = 0; k < LANES; k++)
            sum = plus((Sum){sum.hi, sum.lo + lo[k]}, hi[k]);
    }
    for (; i < n; i++)
        sum = plus(sum, terms[i]);
    return sum;
}

/* A cycle whose range is at least `start` does the damage range^m * factor. */
typedef struct {
    double start, m, factor;
} Segment;

/* The segments from the highest ranges down. A range below them all does no damage. */
typedef struct {
    Segment *segments;
    size_t count;
    bool small_integer_slopes; /* every m is 1 to 5, so powers are plain products */
} Curve;

static inline bool same_segments(Curve a, Curve b)
{
    bool same = a.count == b.count;
    for (const Segment *s = a.segments, *t = b.segments; same && s < a.segments + a.count; s++, t++)
        same = s->start == t->start && s->m == t->m && s->factor == t->factor;
    return same;
}

/* The damage of up to BATCH ranges. Each loop is free of branches, so compilers make vector code of it. */
static inline void damage_of(Curve curve, const double *restrict ranges, size_t n, double *restrict damages)
{
    if (curve.small_integer_slopes) {
        for (size_t i = 0; i < n; i++)
            damages[i] = 0;
        for (size_t k = curve.count; k--;) {
            const Segment segment = curve.segments[k];
            for (size_t i = 0; i < n; i++) {
                double on_segment = product(ranges[i], segment.m) * segment.factor, below = damages[i];
                damages[i] = ranges[i] >= segment.start ? on_segment : below;
            }
        }
        return;
    }
    double slopes[BATCH], factors[BATCH];
    for (size_t i = 0; i < n; i++)
        slopes[i] = factors[i] = 0;
    for (size_t k = curve.count; k--;) {
        const Segment segment = curve.segments[k];
        for (size_t i = 0; i < n; i++) {
            double slope = slopes[i], factor = factors[i];
            slopes[i] = ranges[i] >= segment.start ? segment.m : slope;
            factors[i] = ranges[i] >= segment.start ? segment.factor : factor;
        }
    }
    powers(ranges, slopes, n, damages);
    for (size_t i = 0; i < n; i++)
        damages[i] *= factors[i];
}
