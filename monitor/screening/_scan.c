/* `reference` in scan.py, which explains it. All four arrays are contiguous, of doubles or 64-bit integers. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>
#include <stdint.h>

enum { SHORT = 32, MIDDLE = 1024, LONG = 1 << 20 };

typedef struct {
    double count, last, slope, resolution, after_gap;
    double step, low, high, step_before, low_before, high_before;
    double long_low, long_high, long_low_before, long_high_before;
    double floor, ceiling, usual_jump, usual_until, least, margin;
} State;

static inline double smaller(double a, double b) { return b < a ? b : a; }
static inline double larger(double a, double b) { return b > a ? b : a; }
static inline double lowest(const State *s) { return smaller(s->long_low, s->long_low_before); }
static inline double highest(const State *s) { return larger(s->long_high, s->long_high_before); }

static inline int breaks(const State *s, double value)
{
    if (!(s->floor <= value && value <= s->ceiling))
        return 1;
    double jump = fabs(value - s->last), activity = larger(s->step, s->step_before);
    if (!(jump > activity || s->after_gap))
        return 0;
    double smallest = s->resolution < INFINITY ? 2.5 * s->resolution : 1.0;
    double share = (highest(s) - lowest(s)) * (s->after_gap ? 1.0 : 0.2);
    if (jump <= larger(larger(smallest, s->least), larger(1.25 * s->usual_jump, share)))
        return 0;
    double low = smaller(s->low, s->low_before), high = larger(s->high, s->high_before);
    if (jump > 4 * activity || larger(low - value, value - high) > high - low)
        return 1;
    low = smaller(lowest(s), low), high = larger(highest(s), high);
    return larger(low - value, value - high) > (high - low) / 4;
}

static inline void end_frame(State *s, int64_t count)
{
    if (s->usual_jump && 2 * s->step > s->usual_jump)
        s->usual_until = (double)count + LONG;
    else if ((double)count > s->usual_until)
        s->usual_jump = 0;
    if (count % LONG == 0) {
        s->long_low_before = s->long_low, s->long_high_before = s->long_high;
        s->long_low = s->long_high = s->last;
    }
    s->long_low = smaller(s->long_low, s->low), s->long_high = larger(s->long_high, s->high);
    s->step_before = s->step, s->low_before = s->low, s->high_before = s->high;
    s->step = 0, s->low = s->high = s->last;
    if (count % MIDDLE == 0) {
        double margin = larger(s->margin, highest(s) - lowest(s));
        s->floor = lowest(s) - margin, s->ceiling = highest(s) + margin;
    }
}

enum { LANES = 4 };

/* Accepts a whole frame that plainly has no sample that `breaks`, or changes nothing. Lanes become vector code. */
static inline int accept_frame(State *s, const double *values)
{
    double low[LANES], high[LANES], step[LANES], finest[LANES], sum[LANES]; /* a NaN stays in the sum */
    for (int k = 0; k < LANES; k++)
        low[k] = s->low, high[k] = s->high, step[k] = s->step, finest[k] = s->resolution, sum[k] = 0;
#pragma GCC unroll 1
    for (const double *at = values; at < values + SHORT; at += LANES) {
#pragma GCC unroll 1
        for (int k = 0; k < LANES; k++) {
            double jump = fabs(at[k] - at[k - 1]);
            low[k] = smaller(low[k], at[k]), high[k] = larger(high[k], at[k]), sum[k] += jump;
            step[k] = larger(step[k], jump), finest[k] = smaller(finest[k], jump > 0 ? jump : INFINITY);
        }
    }
    for (int k = 1; k < LANES; k++) {
        low[0] = smaller(low[0], low[k]), high[0] = larger(high[0], high[k]), sum[0] += sum[k];
        step[0] = larger(step[0], step[k]), finest[0] = smaller(finest[0], finest[k]);
    }
    double share = (highest(s) - lowest(s)) * 0.2;
    double harmless = larger(larger(s->step_before, s->least), larger(1.25 * s->usual_jump, share));
    if (!(sum[0] >= 0 && s->floor <= low[0] && high[0] <= s->ceiling && step[0] <= harmless))
        return 0;
    s->last = values[SHORT - 1], s->slope = s->last - values[SHORT - 2];
    s->low = low[0], s->high = high[0], s->step = step[0], s->resolution = finest[0];
    return 1;
}

static int64_t scan_row(State *saved, const double *values, int64_t length, int64_t accepted)
{
    State s = *saved; /* a copy, which the compiler can keep in registers */
    int64_t index = 0, count = s.count >= 0 && s.count < 0x1p62 ? (int64_t)s.count : 0;
    for (; index < length; index++) {
        double value = values[index];
        if (index >= accepted && breaks(&s, value))
            break;
        double slope = s.after_gap ? 0 : value - s.last, step = fabs(slope);
        s.last = value, s.slope = slope, s.after_gap = 0;
        s.step = larger(s.step, step), s.low = smaller(s.low, value), s.high = larger(s.high, value);
        if (step < s.resolution && step > 0)
            s.resolution = step;
        if (++count % SHORT)
            continue;
        end_frame(&s, count);
        for (; length - index > SHORT && accept_frame(&s, values + index + 1); index += SHORT)
            end_frame(&s, count += SHORT);
    }
    s.count = (double)count;
    *saved = s;
    return index;
}

static PyObject *scan(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer states, rows, values, lengths;
    long long accepted;
    if (!PyArg_ParseTuple(arguments, "w*y*y*w*L", &states, &rows, &values, &lengths, &accepted))
        return NULL;
    Py_ssize_t count = rows.len / 8, width = count ? values.len / 8 / count : 0;
    int64_t *length = lengths.buf;
    const int64_t *row = rows.buf;
    int fits = lengths.len == rows.len;
    for (Py_ssize_t at = 0; fits && at < count; at++)
        fits = row[at] >= 0 && row[at] < states.len / (Py_ssize_t)sizeof(State) && length[at] <= width;
    /* A long signal is a recording's, whose next block another thread is reading. */
    PyThreadState *thread = width >= 1 << 14 ? PyEval_SaveThread() : NULL;
    for (Py_ssize_t at = 0; fits && at < count; at++)
        length[at] = scan_row((State *)states.buf + row[at], (double *)values.buf + at * width, length[at], accepted);
    if (thread)
        PyEval_RestoreThread(thread);
    PyBuffer_Release(&states), PyBuffer_Release(&rows), PyBuffer_Release(&values), PyBuffer_Release(&lengths);
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "the rows or lengths lie outside the arrays");
    Py_RETURN_NONE;
}

static PyMethodDef functions[] = {{"scan", scan, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT, .m_name = "monitor.screening._scan", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__scan(void) { return PyModule_Create(&module_definition); }
