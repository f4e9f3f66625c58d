/* From samples to closed cycles: reversals, sweeps, the gate, the stack.
 *
 * reference.py pushes every sample on the stack, and gets the same cycles. Here the stack sees as little as possible,
 * because its branches cannot be predicted; all before it works on 64 points at a time, with a bit for each.
 */

#pragma once

#include "in_order.h"
#include "simd.h"
#include "stack.h"

#define CHUNK 2048 /* samples a pass, so that each stage finds its input in the cache */
#define MAX_CYCLES ((MAX_RESIDUE + CHUNK) / 2 + 1) /* that one chunk can close */
#define PADDING (WORD + 2) /* what a comparison can read beyond the last point */
#define MIN_TO_SWEEP 12

/* Appends to `end` the reversals among the first 64 of 65 samples. */
static inline double *reversals_in_word(Simd simd, const double *samples, bool *rising, double *end)
{
    Order step = simd.compare(samples, samples + 1);
    Mask up = step.less, down = step.greater;
    /* A level step keeps the direction before it, just as a carry runs on through a sum. */
    Mask was_rising = (up + ~down + *rising) ^ up ^ ~down;
    *rising = (up | (was_rising & ~down)) >> (WORD - 1);
    return simd.gather(end, samples, (was_rising & down) | (~was_rising & up));
}

/* The reversals of a signal that stands at `last`, then its end. Gives their number. */
static inline size_t find_reversals(Simd simd, const double *samples, size_t n, double last, bool rising,
                                  double *reversals)
{
    bool turned = rising ? samples[0] < last : samples[0] > last;
    double *end = reversals + turned;
    reversals[0] = last;
    rising ^= turned;
    for (; n > WORD; n -= WORD, samples += WORD)
        end = reversals_in_word(simd, samples, &rising, end);
    double tail[WORD + 1]; /* filled up with level steps */
    for (size_t i = 0; i <= WORD; i++)
        tail[i] = samples[n - 1];
    end = reversals_in_word(simd, memcpy(tail, samples, n * sizeof(double)), &rising, end);
    *end++ = samples[n - 1];
    return (size_t)(end - reversals);
}

/* Moves the innermost cycles from the reversals to `pairs`, and gives the number of reversals left.
 *
 *              d     b and c close if c lies inside a, and d does not lie inside b. No two such pairs overlap, and
 *         b   /      taking one out only widens the swings beside it, so all can go at once.
 *        / \ /
 *       /   c
 *      a
 */
static inline size_t sweep(Simd simd, double *reversals, size_t n, bool rising, double *pairs)
{
    /* Bit j is for point j of the word. It `narrows` if the point after next lies inside it, as a does, and `opens` a
     * cycle if it does not but the point before it does, as b. `rising` says that the first point is a peak. */
    const Mask peaks = rising ? 0x5555555555555555 : 0xAAAAAAAAAAAAAAAA;
    Mask narrowed = 0, opened = 0; /* the last bits of the word before */
    double *end = reversals;
    for (size_t i = 0; i < n; i += WORD) {
        Order order = simd.compare(reversals + i, reversals + i + 2);
        Mask narrows = (order.greater & peaks) | (order.less & ~peaks);
        Mask opens = (narrows << 1 | narrowed) & ~narrows & first_bits((ptrdiff_t)(n - i) - 2);
        Mask closed = opens | opens << 1 | opened;
        narrowed = narrows >> (WORD - 1);
        opened = opens >> (WORD - 1);
        pairs = simd.gather(pairs, reversals + i, closed);
        end = simd.gather(end, reversals + i, ~closed & first_bits((ptrdiff_t)(n - i)));
    }
    return (size_t)(end - reversals);
}

/* Sweeps for as long as that is faster than the stack, and gives the end of the cycles that reach the gate. */
static inline Cycle *close_innermost(Simd simd, double *reversals, size_t *n, bool rising, double gate, Cycle *closed)
{
    double pairs[CHUNK + SLACK];
    size_t found = 0, taken;
    memset(reversals + *n, 0, PADDING * sizeof(double));
    do {
        taken = *n - sweep(simd, reversals, *n, rising, pairs + found);
        found += taken;
        *n -= taken;
    } while (*n >= MIN_TO_SWEEP && taken > *n / 8);
    for (size_t i = 0; i < found / 2; i++)
        closed[i] = (Cycle){lesser(pairs[2 * i], pairs[2 * i + 1]), greater(pairs[2 * i], pairs[2 * i + 1])};
    if (gate == 0)
        return closed + found / 2;
    Cycle *end = closed;
    for (size_t i = 0; i < found / 2; i++) {
        Cycle cycle = closed[i];
        *end = cycle;
        end += cycle.high - cycle.low >= gate;
    }
    return end;
}

/* Drops, in place, the swings below the gate. */
static size_t apply_gate(double *reversals, size_t n, bool rising, double gate)
{
    size_t top = 0;
    double sign = rising ? 1 : -1;
    for (size_t i = 1; i < n; i++) {
        double retreat = (reversals[top] - reversals[i]) * sign;
        if (retreat >= gate) {
            reversals[++top] = reversals[i];
            sign = -sign;
        } else if (retreat < 0) {
            reversals[top] = reversals[i];
        }
    }
    return top + 1;
}

/* Counts at most CHUNK samples. Gives the end of the cycles put in `closed`; NULL without memory. */
static inline Cycle *count_chunk(Simd simd, Stack *stack, const double *samples, size_t n, double gate,
                                 bool in_order, Cycle *closed)
{
    for (; n && !passed_gate(stack, gate); n--)
        push_within_gate(stack, *samples++, gate);
    if (!n)
        return closed;
    _Alignas(64) double reversals[CHUNK + 1 + PADDING];
    double top = stack->points[stack->depth - 1];
    bool rising = top > stack->points[stack->depth - 2];
    size_t found = find_reversals(simd, samples, n, top, rising, reversals);
    /* Sweeps change the order in which cycles close, and would change when a full residue is shortened. */
    if (!in_order && found >= MIN_TO_SWEEP && stack->depth + found < MAX_RESIDUE)
        closed = close_innermost(simd, reversals, &found, rising, gate, closed);
    if (gate > 0)
        found = apply_gate(reversals, found, rising, gate);
    bool keys_fit = sizeof(Key) <= sizeof(size_t); /* in a register */
    if (in_order && keys_fit && found >= MIN_FOR_KEYS && stack->depth + found < MAX_RESIDUE)
        return close_in_order(stack, reversals, found, rising, closed);
    return close_cycles(stack, reversals, found, rising, closed);
}
