/* Runs samples through every stage. It is written once, and compiled for each instruction set. */

#pragma once

#include "matrix.h"
#include "mean_stress.h"
#include "damage.h"
#include "rainflow.h"

typedef struct {
    Curve curve;
    MeanStress model;
    Grid grid;
    double gate;
    int quantize;
} Rules;

typedef struct {
    Stack stack;
    long long samples, closed;
    Sum damage;          /* of the closed cycles */
    long long overloads; /* in them */
    int64_t *cells;      /* the triangle of the matrix, or NULL */
    Cycle *record;       /* where the next closed cycle is written, or NULL */
} Count;

typedef struct {
    long long samples, cycles, overloads;
    double damage, damage_astm, damage_closed;
} Figures;

/* Whether a cycle does the same damage under both. */
static bool same_damage(const Rules *a, const Rules *b)
{
    const Grid g = a->grid, h = b->grid;
    return a->gate == b->gate && a->quantize == b->quantize && same_segments(a->curve, b->curve) &&
           same_model(&a->model, &b->model) &&
           (!a->quantize || (g.anchor == h.anchor && g.width == h.width && g.classes == h.classes));
}

static inline void add_totals(Count *count, long long samples, long long closed, Sum damage, long long overloads)
{
    count->overloads += overloads;
    count->samples += samples;
    count->closed += closed;
    count->damage = normalized(plus(plus(count->damage, damage.hi), damage.lo));
}

static inline int64_t count_outside(const double *samples, size_t n, double above, double up_to)
{
    int64_t outside = 0;
#pragma GCC unroll 1
    for (size_t i = 0; i < n; i++)
        outside += !((samples[i] > above) & (samples[i] <= up_to));
    return outside;
}

#define AHEAD 512 /* samples; this is the first reading of a block, which a large one would mostly spend waiting */

/* Whether above < sample <= up_to for every sample; a NaN fails. */
static inline bool all_within(const double *samples, size_t n, double above, double up_to)
{
    int64_t outside = 0;
    for (; n >= 2 * AHEAD; n -= WORD, samples += WORD) {
        for (size_t i = 0; i < WORD; i += 8)
            __builtin_prefetch(samples + AHEAD + i);
        outside += count_outside(samples, WORD, above, up_to);
    }
    return !(outside + count_outside(samples, n, above, up_to));
}

/* Adds up to BATCH closed cycles to the count. */
static inline void accumulate(const Rules *rules, Count *count, const Cycle *cycles, size_t n)
{
    _Alignas(64) double ranges[BATCH], damages[BATCH];
    _Alignas(64) int32_t places[BATCH];
    equivalent_ranges(&rules->model, cycles, n, ranges);
    damage_of(rules->curve, ranges, n, damages);
    count->damage = normalized(plus_all(count->damage, damages, n));
    int64_t *cells = count->cells;
    if (cells) {
        find_cells(rules->grid, cycles, n, places);
        for (size_t i = 0; i < n; i++)
            cells[places[i]]++;
    }
    count->closed += (long long)n;
}

/* Adds closed cycles to the count. Gives the end of those that are left, once quantized in place. */
static inline Cycle *add_cycles(const Rules *rules, Count *count, Cycle *cycles, size_t n)
{
    count->overloads += overloads_in(&rules->model, cycles, n);
    if (rules->quantize)
        n = quantize(rules->grid, cycles, n);
    for (size_t i = 0; i < n; i += BATCH)
        accumulate(rules, count, cycles + i, n - i < BATCH ? n - i : BATCH);
    return cycles + n;
}

/* False if memory has run out. */
static inline bool advance(Simd simd, const Rules *rules, Count *count, const double *samples, size_t n)
{
    Cycle unrecorded[MAX_CYCLES];
    for (size_t at = 0; at < n; at += CHUNK) {
        Cycle *cycles = count->record ? count->record : unrecorded;
        Cycle *end = count_chunk(simd, &count->stack, samples + at, n - at < CHUNK ? n - at : CHUNK, rules->gate,
                                 count->record != NULL, cycles);
        if (!end)
            return false;
        end = add_cycles(rules, count, cycles, (size_t)(end - cycles));
        if (count->record)
            count->record = end;
    }
    return true;
}

/* Adds `share` of the damage of every `step`th swing between the points. */
static inline Sum plus_swings(Sum sum, const Rules *rules, const double *points, size_t n, size_t step, double share)
{
    Cycle swings[BATCH];
    double ranges[BATCH], damages[BATCH];
    for (size_t i = 1; i < n;) {
        size_t found = 0;
        for (; i < n && found < BATCH; i += step)
            swings[found++] = (Cycle){lesser(points[i - 1], points[i]), greater(points[i - 1], points[i])};
        equivalent_ranges(&rules->model, swings, found, ranges);
        damage_of(rules->curve, ranges, found, damages);
        for (size_t k = 0; k < found; k++)
            sum = plus(sum, damages[k] * share);
    }
    return sum;
}

typedef bool Advance(const Rules *rules, Count *count, const double *samples, size_t n);

/* The figures of a count with its residue, as if the samples of `later`, unless it is NULL, had followed. */
static inline Figures figures(Advance *advance, const Rules *rules, const Count *own, const Count *later, bool astm_too)
{
    double points[MAX_RESIDUE];
    Count count = *own;
    count.cells = NULL;
    count.record = NULL;
    Stack *stack = &count.stack;
    stack->points = memcpy(points, stack->points, stack->depth * sizeof(double));
    stack->capacity = MAX_RESIDUE; /* so it never grows, and `advance` cannot fail */

    if (later) {
        add_totals(&count, later->samples, later->closed, later->damage, later->overloads);
        advance(rules, &count, later->stack.points, later->stack.depth);
    }
    long long overloads = count.overloads + open_overloads(&rules->model, stack);
    if (!passed_gate(stack, rules->gate))
        stack->depth = 0;
    if (rules->quantize) { /* reversals that fall in one class tie, and ties close */
        Rules ungated = *rules;
        ungated.gate = 0;
        size_t n = stack->depth;
        for (size_t i = 0; i < n; i++)
            points[i] = midpoint(rules->grid, points[i]);
        stack->depth = 0; /* in place: the stack never gets ahead of the samples read */
        advance(&ungated, &count, points, n);
    }
    size_t n = stack->depth, valley = n > 1 && points[0] > points[1]; /* the first */
    Sum damage = plus_swings(count.damage, rules, points + valley, n - valley, 2, 1);
    Sum astm = plus_swings(count.damage, rules, points, astm_too ? n : 0, 1, 0.5);
    long long cycles = count.closed + (long long)((n - valley) / 2);
    return (Figures){count.samples, cycles, overloads, normalized(damage).hi, normalized(astm).hi, count.damage.hi};
}

typedef struct {
    const char *name;
    bool (*all_within)(const double *samples, size_t n, double above, double up_to);
    Advance *advance;
    Figures (*figures)(const Rules *rules, const Count *count, const Count *later, bool astm_too);
} Path;

/* `flatten` inlines every stage into these functions, so that all their loops get the processor's instructions. */
#define WHOLE __attribute__((flatten, noinline)) static
#define PATH(name, target, compare, gather)                                                                            \
    target WHOLE bool within_##name(const double *x, size_t n, double a, double b) { return all_within(x, n, a, b); }  \
    target WHOLE bool advance_##name(const Rules *r, Count *c, const double *x, size_t n)                              \
    {                                                                                                                  \
        return advance((Simd){compare, gather}, r, c, x, n);                                                           \
    }                                                                                                                  \
    target WHOLE Figures figures_##name(const Rules *r, const Count *c, const Count *later, bool astm_too)             \
    {                                                                                                                  \
        return figures(advance_##name, r, c, later, astm_too);                                                         \
    }                                                                                                                  \
    static const Path name = {#name, within_##name, advance_##name, figures_##name};

PATH(portable, , compare_portable, gather_portable)
#if defined(__x86_64__)
PATH(avx2, AVX2, compare_avx2, gather_avx2)
PATH(avx512, AVX512, compare_avx512, gather_avx512)
#elif defined(__aarch64__)
PATH(neon, , compare_neon, gather_portable)
#endif

#define MAX_PATHS 3

/* Lists the code paths that this processor can run, slowest first, and returns their number. */
static size_t find_paths(const Path *paths[MAX_PATHS])
{
    size_t n = 0;
    paths[n++] = &portable;
#if defined(__x86_64__)
#define HAS __builtin_cpu_supports
    if (HAS("avx2") && HAS("bmi") && HAS("popcnt"))
        paths[n++] = &avx2;
    if (n == 2 && HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl") && HAS("avx512bw"))
        paths[n++] = &avx512;
#elif defined(__aarch64__)
    paths[n++] = &neon;
#endif
    return n;
}
