/* From samples to closed cycles: turning points, the gate, the four-point stack. twin.py is the same in Python. */

#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define MAX_RESIDUE 4096
#define CHUNK 1024 /* samples a pass, so that each stage finds its input in the cache */
#define MAX_CYCLES ((MAX_RESIDUE + CHUNK) / 2 + 1) /* that one chunk can close */

typedef struct {
    double low, high;
} Cycle;

/* The residue. Its top is the extremum so far of the swing under way. */
typedef struct {
    double *points;
    size_t depth, capacity;
} Stack;

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

/* Whether above < sample <= up_to for every sample; a NaN fails. */
static bool all_within(const double *samples, size_t n, double above, double up_to)
{
    double stray[4] = {0, 0, 0, 0}; /* four lanes of doubles, which compilers turn into vector code */
    size_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (size_t lane = 0; lane < 4; lane++)
            stray[lane] += (samples[i + lane] > above) & (samples[i + lane] <= up_to) ? 0.0 : 1.0;
    for (; i < n; i++)
        stray[0] += samples[i] > above && samples[i] <= up_to ? 0.0 : 1.0;
    return stray[0] + stray[1] + stray[2] + stray[3] == 0;
}

/* Whether the signal has moved by the gate yet. Until then the stack holds its low and its high. */
static inline bool has_swung(const Stack *stack, double gate)
{
    return stack->depth >= 2 && fabs(stack->points[1] - stack->points[0]) >= gate;
}

static void await_swing(Stack *stack, double sample, double gate)
{
    double *points = stack->points;
    double low = stack->depth ? lesser(points[0], sample) : sample;
    double high = stack->depth ? greater(points[stack->depth - 1], sample) : sample;
    bool fell = high - low >= gate && sample == low;
    points[0] = fell ? high : low;
    stack->depth = low == high ? 1 : 2;
    points[stack->depth - 1] = fell ? low : high;
}

/* The turning points of a signal that stands at `last`, then its end. No branch depends on the signal. */
static size_t find_extrema(const double *samples, size_t n, double last, bool was_rising, double *extrema)
{
    size_t found = 0, rising = was_rising;
    for (size_t i = 0; i < n; i++) {
        size_t now_rising = (samples[i] > last) | ((samples[i] >= last) & rising);
        extrema[found] = last;
        found += now_rising ^ rising;
        rising = now_rising;
        last = samples[i];
    }
    extrema[found] = last;
    return found + 1;
}

/* Drops, in place, the swings below the gate. */
static size_t apply_gate(double *extrema, size_t n, bool rising, double gate)
{
    size_t top = 0;
    double sign = rising ? 1 : -1;
    for (size_t i = 1; i < n; i++) {
        double retreat = (extrema[top] - extrema[i]) * sign;
        if (retreat >= gate) {
            extrema[++top] = extrema[i];
            sign = -sign;
        } else if (retreat < 0) {
            extrema[top] = extrema[i];
        }
    }
    return top + 1;
}

/* Books every second rise as closed. A rise already counts as a cycle, so `damage` stays as it is. */
static Cycle *thin(Stack *stack, Cycle *closed)
{
    double *points = stack->points, lowest = points[0], highest = points[0];
    for (size_t i = 1; i < stack->depth; i++) {
        lowest = lesser(lowest, points[i]);
        highest = greater(highest, points[i]);
    }
    size_t first = points[0] < points[1] ? 2 : 1, kept = first;
    for (size_t i = first; i < stack->depth; i++) {
        if ((i - first) % 4 == 0 && i + 2 < stack->depth && points[i] != lowest && points[i + 1] != highest) {
            *closed++ = (Cycle){points[i], points[i + 1]};
            i++;
        } else {
            points[kept++] = points[i];
        }
    }
    stack->depth = kept;
    return closed;
}

/* Makes room for `depth` points, or for the most there can be. False if memory has run out. */
static bool reserve(Stack *stack, size_t depth)
{
    size_t capacity = 32;
    while (capacity < depth && capacity < MAX_RESIDUE)
        capacity *= 2;
    if (capacity <= stack->capacity)
        return true;
    double *points = realloc(stack->points, capacity * sizeof(double));
    if (!points)
        return false;
    stack->points = points;
    stack->capacity = capacity;
    return true;
}

/* Pushes alternating extrema, of which the first replaces the top. Gives the end of `closed`; NULL without memory. */
static Cycle *close_cycles(Stack *stack, const double *extrema, size_t n, bool rising, Cycle *closed)
{
    double *points = stack->points, sign = rising ? 1 : -1;
    size_t depth = stack->depth - 1;
    for (size_t i = 0; i < n; i++, sign = -sign) {
        if (depth == stack->capacity) {
            stack->depth = depth;
            if (depth == MAX_RESIDUE)
                closed = thin(stack, closed);
            else if (!reserve(stack, depth + 1))
                return NULL;
            points = stack->points;
            depth = stack->depth;
        }
        double d = extrema[i];
        while (depth >= 3) {
            double a = points[depth - 3], b = points[depth - 2], c = points[depth - 1];
            if (lesser((d - b) * sign, (c - a) * sign) < 0) /* b or c lies outside a..d */
                break;
            *closed++ = (Cycle){lesser(b, c), greater(b, c)};
            depth -= 2;
        }
        points[depth++] = d;
    }
    stack->depth = depth;
    return closed;
}

/* Moves the stack on by at most CHUNK samples. Gives the end of the cycles put in `closed`; NULL without memory. */
static Cycle *count_chunk(Stack *stack, const double *samples, size_t n, double gate, Cycle *closed)
{
    for (; n && !has_swung(stack, gate); n--)
        await_swing(stack, *samples++, gate);
    if (!n)
        return closed;
    double extrema[CHUNK + 1], top = stack->points[stack->depth - 1];
    bool rising = top > stack->points[stack->depth - 2];
    size_t found = find_extrema(samples, n, top, rising, extrema);
    if (gate > 0)
        found = apply_gate(extrema, found, rising, gate);
    return close_cycles(stack, extrema, found, rising, closed);
}
