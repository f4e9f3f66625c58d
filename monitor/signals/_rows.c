/* The functions of rows.py, which explains them. Every array is contiguous, of doubles or 64-bit integers. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>
#include <stdint.h>
#include <string.h>

enum { LANES = 8 }; /* running results, so that no step waits for the one before */

static PyObject *outcome(int fits)
{
    if (fits)
        Py_RETURN_NONE;
    return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "the rows or lengths lie outside the arrays");
}

typedef double Pair __attribute__((vector_size(16), aligned(1), may_alias));

/* Compilers make no vector code of `a < b ? a : b` in a running result. */
#if defined(__SSE2__)
#include <emmintrin.h>
#define smaller(a, b) _mm_min_pd(a, b)
#define larger(a, b) _mm_max_pd(a, b)
#else
static inline Pair smaller(Pair a, Pair b) { return (Pair){a[0] < b[0] ? a[0] : b[0], a[1] < b[1] ? a[1] : b[1]}; }
static inline Pair larger(Pair a, Pair b) { return (Pair){a[0] > b[0] ? a[0] : b[0], a[1] > b[1] ? a[1] : b[1]}; }
#endif

static void extremes_of(const double *values, Py_ssize_t width, double *lowest, double *highest)
{
    Pair low = {values[0], values[0]}, high = low, sum = {0, 0};
    Py_ssize_t at = 0;
    for (; at + LANES <= width; at += LANES) {
        const Pair *p = (const Pair *)(values + at);
        low = smaller(low, smaller(smaller(p[0], p[1]), smaller(p[2], p[3])));
        high = larger(high, larger(larger(p[0], p[1]), larger(p[2], p[3])));
        sum += (p[0] + p[1]) + (p[2] + p[3]);
    }
    for (; at < width; at++) {
        Pair both = {values[at], values[at]};
        low = smaller(low, both), high = larger(high, both), sum += both;
    }
    *lowest = low[0] < low[1] ? low[0] : low[1], *highest = high[0] > high[1] ? high[0] : high[1];
    if (isnan(sum[0] + sum[1])) /* infinities do that too */
        for (at = 0; at < width; at++)
            if (isnan(values[at]))
                *lowest = *highest = NAN;
}

static PyObject *extremes(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer values, found;
    if (!PyArg_ParseTuple(arguments, "y*w*", &values, &found))
        return NULL;
    Py_ssize_t count = found.len / 16, width = count ? values.len / 8 / count : 1;
    double *low = found.buf, *high = low + count;
    for (Py_ssize_t at = 0; width && at < count; at++)
        extremes_of((double *)values.buf + at * width, width, low + at, high + at);
    PyBuffer_Release(&values), PyBuffer_Release(&found);
    return outcome(width > 0);
}

static PyObject *moments(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer values, found;
    if (!PyArg_ParseTuple(arguments, "y*w*", &values, &found))
        return NULL;
    Py_ssize_t count = found.len / 16, width = count ? values.len / 8 / count : 1;
    for (Py_ssize_t row = 0; width && row < count; row++) {
        const double *own = (double *)values.buf + row * width, last = own[width - 1];
        Pair sum = {0, 0}, squares = {0, 0};
        Py_ssize_t at = 0;
        for (; at + 4 <= width; at += 4) {
            Pair a = *(const Pair *)(own + at) - last, b = *(const Pair *)(own + at + 2) - last;
            sum += a + b, squares += a * a + b * b;
        }
        for (; at < width; at++)
            sum[0] += own[at] - last, squares[0] += (own[at] - last) * (own[at] - last);
        ((double *)found.buf)[row] = sum[0] + sum[1], ((double *)found.buf)[count + row] = squares[0] + squares[1];
    }
    PyBuffer_Release(&values), PyBuffer_Release(&found);
    return outcome(width > 0);
}

static int append_row(PyObject *buffer, int64_t *size, const double *values, int64_t length, int64_t most)
{
    if (!PyByteArray_Check(buffer) || *size < 0 || *size > PyByteArray_GET_SIZE(buffer) / 8)
        return 0;
    if (most > 0 && (*size + length + 1) / 2 > most) {
        int64_t kept = length < most ? most - length : 0;
        memmove(PyByteArray_AS_STRING(buffer), PyByteArray_AS_STRING(buffer) + 8 * (*size - kept), 8 * kept);
        values += length - (most - kept), length = most - kept, *size = kept;
    }
    Py_ssize_t needed = 8 * (*size + length);
    if (needed > PyByteArray_GET_SIZE(buffer) && PyByteArray_Resize(buffer, needed + needed / 16 * 8) < 0)
        return 0;
    memcpy(PyByteArray_AS_STRING(buffer) + 8 * *size, values, 8 * length);
    *size += length;
    return 1;
}

static PyObject *append(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *buffers;
    Py_buffer sizes, rows, values, lengths;
    long long most;
    if (!PyArg_ParseTuple(arguments, "O!w*y*y*y*L", &PyList_Type, &buffers, &sizes, &rows, &values, &lengths, &most))
        return NULL;
    Py_ssize_t count = rows.len / 8, width = count ? values.len / 8 / count : 0;
    const int64_t *row = rows.buf, *length = lengths.buf;
    int fits = lengths.len == rows.len && sizes.len / 8 == PyList_GET_SIZE(buffers);
    for (Py_ssize_t at = 0; fits && at < count; at++)
        fits = row[at] >= 0 && row[at] < sizes.len / 8 && length[at] >= 0 && length[at] <= width &&
               append_row(PyList_GET_ITEM(buffers, row[at]), (int64_t *)sizes.buf + row[at],
                          (double *)values.buf + at * width, length[at], most);
    PyBuffer_Release(&sizes), PyBuffer_Release(&rows), PyBuffer_Release(&values), PyBuffer_Release(&lengths);
    return outcome(fits);
}

static PyMethodDef functions[] = {{"extremes", extremes, METH_VARARGS, NULL},
                                  {"moments", moments, METH_VARARGS, NULL},
                                  {"append", append, METH_VARARGS, NULL},
                                  {NULL, NULL, 0, NULL}};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT, .m_name = "monitor.signals._rows", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__rows(void) { return PyModule_Create(&module_definition); }
