/* The four-point rule without a branch, for cycles that are recorded in order and so cannot be swept.
 *
 * Each point becomes a key: a whole number that grows as a peak rises, or as a valley falls. While the signal stays
 * inside the residue's widest range, the rule is one comparison: b and c close if the key of d is at least that of b.
 */

#pragma once

#include "power.h"
#include "stack.h"

#define MIN_FOR_KEYS 24 /* reversals */

typedef int64_t Key;

static inline Key negated_if(Key x, Key condition) { return (x ^ -condition) + condition; }

/* 0.0 and -0.0 get the same one. */
static inline Key key_of(double stress, Key is_valley)
{
    uint64_t bits = bits_of(stress);
    return negated_if((Key)(bits & INT64_MAX), (Key)(bits >> 63) ^ is_valley);
}

static inline double stress_of(Key key, Key is_valley)
{
    Key stress = negated_if(key, is_valley);
    return from_bits((uint64_t)negated_if(stress, stress < 0) | (uint64_t)(stress < 0) << 63);
}

/* d >= b ? closing : pushing. Compilers would join several of these into one branch. */
static inline int64_t choose(Key d, Key b, int64_t closing, int64_t pushing)
{
#if defined(__x86_64__)
    __asm__("cmp %2, %1; cmovge %3, %0" : "+r"(pushing) : "r"(d), "r"(b), "rm"(closing) : "cc");
    return pushing;
#else
    return closing ^ ((closing ^ pushing) & -(int64_t)(d < b));
#endif
}

#define MAX_PAIRS (MAX_RESIDUE / 2 + 40) /* the 40 keep the three arrays from sharing lines of the cache */

typedef struct {
    Key b[MAX_PAIRS], c[MAX_PAIRS];
    int64_t depth[MAX_PAIRS]; /* which tells whether b is a peak */
} Pairs;

/* Pushes end[next] to end[-1], and gives the number of pairs that close. Each turn closes one pair or pushes one key,
 * and does the work of both. It is not inlined, since it needs every register. */
__attribute__((noinline))
static size_t close_keys(Key *stack, int64_t depth, const Key *end, int64_t next, Pairs *pairs)
{
    int64_t closed = 0;
    for (Key b = stack[depth - 2], c = stack[depth - 1], d = end[next]; next;) {
        stack[depth] = d;
        pairs->b[closed] = b;
        pairs->c[closed] = c;
        pairs->depth[closed] = depth;
        Key new_b = choose(d, b, stack[depth - 4], c), new_c = choose(d, b, stack[depth - 3], d);
        Key new_d = choose(d, b, d, end[next + 1]);
        depth = choose(d, b, depth - 2, depth + 1);
        next = choose(d, b, next, next + 1);
        closed = choose(d, b, closed + 1, closed);
        b = new_b, c = new_c, d = new_d;
    }
    return (size_t)closed;
}

/* Where the widest range of a residue begins. From there on, each range lies within the one before. */
static inline size_t widest_range(const Stack *stack)
{
    const double *at = stack->points + stack->depth - 2;
    while (at > stack->points && (at[0] > at[-1] ? at[1] >= at[-1] : at[1] <= at[-1]))
        at--;
    return (size_t)(at - stack->points);
}

/* As `close_cycles`, for too few reversals to fill the residue. */
static inline Cycle *close_in_order(Stack *stack, const double *reversals, size_t n, bool rising, Cycle *closed)
{
    size_t widest = widest_range(stack), depth = stack->depth - 1 - widest;
    const double *points = stack->points + widest;
    double low = lesser(points[0], points[1]), high = greater(points[0], points[1]);
    Key keys[MAX_RESIDUE], room[2 + MAX_RESIDUE], *held = room + 2, outside = 0, starts_low = points[0] == low;
    for (size_t i = 0; i < n; i++) {
        outside += (reversals[i] <= low) | (reversals[i] >= high);
        keys[i] = key_of(reversals[i], (Key)(i & 1) ^ !rising);
    }
    if (outside)
        return close_cycles(stack, reversals, n, rising, closed);
    keys[n] = room[0] = room[1] = 0; /* read, but never chosen */
    for (size_t i = 0; i < depth; i++)
        held[i] = key_of(points[i], (Key)(i & 1) ^ starts_low);

    Pairs pairs;
    size_t found = close_keys(held, (int64_t)depth, keys + n, -(int64_t)n, &pairs);
    for (size_t i = 0; i < found; i++) {
        Key b = pairs.b[i], c = pairs.c[i], b_is_valley = (pairs.depth[i] & 1) ^ starts_low;
        closed[i] = (Cycle){stress_of(b_is_valley ? b : c, 1), stress_of(b_is_valley ? c : b, 0)};
    }
    depth += n - 2 * found;
    if (!reserve(stack, widest + depth))
        return NULL;
    for (size_t i = 0; i < depth; i++)
        stack->points[widest + i] = stress_of(held[i], (Key)(i & 1) ^ starts_low);
    stack->depth = widest + depth;
    return closed + found;
}
