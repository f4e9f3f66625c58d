/* Grouping and packing cycle tables. cycle_table.py is the same in NumPy, and describes them. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <float.h>
#include <math.h>

#include "deflate.h"

#if defined(__FAST_MATH__) || FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0 || !PY_LITTLE_ENDIAN
#error "this needs little-endian numbers, and each operation rounded to a double"
#endif

#define COLUMNS 5
#define PLANES (COLUMNS * sizeof(double))
#define FINE 128 /* groups an octave from 4 MPa on */
#define COARSE 8
#define MEAN_STEP 8
#define MOST_GROUPS (1 << 22) /* between the extremes; wider tables are left to NumPy */

typedef struct {
    double count, range, spread, mean, mean_spread;
} Row;

/* Columns of doubles, one after the other; or cycles, each a range and a mean in single precision. */
typedef struct {
    const char *bytes;
    size_t n;
    bool listed;
} Rows;

static inline Row row_at(Rows rows, size_t i)
{
    if (rows.listed) {
        float cycle[2];
        memcpy(cycle, rows.bytes + i * sizeof cycle, sizeof cycle);
        return (Row){1, cycle[0], 0, cycle[1], 0};
    }
    const double *first = (const double *)rows.bytes + i;
    return (Row){first[0], first[rows.n], first[2 * rows.n], first[3 * rows.n], first[4 * rows.n]};
}

static inline uint64_t bits_of(double x) { return (union { double x; uint64_t bits; }){.x = x}.bits; }
static inline double from_bits(uint64_t bits) { return (union { double x; uint64_t bits; }){.bits = bits}.x; }

static inline double nearest_whole(double x)
{
    return fabs(x) < 0x1p52 ? copysign((fabs(x) + 0x1p52) - 0x1p52, x) : x;
}

static double edges[FINE + 1];  /* of the groups of an octave, from 1 to 2 */
static uint8_t group_from[256]; /* by the first byte of a mantissa, which spans one edge at most */

static inline int32_t range_group(double range)
{
    uint64_t bits = bits_of(range > 1e-12 ? range : 1e-12);
    int octave = (int)(bits >> 52) - 1025, step = group_from[bits >> 44 & 255];
    step += from_bits((bits << 12 >> 12) | bits_of(1)) >= edges[step + 1];
    int fine = octave * FINE + step, coarse = octave * COARSE + step / (FINE / COARSE);
    return coarse + (fine - coarse) * (octave >= 0);
}

typedef struct {
    int32_t mean, range;
} Place;

/* Numbers the groups that have a row, in their order, and leaves each row's in its `range`.
 * Gives how many there are; 0 if they lie too far apart, or memory has run out. */
static inline size_t number_groups(Rows rows, Place *places)
{
    Place low = {INT32_MAX, INT32_MAX}, high = {INT32_MIN, INT32_MIN};
    for (size_t i = 0; i < rows.n; i++) {
        Row row = row_at(rows, i);
        if (!(fabs(row.mean) < 1e9 && row.range < 1e9))
            return 0;
        Place at = places[i] = (Place){(int32_t)nearest_whole(row.mean / MEAN_STEP), range_group(row.range)};
        low = (Place){Py_MIN(low.mean, at.mean), Py_MIN(low.range, at.range)};
        high = (Place){Py_MAX(high.mean, at.mean), Py_MAX(high.range, at.range)};
    }
    int64_t width = high.range - low.range + 1, all = width * (high.mean - low.mean + 1);
    struct {
        uint32_t used, before; /* a bit for each of 32 groups, and the number of used ones before them */
    } *words = all <= MOST_GROUPS ? calloc((size_t)all / 32 + 1, sizeof *words) : NULL;
    if (!words)
        return 0;
    for (size_t i = 0; i < rows.n; i++) {
        int32_t key = places[i].range = (places[i].mean - low.mean) * (int32_t)width + places[i].range - low.range;
        words[key >> 5].used |= 1u << (key & 31);
    }
    uint32_t groups = 0;
    for (int64_t i = 0; i <= all / 32; i++) {
        words[i].before = groups;
        groups += (uint32_t)__builtin_popcount(words[i].used);
    }
    for (size_t i = 0; i < rows.n; i++) {
        int32_t key = places[i].range;
        uint32_t below = words[key >> 5].used & ~(~0u << (key & 31));
        places[i].range = (int32_t)words[key >> 5].before + __builtin_popcount(below);
    }
    free(words);
    return groups;
}

/* A group's ranges, or its means. */
typedef struct {
    double origin, shift, squares;
} Pool;

typedef struct {
    double count;
    Pool range, mean;
} Group;

static inline double squared(double x) { return x * x; }

static inline void pool(Rows rows, const Place *places, Group *groups, size_t n, double *columns)
{
    for (size_t i = rows.n; i--;) { /* backwards, so that the first of each stays */
        Row row = row_at(rows, i);
        groups[places[i].range].range.origin = row.range;
        groups[places[i].range].mean.origin = row.mean;
    }
    for (size_t i = 0; i < rows.n; i++) {
        Row row = row_at(rows, i);
        Group *its = groups + places[i].range;
        its->count += row.count;
        its->range.shift += row.count * (row.range - its->range.origin);
        its->mean.shift += row.count * (row.mean - its->mean.origin);
    }
    for (Group *each = groups; each < groups + n; each++) {
        each->range.shift /= each->count;
        each->mean.shift /= each->count;
    }
    for (size_t i = 0; i < rows.n; i++) {
        Row row = row_at(rows, i);
        Pool *range = &groups[places[i].range].range, *mean = &groups[places[i].range].mean;
        range->squares += row.count * (squared(row.spread) + squared(row.range - range->origin - range->shift));
        mean->squares += row.count * (squared(row.mean_spread) + squared(row.mean - mean->origin - mean->shift));
    }
    for (size_t i = 0; i < n; i++) {
        const Group each = groups[i];
        columns[i] = each.count;
        columns[n + i] = each.range.origin + each.range.shift;
        columns[2 * n + i] = sqrt(each.range.squares / each.count);
        columns[3 * n + i] = each.mean.origin + each.mean.shift;
        columns[4 * n + i] = sqrt(each.mean.squares / each.count);
    }
}

static inline PyObject *merge_rows(PyObject *given, bool listed)
{
    Py_buffer view;
    if (PyObject_GetBuffer(given, &view, PyBUF_C_CONTIGUOUS) < 0)
        return NULL;
    Rows rows = {view.buf, (size_t)view.len / (listed ? 2 * sizeof(float) : sizeof(Row)), listed};
    Place *places = rows.n ? malloc(rows.n * sizeof(Place)) : NULL;
    size_t n = places ? number_groups(rows, places) : 0;
    Group *groups = n ? calloc(n, sizeof(Group)) : NULL;
    PyObject *merged = groups ? PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)(n * sizeof(Row))) : Py_NewRef(Py_None);
    if (groups && merged)
        pool(rows, places, groups, n, (double *)PyByteArray_AS_STRING(merged));
    free(groups);
    free(places);
    PyBuffer_Release(&view);
    return merged;
}

static PyObject *merge(PyObject *Py_UNUSED(module), PyObject *columns) { return merge_rows(columns, false); }
static PyObject *merge_listed(PyObject *Py_UNUSED(module), PyObject *listed) { return merge_rows(listed, true); }

static PyObject *list_cycles(PyObject *Py_UNUSED(module), PyObject *closed)
{
    Py_buffer view;
    if (PyObject_GetBuffer(closed, &view, PyBUF_C_CONTIGUOUS) < 0)
        return NULL;
    size_t n = (size_t)view.len / sizeof(double) / 2 * 2;
    PyObject *listed = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(n * sizeof(float)));
    const double *ends = view.buf;
    for (size_t i = 0; listed && i < n; i += 2) {
        double both[2] = {ends[i + 1] - ends[i], (ends[i] + ends[i + 1]) / 2};
        for (int k = 0; k < 2; k++) {
            float single = (float)(both[k] > FLT_MAX ? FLT_MAX : both[k] < -FLT_MAX ? -FLT_MAX : both[k]);
            memcpy(PyBytes_AS_STRING(listed) + (i + k) * sizeof single, &single, sizeof single);
        }
    }
    PyBuffer_Release(&view);
    return listed;
}

static inline double rounded(double value, int bits)
{
    uint64_t pattern = bits_of(value), unit = (uint64_t)1 << (52 - bits);
    return from_bits((pattern + ((pattern & unit) != 0) + (unit / 2 - 1)) & -unit);
}

static inline double in_grains(double mean) { return nearest_whole(mean * 32) / 32; }

static inline double stored(size_t column, double value)
{
    switch (column) {
    case 1: return rounded(value, 16);
    case 2: return rounded(value, 3);
    case 3: return in_grains(value);
    case 4: return rounded(in_grains(value), 5);
    default: return value;
    }
}

static PyObject *planes(PyObject *Py_UNUSED(module), PyObject *columns)
{
    Py_buffer view;
    if (PyObject_GetBuffer(columns, &view, PyBUF_C_CONTIGUOUS) < 0)
        return NULL;
    size_t n = (size_t)view.len / sizeof(Row);
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(n * sizeof(Row)));
    for (size_t column = 0; bytes && column < COLUMNS; column++) {
        const double *from = (const double *)view.buf + column * n;
        char *to = PyBytes_AS_STRING(bytes) + column * n * sizeof(double);
        for (size_t i = 0; i < n; i++) {
            uint64_t bits = bits_of(stored(column, from[i]));
            for (size_t k = 0; k < sizeof(double); k++)
                to[k * n + i] = (char)(bits >> 8 * k);
        }
    }
    PyBuffer_Release(&view);
    return bytes;
}

static PyObject *deflated(PyObject *Py_UNUSED(module), PyObject *bytes)
{
    if (!PyBytes_Check(bytes) || PyBytes_GET_SIZE(bytes) % PLANES)
        return PyErr_Format(PyExc_ValueError, "expected the planes of a cycle table");
    size_t size = (size_t)PyBytes_GET_SIZE(bytes) / PLANES;
    Token *tokens = malloc(most_tokens(size) * sizeof(Token));
    uint8_t *stream = malloc(most_bytes(PLANES, size));
    const uint8_t *from = (const uint8_t *)PyBytes_AS_STRING(bytes);
    uint8_t *end = tokens && stream ? deflate_planes(from, PLANES, size, tokens, stream) : NULL;
    PyObject *packed = end ? PyBytes_FromStringAndSize((char *)stream, end - stream) : PyErr_NoMemory();
    free(stream);
    free(tokens);
    return packed;
}

static PyMethodDef module_functions[] = {
    {"merge", merge, METH_O, NULL},
    {"merge_listed", merge_listed, METH_O, NULL},
    {"list_cycles", list_cycles, METH_O, NULL},
    {"planes", planes, METH_O, NULL},
    {"deflated", deflated, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "monitor.history._tables",
    .m_size = -1,
    .m_methods = module_functions,
};

PyMODINIT_FUNC PyInit__tables(void)
{
    for (int step = 0; step <= FINE; step++) { /* by square roots, which are the same on every processor */
        double root = 2;
        edges[step] = 1;
        for (int bit = FINE; bit; bit /= 2, root = sqrt(root))
            edges[step] *= step & bit ? root : 1;
    }
    for (int first = 0, step = 0; first < 256; first++) {
        step += 1 + first / 256. >= edges[step + 1];
        group_from[first] = (uint8_t)step;
    }
    return PyModule_Create(&module_definition);
}
