/* From closed cycles to the cells of the matrix. grid.py is the same in Python. */

#pragma once

#include <stdint.h>

#include "power.h"
#include "stack.h"

#define MAX_CLASSES 1024

/* Class i holds the stresses above anchor + (first + i) * width, up to and including the next such edge. */
typedef struct {
    double anchor, width;
    long long first;
    int classes;
} Grid;

/* The least whole number at or above stress / width, even if that underflows. */
static double edge_above(double stress, double width)
{
    return greater(ceil(stress / width), stress > 0 ? 1 : -INFINITY);
}

/* The finest grid with a power-of-two width, and an edge at zero, that holds the extent. */
static Grid grid_around(Cycle extent, int classes, double finest)
{
    double exact = greater(-extent.low, extent.high) * 0x1p-50;
    int exponent;
    double fraction = frexp(greater(greater(finest, exact), (extent.high - extent.low) / classes), &exponent);
    double width = ldexp(1, exponent - (fraction == 0.5));
    while (edge_above(extent.high, width) - edge_above(extent.low, width) >= classes)
        width *= 2;
    return (Grid){0, width, (long long)edge_above(extent.low, width) - 1, classes};
}

static inline double edge_of(Grid grid, int index) { return grid.anchor + (double)(grid.first + index) * grid.width; }

/* `position` is in widths from the anchor. */
static inline double class_at(Grid grid, double position)
{
    double first = (double)(grid.first + 1);
    return ceil(lesser(greater(position, first), (double)(grid.first + grid.classes))) - first;
}

static inline double class_of(Grid grid, double stress) { return class_at(grid, (stress - grid.anchor) / grid.width); }

static inline double middle_of(Grid grid, double class)
{
    return grid.anchor + ((double)grid.first + class + 0.5) * grid.width;
}

static inline double midpoint(Grid grid, double stress) { return middle_of(grid, class_of(grid, stress)); }

static inline size_t row_start(size_t high) { return high * (high + 1) / 2; }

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

static inline int32_t place_of(double low, double high) { return (int32_t)(high * (high + 1) / 2 + low); }

/* The places of the cycles in the triangle of the matrix. */
static inline void find_cells(Grid grid, const Cycle *restrict cycles, size_t n, int32_t *restrict places)
{
    if (bits_of(grid.width) << 12 == 0) { /* a power of two, so a product is the same as the slower quotient */
        double per_width = 1 / grid.width;
        for (size_t i = 0; i < n; i++)
            places[i] = place_of(class_at(grid, (cycles[i].low - grid.anchor) * per_width),
                                 class_at(grid, (cycles[i].high - grid.anchor) * per_width));
        return;
    }
    for (size_t i = 0; i < n; i++)
        places[i] = place_of(class_of(grid, cycles[i].low), class_of(grid, cycles[i].high));
}

static inline Cycle widen_to(Cycle extent, const double *points, size_t n)
{
    size_t i = 0;
    for (const double *p = points; i + 4 <= n; i += 4, p += 4) /* by fours, so that fewer steps wait for the last */
        extent = (Cycle){lesser(extent.low, lesser(lesser(p[0], p[1]), lesser(p[2], p[3]))),
                         greater(extent.high, greater(greater(p[0], p[1]), greater(p[2], p[3])))};
    for (; i < n; i++)
        extent = (Cycle){lesser(extent.low, points[i]), greater(extent.high, points[i])};
    return extent;
}

/* Widens `extent` to the midpoints of the filled cells. */
static Cycle widen_to_cells(Cycle extent, Grid grid, const int64_t *cells)
{
    for (int high = 0; high < grid.classes; cells += ++high) {
        int low = 0;
        while (low <= high && !cells[low])
            low++;
        if (low <= high)
            extent = (Cycle){lesser(extent.low, middle_of(grid, low)), greater(extent.high, middle_of(grid, high))};
    }
    return extent;
}

/* Adds each count of `added`, on the grid `from`, to the cell of `to` that holds its midpoints. */
static void add_cells(int64_t *cells, Grid to, const int64_t *added, Grid from)
{
    bool same = to.anchor == from.anchor && to.width == from.width && to.first == from.first &&
                to.classes == from.classes;
    size_t moved[MAX_CLASSES];
    for (size_t high = 0; high < (size_t)from.classes; added += ++high) {
        moved[high] = same ? high : (size_t)class_of(to, middle_of(from, (double)high));
        int64_t *row = cells + row_start(moved[high]);
        for (size_t low = 0; low <= high; low++)
            if (added[low])
                row[moved[low]] += added[low];
    }
}

/* Moves the counts to another grid of as many classes. False, and no change, if memory has run out. */
static bool move_cells(int64_t *cells, Grid from, Grid to)
{
    size_t size = row_start((size_t)from.classes) * sizeof(int64_t);
    int64_t *old = malloc(size);
    if (!old)
        return false;
    memcpy(old, cells, size);
    memset(cells, 0, size);
    add_cells(cells, to, old, from);
    free(old);
    return true;
}

/* The filled cells as a tally stores them: the steps from each to the next, then the counts. */
typedef struct {
    size_t filled, step_size, count_size;
} Packing;

static size_t size_for(uint64_t bits) { return bits >> 32 ? 8 : bits >> 16 ? 4 : bits >> 8 ? 2 : 1; }

/* Lists the filled cells in `places`, which has room for all. */
static Packing find_filled(const int64_t *cells, size_t n, uint32_t *places)
{
    size_t filled = 0;
    uint64_t steps = 0, counts = 0;
    for (size_t i = 0; i < n; i++) {
        places[filled] = (uint32_t)i;
        filled += cells[i] != 0;
    }
    for (size_t i = 0; i < filled; i++) {
        steps |= places[i] - (i ? places[i - 1] : 0);
        counts |= (uint64_t)cells[places[i]];
    }
    return (Packing){filled, size_for(steps), size_for(counts)};
}

static inline uint8_t *put_little_endian(uint8_t *to, uint64_t number, size_t size)
{
    for (; size--; number >>= 8)
        *to++ = (uint8_t)number;
    return to;
}

static void pack_cells(const int64_t *cells, const uint32_t *places, Packing packing, uint8_t *to)
{
    for (size_t i = 0; i < packing.filled; i++)
        to = put_little_endian(to, places[i] - (i ? places[i - 1] : 0), packing.step_size);
    for (size_t i = 0; i < packing.filled; i++)
        to = put_little_endian(to, (uint64_t)cells[places[i]], packing.count_size);
}
