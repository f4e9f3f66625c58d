/* The compiled counting kernel. Its interface is that of Kernel in reference.py, where each method is described.
 *
 * Start with `advance` in stages.h. It takes samples through rainflow.h (on simd.h and stack.h) to closed cycles, and
 * those through mean_stress.h, damage.h (on power.h) and matrix.h. This file is only the Python binding.
 */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "stages.h"

#ifdef __FAST_MATH__
#error "-ffast-math would let NaN through and undo the compensated sums"
#endif
#if FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0 /* power.h and the sums need each operation rounded to a double */
#error "x87 arithmetic would give wrong damage; build with CFLAGS='-msse2 -mfpmath=sse'"
#endif

#define LARGE_BLOCK 8192 /* samples in a block from which the GIL is released */

typedef struct {
    PyObject_HEAD
    Rules rules;
    Count count;
    double above, up_to;
    Py_buffer cells;
    PyObject *record; /* a bytearray, or None */
    bool busy;        /* with a large block, while other threads run */
} Kernel;

static PyTypeObject KernelType;
static const Path *paths[MAX_PATHS], *path;
static size_t path_count;
static PyObject *kernel_attribute;

static bool is_busy(const Kernel *self)
{
    if (self->busy)
        PyErr_SetString(PyExc_RuntimeError, "another thread is feeding this counter; use it from one thread at a time");
    return self->busy;
}

static bool append_cycles(PyObject *record, const Cycle *cycles, size_t n)
{
    Py_ssize_t size = PyByteArray_GET_SIZE(record);
    if (PyByteArray_Resize(record, size + (Py_ssize_t)(n * sizeof(Cycle))) < 0)
        return false;
    memcpy(PyByteArray_AS_STRING(record) + size, cycles, n * sizeof(Cycle));
    return true;
}

/* 1 if counted; 0, and no change, if a sample is out of bounds; -1 with an exception. */
static int count_block(Kernel *self, const double *samples, size_t n)
{
    Count *count = &self->count;
    Cycle *record = NULL; /* our own, since the bytearray may not be touched without the GIL */
    if (self->record != Py_None && !(record = malloc(((count->stack.depth + n) / 2 + 1) * sizeof(Cycle))))
        return PyErr_NoMemory(), -1;
    count->record = record;

    const Path *chosen = path;
    self->busy = n >= LARGE_BLOCK;
    PyThreadState *thread = self->busy ? PyEval_SaveThread() : NULL;
    bool fit = chosen->all_within(samples, n, self->above, self->up_to);
    bool failed = fit && !chosen->advance(&self->rules, count, samples, n);
    if (thread)
        PyEval_RestoreThread(thread);
    self->busy = false;

    if (failed)
        PyErr_NoMemory();
    else if (fit)
        count->samples += (long long)n;
    if (record) {
        failed = failed || !append_cycles(self->record, record, (size_t)(count->record - record));
        free(record);
    }
    return failed ? -1 : fit;
}

static PyObject *Kernel_feed(Kernel *self, PyObject *block)
{
    Py_buffer view;
    if (PyObject_GetBuffer(block, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0) {
        PyErr_Clear();
        Py_RETURN_FALSE;
    }
    size_t n = (size_t)view.len / sizeof(double);
    const char *format = view.format + (view.format[0] == (PY_LITTLE_ENDIAN ? '<' : '>'));
    bool aligned = !n || (uintptr_t)view.buf % _Alignof(double) == 0;
    bool plain = view.ndim == 1 && format[0] == 'd' && !format[1] && aligned;
    int counted = is_busy(self) ? -1 : plain ? count_block(self, view.buf, n) : 0;
    PyBuffer_Release(&view);
    return counted < 0 ? NULL : PyBool_FromLong(counted);
}

static PyObject *Kernel_figures(Kernel *self, PyObject *later)
{
    if (later != Py_None && !PyObject_TypeCheck(later, &KernelType))
        return PyErr_Format(PyExc_TypeError, "expected a Kernel or None");
    if (is_busy(self) || (later != Py_None && is_busy((Kernel *)later)))
        return NULL;
    Figures all = path->figures(&self->rules, &self->count, later == Py_None ? NULL : &((Kernel *)later)->count, true);
    return Py_BuildValue("LLdddL", all.samples, all.cycles, all.damage, all.damage_astm, all.damage_closed,
                         all.overloads);
}

static PyObject *Kernel_add(Kernel *self, PyObject *args)
{
    long long samples, closed, overloads;
    Sum damage;
    if (!PyArg_ParseTuple(args, "LLddL", &samples, &closed, &damage.hi, &damage.lo, &overloads) || is_busy(self))
        return NULL;
    add_totals(&self->count, samples, closed, damage, overloads);
    Py_RETURN_NONE;
}

static PyObject *Kernel_totals(Kernel *self, PyObject *Py_UNUSED(none))
{
    if (is_busy(self))
        return NULL;
    const Count *count = &self->count;
    return Py_BuildValue("LLddL", count->samples, count->closed, count->damage.hi, count->damage.lo, count->overloads);
}

static PyObject *Kernel_stack(Kernel *self, PyObject *Py_UNUSED(none))
{
    if (is_busy(self))
        return NULL;
    const Stack *stack = &self->count.stack;
    return PyBytes_FromStringAndSize((const char *)stack->points, (Py_ssize_t)(stack->depth * sizeof(double)));
}

static PyObject *Kernel_extent(Kernel *self, PyObject *Py_UNUSED(none))
{
    if (is_busy(self))
        return NULL;
    const Stack *stack = &self->count.stack;
    Cycle extent = widen_to_cells((Cycle){INFINITY, -INFINITY}, self->rules.grid, self->cells.buf);
    for (size_t i = 0; i < stack->depth; i++)
        extent = (Cycle){lesser(extent.low, stack->points[i]), greater(extent.high, stack->points[i])};
    return Py_BuildValue("dd", extent.low, extent.high);
}

static PyObject *Kernel_set_grid(Kernel *self, PyObject *args)
{
    Grid grid;
    double above, up_to;
    if (!PyArg_ParseTuple(args, "(ddLi)dd", &grid.anchor, &grid.width, &grid.first, &grid.classes, &above, &up_to) ||
        is_busy(self))
        return NULL;
    size_t classes = (size_t)grid.classes;
    if (classes < 1 || classes > MAX_CLASSES || row_start(classes) * sizeof(int64_t) > (size_t)self->cells.len)
        return PyErr_Format(PyExc_ValueError, "the cells cannot hold %d classes", grid.classes);
    if (self->rules.grid.classes && !move_cells(self->cells.buf, self->rules.grid, grid))
        return PyErr_NoMemory();
    self->rules.grid = grid;
    self->above = above;
    self->up_to = up_to;
    Py_RETURN_NONE;
}

static bool read_curve(Curve *curve, PyObject *segments)
{
    curve->count = (size_t)PyTuple_GET_SIZE(segments);
    curve->segments = calloc(curve->count + 1, sizeof(Segment)); /* never 0 bytes */
    curve->small_integer_slopes = true;
    if (!curve->segments) {
        PyErr_NoMemory();
        return false;
    }
    for (size_t i = 0; i < curve->count; i++) {
        double start, m, c;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(segments, i), "ddd", &start, &m, &c))
            return false;
        curve->segments[i] = (Segment){start, m, 1 / c};
        curve->small_integer_slopes &= is_small_integer(m);
    }
    return true;
}

static bool read_model(MeanStress *model, PyObject *given)
{
    if (given == Py_None)
        return true;
    PyObject *numbers = PyObject_CallMethod(given, "numbers", NULL);
    double *k = model->k;
    bool read = numbers && PyArg_Parse(numbers, "(i(ddddd)dddddd)", &model->family, k, k + 1, k + 2, k + 3, k + 4,
                                       &model->lowest, &model->highest, &model->prestress, &model->below,
                                       &model->least_factor, &model->most_factor);
    Py_XDECREF(numbers);
    return read;
}

static PyObject *Kernel_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *segments, *record, *model;
    Kernel *self = (Kernel *)type->tp_alloc(type, 0); /* zeroed: no sample is within bounds until `set_grid` */
    if (!self)
        return NULL;
    Rules *rules = &self->rules;
    if (PyArg_ParseTuple(args, "O!dpw*OO", &PyTuple_Type, &segments, &rules->gate, &rules->quantize, &self->cells,
                         &record, &model)) {
        self->count.cells = self->cells.buf;
        self->record = Py_NewRef(record);
        if (record != Py_None && !PyByteArray_Check(record))
            PyErr_SetString(PyExc_TypeError, "record must be a bytearray or None");
        else if (!reserve(&self->count.stack, 2))
            PyErr_NoMemory();
        else if (read_curve(&rules->curve, segments) && read_model(&rules->model, model))
            return (PyObject *)self;
    }
    Py_DECREF(self);
    return NULL;
}

static void Kernel_dealloc(Kernel *self)
{
    free(self->count.stack.points);
    free(self->rules.curve.segments);
    PyBuffer_Release(&self->cells);
    Py_XDECREF(self->record);
    Py_TYPE(self)->tp_free(self);
}

static PyMethodDef Kernel_methods[] = {
    {"feed", (PyCFunction)Kernel_feed, METH_O, NULL},
    {"figures", (PyCFunction)Kernel_figures, METH_O, NULL},
    {"add", (PyCFunction)Kernel_add, METH_VARARGS, NULL},
    {"totals", (PyCFunction)Kernel_totals, METH_NOARGS, NULL},
    {"stack", (PyCFunction)Kernel_stack, METH_NOARGS, NULL},
    {"extent", (PyCFunction)Kernel_extent, METH_NOARGS, NULL},
    {"set_grid", (PyCFunction)Kernel_set_grid, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyTypeObject KernelType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "monitor.counting._kernel.Kernel",
    .tp_basicsize = sizeof(Kernel),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_new = Kernel_new,
    .tp_dealloc = (destructor)Kernel_dealloc,
    .tp_methods = Kernel_methods,
};

/* The kernel of counters[row], as a new reference. */
static Kernel *kernel_at(PyObject *counters, int64_t row)
{
    if (row < 0 || row >= PyList_GET_SIZE(counters))
        return (Kernel *)PyErr_Format(PyExc_IndexError, "there is no counter for row %lld", (long long)row);
    PyObject *kernel = PyObject_GetAttr(PyList_GET_ITEM(counters, (Py_ssize_t)row), kernel_attribute);
    if (kernel && !Py_IS_TYPE(kernel, &KernelType))
        PyErr_SetString(PyExc_TypeError, "expected a counter with a compiled kernel");
    else if (kernel && !is_busy((Kernel *)kernel))
        return (Kernel *)kernel;
    Py_XDECREF(kernel);
    return NULL;
}

/* As `count_block`, and 0 too if the two have different rules. */
static int count_row(Kernel *past, Kernel *recent, const double *samples, size_t n, double *damage, int64_t *overloads)
{
    int counted = same_damage(&past->rules, &recent->rules) ? count_block(recent, samples, n) : 0;
    if (counted <= 0 || is_busy(past))
        return counted ? -1 : 0;
    Figures joined = path->figures(&past->rules, &past->count, &recent->count, false);
    *damage = joined.damage;
    *overloads = joined.overloads;
    return 1;
}

static PyObject *count_rows(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *pasts, *recents;
    Py_buffer rows, block, lengths, damage, overloads;
    Py_ssize_t at;
    if (!PyArg_ParseTuple(args, "O!O!y*y*y*w*w*n", &PyList_Type, &pasts, &PyList_Type, &recents, &rows, &block,
                          &lengths, &damage, &overloads, &at))
        return NULL;
    Py_ssize_t end = rows.len / 8, width = end ? block.len / 8 / end : 0;
    int counted = 1;
    if (at < 0 || lengths.len != rows.len || damage.len != rows.len || overloads.len != rows.len)
        counted = (PyErr_SetString(PyExc_ValueError, "expected a length, a damage and an overload count for each row"), -1);
    for (; counted > 0 && at < end; at += counted > 0) {
        int64_t row = ((const int64_t *)rows.buf)[at], n = ((const int64_t *)lengths.buf)[at];
        if (n < 0 || n > width)
            n = width;
        Kernel *past = kernel_at(pasts, row), *recent = past ? kernel_at(recents, row) : NULL;
        counted = !recent ? -1
                          : count_row(past, recent, (const double *)block.buf + at * width, (size_t)n,
                                      (double *)damage.buf + at, (int64_t *)overloads.buf + at);
        Py_XDECREF(past);
        Py_XDECREF(recent);
    }
    PyBuffer_Release(&rows);
    PyBuffer_Release(&block);
    PyBuffer_Release(&lengths);
    PyBuffer_Release(&damage);
    PyBuffer_Release(&overloads);
    return counted < 0 ? NULL : PyLong_FromSsize_t(at);
}

static PyObject *list_paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none))
{
    PyObject *names = PyList_New(0);
    for (size_t i = 0; names && i < path_count; i++) {
        PyObject *name = PyUnicode_FromString(paths[i]->name);
        if (!name || PyList_Append(names, name) < 0)
            Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

static PyObject *kernel_name(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none))
{
    return PyUnicode_FromString(path->name);
}

static PyObject *use(PyObject *Py_UNUSED(module), PyObject *name)
{
    for (size_t i = 0; PyUnicode_Check(name) && i < path_count; i++) {
        if (PyUnicode_CompareWithASCIIString(name, paths[i]->name) == 0) {
            path = paths[i];
            Py_RETURN_NONE;
        }
    }
    return PyErr_Format(PyExc_ValueError, "this processor has no path %R", name);
}

static PyMethodDef module_functions[] = {
    {"count_rows", count_rows, METH_VARARGS, NULL},
    {"paths", list_paths, METH_NOARGS, NULL},
    {"kernel_name", kernel_name, METH_NOARGS, NULL},
    {"use", use, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "monitor.counting._kernel",
    .m_size = -1,
    .m_methods = module_functions,
};

PyMODINIT_FUNC PyInit__kernel(void)
{
    path_count = find_paths(paths);
    path = paths[path_count - 1];
    kernel_attribute = PyUnicode_InternFromString("_kernel");
    PyObject *module = kernel_attribute ? PyModule_Create(&module_definition) : NULL;
    if (module && PyModule_AddType(module, &KernelType) < 0)
        Py_CLEAR(module);
    return module;
}
