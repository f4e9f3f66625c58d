/* The functions of checks.py, which explains them. Every array is contiguous. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>
#include <stdint.h>
#include <string.h>

enum { REMEMBERED = 12 };

typedef double Pair __attribute__((vector_size(16), aligned(1), may_alias));
typedef int64_t Counts __attribute__((vector_size(16))); /* a comparison gives -1 where it holds */

static int holds(const double *values, Py_ssize_t width, double code)
{
    Counts found = {0, 0};
    for (Py_ssize_t at = 0; at + 2 <= width; at += 2)
        found += (Counts)(*(const Pair *)(values + at) == (Pair){code, code});
    return found[0] || found[1] || values[width - 1] == code;
}

/* As `is_reached`, of the reading at `at`. */
static int is_reached(const float *recent, const double *values, Py_ssize_t at)
{
    double reach = 0.01 * fabs(values[at]), earlier = NAN;
    for (Py_ssize_t before = at - REMEMBERED; before < at; before++) {
        double later = before < 0 ? recent[REMEMBERED + before] : (float)values[before];
        if (3.0 * fabs(later - earlier) > reach)
            reach = 3.0 * fabs(later - earlier);
        earlier = later;
    }
    return fabs(values[at] - earlier) <= reach;
}

static int is_doubtful(const float *recent, const double *values, Py_ssize_t width, double code, int strict)
{
    if (!holds(values, width, code))
        return 0;
    for (Py_ssize_t at = 0; at < width; at++)
        if (values[at] == code && (strict || !is_reached(recent, values, at)))
            return 1;
    return 0;
}

static PyObject *pass_plain(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer all[8], *recent = all, *strict = all + 1, *codes = all + 2, *rows = all + 3, *values = all + 4,
                      *lows = all + 5, *highs = all + 6, *doubts = all + 7;
    if (!PyArg_ParseTuple(arguments, "w*y*y*y*y*y*y*w*", recent, strict, codes, rows, values, lows, highs, doubts))
        return NULL;
    Py_ssize_t count = doubts->len, width = count ? values->len / 8 / count : 1;
    Py_ssize_t added = width < REMEMBERED ? width : REMEMBERED;
    const int64_t *row = rows->buf;
    const double *code = codes->buf, *low = lows->buf, *high = highs->buf;
    char *doubtful = doubts->buf;
    int fits = width && rows->len == 8 * count && lows->len == rows->len && highs->len == rows->len &&
               recent->len == strict->len * REMEMBERED * 4;
    for (Py_ssize_t at = 0; fits && at < count; at++) {
        if (!(fits = row[at] >= 0 && row[at] < strict->len))
            break;
        float *latest = (float *)recent->buf + row[at] * REMEMBERED;
        const double *own = (double *)values->buf + at * width;
        for (Py_ssize_t each = 0; !doubtful[at] && each < codes->len / 8 && code[each] <= high[at]; each++)
            if (code[each] >= low[at])
                doubtful[at] = is_doubtful(latest, own, width, code[each], ((char *)strict->buf)[row[at]]);
        if (doubtful[at])
            continue;
        memmove(latest, latest + added, (REMEMBERED - added) * sizeof(float));
        for (Py_ssize_t back = added; back > 0; back--)
            latest[REMEMBERED - back] = (float)own[width - back];
    }
    for (int each = 0; each < 8; each++)
        PyBuffer_Release(all + each);
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "the rows lie outside the arrays");
    Py_RETURN_NONE;
}

static PyObject *survey(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer buffer;
    double low, high;
    if (!PyArg_ParseTuple(arguments, "y*dd", &buffer, &low, &high))
        return NULL;
    const double *values = buffer.buf;
    Py_ssize_t size = buffer.len / 8, at = 1;
    if (!size) {
        PyBuffer_Release(&buffer);
        return PyErr_Format(PyExc_ValueError, "there are no values");
    }
    double first = values[0];
    Pair sum = {0, 0}, squares = {0, 0}, steps = {0, 0};
    Counts lows = {-(first == low), 0}, highs = {-(first == high), 0};
    for (; at + 2 <= size; at += 2) {
        Pair both = *(const Pair *)(values + at), step = both - *(const Pair *)(values + at - 1);
        sum += both - first, squares += (both - first) * (both - first), steps += step * step;
        lows += (Counts)(both == (Pair){low, low}), highs += (Counts)(both == (Pair){high, high});
    }
    if (at < size) {
        double last = values[at], step = last - values[at - 1];
        sum[0] += last - first, squares[0] += (last - first) * (last - first), steps[0] += step * step;
        lows[0] -= last == low, highs[0] -= last == high;
    }
    PyBuffer_Release(&buffer);
    double swings = squares[0] + squares[1] - (sum[0] + sum[1]) * (sum[0] + sum[1]) / (double)size;
    return Py_BuildValue("LLdd", -(long long)(lows[0] + lows[1]), -(long long)(highs[0] + highs[1]),
                         steps[0] + steps[1], swings);
}

static PyMethodDef functions[] = {
    {"pass_plain", pass_plain, METH_VARARGS, NULL}, {"survey", survey, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT, .m_name = "monitor.conditioning._checks", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__checks(void) { return PyModule_Create(&module_definition); }
