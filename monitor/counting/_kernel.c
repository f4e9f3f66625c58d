/* The compiled counting kernel. Its interface is that of Kernel in twin.py, where each method is described. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "rainflow.h"
#include "mean_stress.h"
#include "pricing.h"

#ifdef __FAST_MATH__
#error "-ffast-math would let NaN through and undo the compensated sums"
#endif

typedef struct {
    Stack stack;
    long long samples, closed;
    Sum damage; /* of the closed cycles */
    long long overloads; /* in them */
} Count;

typedef struct {
    PyObject_HEAD
    Count count;
    Curve curve;
    MeanStress model;
    Grid grid;
    double gate, above, up_to;
    int quantize;
    Py_buffer cells;
    PyObject *record; /* a bytearray, or None */
} Kernel;

static PyTypeObject KernelType;

static bool append_cycles(PyObject *record, const Cycle *cycles, size_t n)
{
    Py_ssize_t size = PyByteArray_GET_SIZE(record);
    if (PyByteArray_Resize(record, size + (Py_ssize_t)(n * sizeof(Cycle))) < 0)
        return false;
    memcpy(PyByteArray_AS_STRING(record) + size, cycles, n * sizeof(Cycle));
    return true;
}

/* Runs samples through every stage. Only the kernel's own count reaches the matrix and the record. */
static bool advance(Kernel *self, Count *count, const double *samples, size_t n, double gate)
{
    Cycle cycles[MAX_CYCLES];
    double ranges[MAX_CYCLES];
    for (size_t at = 0; at < n; at += CHUNK) {
        Cycle *end = count_chunk(&count->stack, samples + at, n - at < CHUNK ? n - at : CHUNK, gate, cycles);
        if (!end) {
            PyErr_NoMemory();
            return false;
        }
        size_t closed = (size_t)(end - cycles);
        count->overloads += overloads_in(&self->model, cycles, closed);
        if (self->quantize)
            closed = quantize(self->grid, cycles, closed);
        count->closed += (long long)closed;
        equivalent_ranges(&self->model, cycles, closed, ranges);
        count->damage = add_damage(count->damage, self->curve, ranges, closed);
        if (count != &self->count)
            continue;
        add_to_matrix(self->cells.buf, self->grid, cycles, closed);
        if (self->record != Py_None && !append_cycles(self->record, cycles, closed))
            return false;
    }
    return true;
}

static void add_totals(Count *count, long long samples, long long closed, Sum damage, long long overloads)
{
    count->overloads += overloads;
    count->samples += samples;
    count->closed += closed;
    count->damage = settled(plus(plus(count->damage, damage.hi), damage.lo));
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
    bool fit = view.ndim == 1 && strcmp(format, "d") == 0 && (!n || (uintptr_t)view.buf % _Alignof(double) == 0) &&
               all_within(view.buf, n, self->above, self->up_to);
    bool failed = fit && !advance(self, &self->count, view.buf, n, self->gate);
    PyBuffer_Release(&view);
    if (failed)
        return NULL;
    if (fit)
        self->count.samples += (long long)n;
    return PyBool_FromLong(fit);
}

static PyObject *Kernel_figures(Kernel *self, PyObject *later)
{
    if (later != Py_None && !PyObject_TypeCheck(later, &KernelType))
        return PyErr_Format(PyExc_TypeError, "expected a Kernel or None");
    double points[MAX_RESIDUE];
    Count count = self->count;
    Stack *stack = &count.stack;
    stack->points = memcpy(points, stack->points, stack->depth * sizeof(double));
    stack->capacity = MAX_RESIDUE; /* so it never grows, and `advance` cannot fail */

    if (later != Py_None) {
        const Count *next = &((Kernel *)later)->count;
        add_totals(&count, next->samples, next->closed, next->damage, next->overloads);
        advance(self, &count, next->stack.points, next->stack.depth, self->gate);
    }
    long long overloads = count.overloads + open_overloads(&self->model, stack);
    if (!has_swung(stack, self->gate))
        stack->depth = 0;
    if (self->quantize) { /* extrema that fall in one class tie, and ties close */
        size_t n = stack->depth;
        for (size_t i = 0; i < n; i++)
            points[i] = midpoint(self->grid, points[i]);
        stack->depth = 0; /* in place: the stack never gets ahead of the samples read */
        advance(self, &count, points, n, 0);
    }

    long long cycles = count.closed;
    Sum damage = count.damage, astm = count.damage;
    for (size_t i = 1; i < stack->depth; i++) {
        Cycle swing = {lesser(points[i - 1], points[i]), greater(points[i - 1], points[i])};
        double range;
        equivalent_ranges(&self->model, &swing, 1, &range);
        double cost = price(self->curve, range);
        astm = plus(astm, cost / 2);
        if (points[i] > points[i - 1]) {
            damage = plus(damage, cost);
            cycles++;
        }
    }
    return Py_BuildValue("LLdddL", count.samples, cycles, settled(damage).hi, settled(astm).hi, count.damage.hi,
                         overloads);
}

static PyObject *Kernel_add(Kernel *self, PyObject *args)
{
    long long samples, closed, overloads;
    Sum damage;
    if (!PyArg_ParseTuple(args, "LLddL", &samples, &closed, &damage.hi, &damage.lo, &overloads))
        return NULL;
    add_totals(&self->count, samples, closed, damage, overloads);
    Py_RETURN_NONE;
}

static PyObject *Kernel_totals(Kernel *self, PyObject *Py_UNUSED(none))
{
    const Count *count = &self->count;
    return Py_BuildValue("LLddL", count->samples, count->closed, count->damage.hi, count->damage.lo, count->overloads);
}

static PyObject *Kernel_stack(Kernel *self, PyObject *Py_UNUSED(none))
{
    const Stack *stack = &self->count.stack;
    return PyBytes_FromStringAndSize((const char *)stack->points, (Py_ssize_t)(stack->depth * sizeof(double)));
}

static PyObject *Kernel_set_grid(Kernel *self, PyObject *args)
{
    Grid grid;
    double above, up_to;
    if (!PyArg_ParseTuple(args, "(ddLi)dd", &grid.anchor, &grid.width, &grid.first, &grid.classes, &above, &up_to))
        return NULL;
    long long classes = grid.classes;
    if (classes < 1 || classes * (classes + 1) / 2 > self->cells.len / (Py_ssize_t)sizeof(int64_t))
        return PyErr_Format(PyExc_ValueError, "the cells cannot hold %d classes", grid.classes);
    self->grid = grid;
    self->above = above;
    self->up_to = up_to;
    Py_RETURN_NONE;
}

static bool read_curve(Curve *curve, PyObject *segments)
{
    curve->count = (size_t)PyTuple_GET_SIZE(segments);
    curve->segments = calloc(curve->count + 1, sizeof(Segment)); /* all zeros is the segment of no damage */
    if (!curve->segments) {
        PyErr_NoMemory();
        return false;
    }
    for (size_t i = 0; i < curve->count; i++) {
        double start, m, c;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(segments, i), "ddd", &start, &m, &c))
            return false;
        curve->segments[i] = (Segment){start, m, 1 / c, m >= 1 && m <= MAX_POWER && m == floor(m) ? (int)m : -1};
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
    self->grid = (Grid){0, 1, 0, 1};
    if (PyArg_ParseTuple(args, "O!dpw*OO", &PyTuple_Type, &segments, &self->gate, &self->quantize, &self->cells,
                         &record, &model)) {
        self->record = Py_NewRef(record);
        if (record != Py_None && !PyByteArray_Check(record))
            PyErr_SetString(PyExc_TypeError, "record must be a bytearray or None");
        else if (!reserve(&self->count.stack, 2))
            PyErr_NoMemory();
        else if (read_curve(&self->curve, segments) && read_model(&self->model, model))
            return (PyObject *)self;
    }
    Py_DECREF(self);
    return NULL;
}

static void Kernel_dealloc(Kernel *self)
{
    free(self->count.stack.points);
    free(self->curve.segments);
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

static PyModuleDef module_definition = {PyModuleDef_HEAD_INIT, .m_name = "monitor.counting._kernel", .m_size = -1};

PyMODINIT_FUNC PyInit__kernel(void)
{
    PyObject *module = PyModule_Create(&module_definition);
    if (module && PyModule_AddType(module, &KernelType) < 0)
        Py_CLEAR(module);
    return module;
}
