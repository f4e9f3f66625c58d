/* From cycles to the ranges that do the same damage at zero mean. fatigue/haigh.py is the same in Python. */

#pragma once

#include "stack.h"

#define STEP 1.125 /* of the root search */
#define MAX_STEPS 200
#define HALVINGS 48

enum { NO_MODEL, RATIO, ROOT, EXPONENTIAL, PEAK, LINEAR, LOGARITHMIC, HYPERBOLIC, FKM };

typedef struct {
    int family;
    double k[5];            /* the family's constants */
    double lowest, highest; /* the limits, as measured stresses */
    double prestress, below;
    double least_factor, most_factor;
} MeanStress;

static inline bool same_model(const MeanStress *a, const MeanStress *b)
{
    bool same = a->family == b->family;
    if (!same || !a->family)
        return same;
    for (int i = 0; i < 5; i++)
        same &= a->k[i] == b->k[i];
    return same && a->lowest == b->lowest && a->highest == b->highest && a->prestress == b->prestress &&
           a->below == b->below && a->least_factor == b->least_factor && a->most_factor == b->most_factor;
}

/* In the forms below, a is a cycle's amplitude and s its mean. Each gives the amplitude at zero mean. */

static inline double over(double amplitude, double rest, double power)
{
    double divisor = power == 1 ? rest : power == 0.5 ? sqrt(fabs(rest)) : pow(rest, power);
    return rest > 0 ? amplitude / divisor : INFINITY;
}

static inline double ratio(const MeanStress *model, double a, double s)
{
    const double *k = model->k, x = s * k[0];
    return over(a * (1 + k[4] * x), 1 - x * (k[1] + k[2] * x), k[3]);
}

static inline double root(const MeanStress *model, double a, double s)
{
    const double *k = model->k, x = fabs(s * k[0]);
    double raised = k[1] == 2 ? x * x : k[1] == 4 ? (x * x) * (x * x) : pow(x, k[1]);
    return over(a, 1 - (s < 0 ? k[2] : 1) * raised, k[3]);
}

static inline double exponential(const MeanStress *model, double a, double s) { return a * exp(s * model->k[0]); }

static inline double peak(const MeanStress *model, double a, double s)
{
    double top = greater(a + model->k[0] * s, 0), gamma = model->k[1];
    if (gamma == 0.5)
        return sqrt(top * a);
    return gamma == 0 || top == 0 ? top : pow(top, 1 - gamma) * pow(a, gamma);
}

static inline double fkm(const MeanStress *model, double a, double s)
{
    const double *k = model->k;
    return s <= a ? a + k[0] * greater(s, -a) : k[2] * (a + k[1] * lesser(s, 3 * a));
}

static bool is_past(const MeanStress *model, double a, double s, double a1)
{
    double a0 = lesser(exp(model->k[1] + model->k[0] * log(a1)), a1), times = a1 / a0;
    double found = model->family == LINEAR        ? a + (times - 1) * s
                   : model->family == LOGARITHMIC ? a * pow(times, s / a0)
                                                  : a * (1 + (times - 1) * (s / a0));
    return s < 0 ? found >= a1 : found <= a1;
}

static double solved(const MeanStress *model, double a, double s)
{
    double inner = a, outer = a, step = s < 0 ? 1 / STEP : STEP;
    for (int steps = 1; !is_past(model, a, s, outer); steps++) {
        inner = outer;
        outer *= step;
        if (steps == MAX_STEPS)
            return s > 0 ? outer : a; /* no root: no credit */
    }
    for (int i = 0; i < HALVINGS && inner != outer; i++) {
        double middle = (inner + outer) / 2;
        *(is_past(model, a, s, middle) ? &outer : &inner) = middle;
    }
    return outer;
}

/* Inlined with each form, so that no loop has a call or a switch in it. Every cycle has a range above 0. */
static inline void apply(const MeanStress *restrict model, double form(const MeanStress *, double, double),
                         const Cycle *restrict cycles, size_t n, double *restrict ranges)
{
    for (size_t i = 0; i < n; i++) {
        double a = (cycles[i].high - cycles[i].low) / 2, mean = (cycles[i].high + cycles[i].low) / 2;
        double s = mean + model->prestress, most = a * model->most_factor;
        double found = greater(form(model, a, lesser(s, s * model->below)), a * model->least_factor);
        ranges[i] = 2 * (((mean > model->lowest) & (mean < model->highest)) ? lesser(most, found) : most);
    }
}

static void equivalent_ranges(const MeanStress *model, const Cycle *cycles, size_t n, double *ranges)
{
    switch (model->family) {
    case NO_MODEL:
        for (size_t i = 0; i < n; i++)
            ranges[i] = cycles[i].high - cycles[i].low;
        break;
    case RATIO: apply(model, ratio, cycles, n, ranges); break;
    case ROOT: apply(model, root, cycles, n, ranges); break;
    case EXPONENTIAL: apply(model, exponential, cycles, n, ranges); break;
    case PEAK: apply(model, peak, cycles, n, ranges); break;
    case FKM: apply(model, fkm, cycles, n, ranges); break;
    default: apply(model, solved, cycles, n, ranges);
    }
}

/* The peaks and the valleys at or beyond the limits. */
static long long overloads_in(const MeanStress *model, const Cycle *cycles, size_t n)
{
    long long found = 0;
    for (size_t i = 0; model->family && i < n; i++)
        found += (cycles[i].high >= model->highest) + (cycles[i].low <= model->lowest);
    return found;
}

/* The same for a residue. A single point is both a peak and a valley. */
static long long open_overloads(const MeanStress *model, const Stack *stack)
{
    long long found = 0;
    for (size_t i = 0; model->family && i < stack->depth; i++) {
        double point = stack->points[i], neighbour = stack->points[i ? i - 1 : stack->depth > 1];
        found += (point >= neighbour && point >= model->highest) + (point <= neighbour && point <= model->lowest);
    }
    return found;
}
