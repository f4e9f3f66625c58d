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

#define MAX_PAIRS (MAX_RESIDUE / 2 + 40) /* the 40 keep the three arrays from sharing lines of the cache */

typedef struct {
    Key b[MAX_PAIRS], c[MAX_PAIRS];
    Key place[MAX_PAIRS]; /* the address above them on the stack, which tells whether b is a peak */
} Pairs;

/* Pushes the keys from `next` to `end` on the stack below `top`, and gives the number of pairs that close. Each turn
 * closes one pair or pushes one key, and does the work of both. It is not inlined, since it needs every register. */
__attribute__((noinline))
static size_t close_keys(Key *top, const Key *next, const Key *end, Pairs *pairs)
{
    Key *pair = (Key *)pairs;
#pragma GCC unroll 4
    for (Key b = top[-2], c = top[-1], d = *next; next < end;) {
        *top = d;
        pair[0] = b, pair[MAX_PAIRS] = c, pair[2 * MAX_PAIRS] = (Key)(uintptr_t)top;
#if defined(__x86_64__) /* as below, with one comparison; compilers would make it a branch */
        Key *other;
        __asm__("cmp %[b], %[d]; mov %[c], %[b]; mov %[d], %[c];"
                "cmovge -32(%[top]), %[b]; cmovge -24(%[top]), %[c]; cmovl 8(%[next]), %[d];"
                "lea -16(%[top]), %[other]; lea 8(%[top]), %[top]; cmovge %[other], %[top];"
                "lea 8(%[next]), %[other]; cmovl %[other], %[next];"
                "lea 8(%[pair]), %[other]; cmovge %[other], %[pair]"
                : [b] "+&r"(b), [c] "+&r"(c), [d] "+&r"(d), [top] "+&r"(top), [next] "+&r"(next), [pair] "+&r"(pair),
                  [other] "=&r"(other)
                :
                : "cc", "memory");
#else
        Key pushes = -(Key)(d < b); /* all bits, or none */
        b = (c & pushes) | (top[-4] & ~pushes);
        c = (d & pushes) | (top[-3] & ~pushes);
        d = (next[1] & pushes) | (d & ~pushes);
        top += (3 & pushes) - 2, next -= pushes, pair += 1 + pushes;
#endif
    }
    return (size_t)(pair - (Key *)pairs);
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
    _Alignas(64) Key keys[MAX_RESIDUE];
    Key room[2 + MAX_RESIDUE], *held = room + 2, outside = 0, starts_low = points[0] == low;
    for (size_t i = 0; i < n; i++) {
        outside += (reversals[i] <= low) | (reversals[i] >= high);
        keys[i] = key_of(reversals[i], (Key)(i & 1) ^ !rising);
    }
    if (outside)
        return close_cycles(stack, reversals, n, rising, closed);
    keys[n] = room[0] = room[1] = 0; /* read, but never chosen */
    for (size_t i = 0; i < depth; i++)
        held[i] = key_of(points[i], (Key)(i & 1) ^ starts_low);

    _Alignas(64) Pairs pairs;
    size_t found = close_keys(held + depth, keys, keys + n, &pairs);
    for (size_t i = 0; i < found; i++) {
        Key b = pairs.b[i], c = pairs.c[i];
        Key b_is_valley = (((uint64_t)pairs.place[i] - (uintptr_t)held) / sizeof(Key) & 1) ^ starts_low;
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
