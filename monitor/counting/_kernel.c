/* The compiled counting kernel. Its interface is that of Kernel in reference.py, where each method is described.
 *
 * Start with `advance` in stages.h. It takes samples through rainflow.h (on simd.h, stack.h and in_order.h) to
 * closed cycles, and those through mean_stress.h, damage.h (on power.h) and matrix.h.
 * This file is only the Python binding.
 */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>

#include "ndarray.h"
#include "stages.h"

#ifdef __FAST_MATH__
#error "-ffast-math would let NaN through and undo the compensated sums"
#endif
#if FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0 /* power.h and the sums need each operation rounded to a double */
#error "x87 arithmetic would give wrong damage; build with CFLAGS='-msse2 -mfpmath=sse'"
#endif

#define LARGE_BLOCK 8192 /* samples in a block from which the GIL is released */
#define KEPT_ROOM 16384  /* cycles; a larger record is handed over, and not copied */
#define HUGE_STRESS 1e300
#define CACHE_LINE 64 /* bytes */

typedef struct {
    PyObject_HEAD
    Rules rules;
    Count count;
    double above, up_to; /* the samples that need no other grid */
    double finest;       /* 0 if the grid is fixed */
    Py_buffer cells;
    PyObject *record; /* a bytearray with the closed cycles up to `count.record`; NULL if none are kept */
    bool busy; /* with a large block, while other threads run */
} Kernel;

typedef struct {
    PyObject_HEAD
    PyObject *kernel;
} Feeder;

static PyTypeObject KernelType, FeederType;
static const Path *paths[MAX_PATHS], *path;
static size_t path_count;

static bool is_busy(const Kernel *self)
{
    if (self->busy)
        PyErr_SetString(PyExc_RuntimeError, "another thread is feeding this counter; use it from one thread at a time");
    return self->busy;
}

/* Takes the finest grid that holds the extent and all that has been counted. False with an exception. */
static bool widen(Kernel *self, Cycle extent)
{
    const Count *count = &self->count;
    Grid old = self->rules.grid;
    extent = widen_to_cells(widen_to(extent, count->stack.points, count->stack.depth), old, count->cells);
    if (!(extent.low >= -DBL_MAX / 2 && extent.high <= DBL_MAX / 2))
        return PyErr_SetString(PyExc_ValueError, "the classes cannot hold so large a stress"), false;
    Grid grid = grid_around(extent, old.classes, self->finest);
    if (!move_cells(count->cells, old, grid))
        return PyErr_NoMemory(), false;
    self->rules.grid = grid;
    self->above = greater(edge_of(grid, 0), -HUGE_STRESS);
    self->up_to = lesser(edge_of(grid, grid.classes), HUGE_STRESS);
    return true;
}

static Cycle *cycles_in(PyObject *record) { return (Cycle *)PyByteArray_AS_STRING(record); }
static size_t room_in(PyObject *record) { return (size_t)PyByteArray_GET_SIZE(record) / sizeof(Cycle) - 1; }
static size_t recorded(const Kernel *self) { return (size_t)(self->count.record - cycles_in(self->record)); }

/* Keeps the first cycles of the record, in room for at least as many. False with an exception. */
static bool resize_record(Kernel *self, size_t kept, size_t room)
{
    if (room >= PY_SSIZE_T_MAX / sizeof(Cycle) - 1)
        return PyErr_NoMemory(), false;
    if (PyByteArray_Resize(self->record, (Py_ssize_t)((room + 1) * sizeof(Cycle))) < 0)
        return false;
    self->count.record = cycles_in(self->record) + kept;
    return true;
}

/* Takes a new record, with these cycles in it. False, and no change, with an exception. */
static bool start_record(Kernel *self, const char *cycles, size_t n)
{
    PyObject *record = PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)((n + 1) * sizeof(Cycle)));
    if (!record)
        return false;
    self->count.record = (Cycle *)memcpy(cycles_in(record), cycles, n * sizeof(Cycle)) + n;
    Py_XSETREF(self->record, record);
    return true;
}

/* 1 if counted; 0, and no change, if a sample lies outside the grid; -1 with an exception. */
static inline int count_within_grid(Kernel *self, const double *samples, size_t n)
{
    Count *count = &self->count;
    if (self->record) {
        size_t kept = recorded(self), most = kept + (count->stack.depth + n) / 2;
        if (most > room_in(self->record) && !resize_record(self, kept, most + kept / 2))
            return -1;
    }
    const Path *chosen = path;
    self->busy = n >= LARGE_BLOCK;
    PyThreadState *thread = self->busy ? PyEval_SaveThread() : NULL;
    bool fit = chosen->all_within(samples, n, self->above, self->up_to);
    bool failed = fit && !chosen->advance(&self->rules, count, samples, n);
    if (thread)
        PyEval_RestoreThread(thread);
    self->busy = false;

    if (failed)
        return PyErr_NoMemory(), -1;
    count->samples += fit ? (long long)n : 0;
    return fit;
}

/* The same, but 0 only if a sample is not a number, or huge. */
static int count_block(Kernel *self, const double *samples, size_t n)
{
    int counted = is_busy(self) ? -1 : count_within_grid(self, samples, n);
    if (counted || !path->all_within(samples, n, -HUGE_STRESS, HUGE_STRESS))
        return counted;
    return widen(self, widen_to((Cycle){INFINITY, -INFINITY}, samples, n)) ? count_within_grid(self, samples, n) : -1;
}

static PyObject *Kernel_feed(Kernel *self, PyObject *block)
{
    Py_buffer view;
    if (PyObject_GetBuffer(block, &view, PyBUF_C_CONTIGUOUS) < 0)
        return NULL;
    int counted = count_block(self, view.buf, (size_t)view.len / sizeof(double));
    PyBuffer_Release(&view);
    return counted < 0 ? NULL : PyBool_FromLong(counted);
}

static PyObject *Kernel_swap_record(Kernel *self, PyObject *cycles)
{
    if (!self->record)
        return PyErr_Format(PyExc_ValueError, "this counter keeps no cycles; make it with record=True");
    if (!PyBytes_Check(cycles))
        return PyErr_Format(PyExc_TypeError, "expected bytes");
    if (is_busy(self))
        return NULL;
    size_t n = (size_t)PyBytes_GET_SIZE(cycles) / sizeof(Cycle), room = room_in(self->record);
    Py_ssize_t size = (Py_ssize_t)(recorded(self) * sizeof(Cycle));
    if (n <= room && room <= KEPT_ROOM) {
        Cycle *start = cycles_in(self->record);
        PyObject *copy = PyByteArray_FromStringAndSize((char *)start, size);
        if (copy)
            self->count.record = (Cycle *)memcpy(start, PyBytes_AS_STRING(cycles), n * sizeof(Cycle)) + n;
        return copy;
    }
    PyObject *old = Py_NewRef(self->record);
    if (!start_record(self, PyBytes_AS_STRING(cycles), n) || PyByteArray_Resize(old, size) < 0)
        Py_CLEAR(old);
    return old;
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

static PyObject *Kernel_grid(Kernel *self, PyObject *Py_UNUSED(none))
{
    const Grid grid = self->rules.grid;
    return Py_BuildValue("ddLi", grid.anchor, grid.width, grid.first, grid.classes);
}

static bool cells_fit(const Py_buffer *cells, Grid grid)
{
    size_t classes = (size_t)grid.classes;
    if (classes >= 1 && classes <= MAX_CLASSES && row_start(classes) * sizeof(int64_t) == (size_t)cells->len)
        return true;
    return PyErr_Format(PyExc_ValueError, "the cells are not those of %d classes", grid.classes), false;
}

static PyObject *Kernel_add_cells(Kernel *self, PyObject *args)
{
    Py_buffer added;
    Grid from;
    if (!PyArg_ParseTuple(args, "y*(ddLi)", &added, &from.anchor, &from.width, &from.first, &from.classes))
        return NULL;
    bool fit = !is_busy(self) && cells_fit(&added, from);
    if (fit && self->finest) {
        Cycle extent = widen_to_cells((Cycle){INFINITY, -INFINITY}, from, added.buf);
        const Grid own = self->rules.grid;
        if (extent.low <= edge_of(own, 0) || extent.high > edge_of(own, own.classes))
            fit = widen(self, extent);
    }
    if (fit)
        add_cells(self->count.cells, self->rules.grid, added.buf, from);
    PyBuffer_Release(&added);
    return fit ? Py_NewRef(Py_None) : NULL;
}

static PyObject *Kernel_packed_cells(Kernel *self, PyObject *Py_UNUSED(none))
{
    if (is_busy(self))
        return NULL;
    size_t n = row_start((size_t)self->rules.grid.classes);
    uint32_t *places = malloc(n * sizeof(uint32_t));
    if (!places)
        return PyErr_NoMemory();
    Packing is = find_filled(self->count.cells, n, places);
    PyObject *packed = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(is.filled * (is.step_size + is.count_size)));
    if (packed)
        pack_cells(self->count.cells, places, is, (uint8_t *)PyBytes_AS_STRING(packed));
    free(places);
    return Py_BuildValue("iiiN", (int)is.filled, (int)is.step_size, (int)is.count_size, packed);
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
    PyObject *segments, *model;
    int record;
    Kernel *self = (Kernel *)type->tp_alloc(type, 0); /* zeroed, so the first samples of a free grid choose it anew */
    if (!self)
        return NULL;
    Rules *rules = &self->rules;
    Grid *grid = &rules->grid;
    if (PyArg_ParseTuple(args, "O!dpw*pO(ddLi)d", &PyTuple_Type, &segments, &rules->gate, &rules->quantize,
                         &self->cells, &record, &model, &grid->anchor, &grid->width, &grid->first, &grid->classes,
                         &self->finest) &&
        cells_fit(&self->cells, *grid) && (!record || start_record(self, "", 0))) {
        self->count.cells = self->cells.buf;
        self->up_to = self->finest ? 0 : HUGE_STRESS;
        self->above = -self->up_to;
        if (!reserve(&self->count.stack, 2))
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
    {"grid", (PyCFunction)Kernel_grid, METH_NOARGS, NULL},
    {"add_cells", (PyCFunction)Kernel_add_cells, METH_VARARGS, NULL},
    {"packed_cells", (PyCFunction)Kernel_packed_cells, METH_NOARGS, NULL},
    {"swap_record", (PyCFunction)Kernel_swap_record, METH_O, NULL},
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

static Kernel *compiled_kernel(const Feeder *feeder)
{
    return feeder->kernel && Py_IS_TYPE(feeder->kernel, &KernelType) ? (Kernel *)Py_NewRef(feeder->kernel) : NULL;
}

static PyObject *Feeder_feed(Feeder *self, PyObject *const *args, Py_ssize_t given, PyObject *names)
{
    const Array *array = given == 1 && !names ? plain_array(args[0]) : NULL;
    Kernel *kernel = array ? compiled_kernel(self) : NULL;
    if (kernel) {
        int counted = count_block(kernel, array->data, (size_t)array->shape[0]);
        Py_DECREF(kernel);
        if (counted)
            return counted < 0 ? NULL : Py_NewRef(Py_None);
    }
    PyObject *checked = PyObject_GetAttrString((PyObject *)self, "_check_and_feed");
    PyObject *none = checked ? PyObject_Vectorcall(checked, args, (size_t)given, names) : NULL;
    Py_XDECREF(checked);
    return none;
}

static void Feeder_dealloc(Feeder *self)
{
    Py_XDECREF(self->kernel);
    Py_TYPE(self)->tp_free(self);
}

static PyMethodDef Feeder_methods[] = {
    {"feed", (PyCFunction)(void (*)(void))Feeder_feed, METH_FASTCALL | METH_KEYWORDS,
     "feed($self, stress)\n--\n\n"
     "Counts the next samples. If one is not a finite number, raises ValueError and counts none."},
    {NULL, NULL, 0, NULL},
};

static PyMemberDef Feeder_members[] = {
    {"_kernel", T_OBJECT_EX, offsetof(Feeder, kernel), 0, NULL},
    {NULL, 0, 0, 0, NULL},
};

static PyTypeObject FeederType = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "monitor.counting._kernel.Feeder",
    .tp_basicsize = sizeof(Feeder),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = PyType_GenericNew,
    .tp_dealloc = (destructor)Feeder_dealloc,
    .tp_methods = Feeder_methods,
    .tp_members = Feeder_members,
};

/* The kernel of counters[row], as a new reference. */
static Kernel *kernel_at(PyObject *counters, int64_t row)
{
    if (row < 0 || row >= PyList_GET_SIZE(counters))
        return (Kernel *)PyErr_Format(PyExc_IndexError, "there is no counter for row %lld", (long long)row);
    PyObject *counter = PyList_GET_ITEM(counters, (Py_ssize_t)row);
    Kernel *kernel = PyObject_TypeCheck(counter, &FeederType) ? compiled_kernel((Feeder *)counter) : NULL;
    return kernel ? kernel : (Kernel *)PyErr_Format(PyExc_TypeError, "expected a counter with a compiled kernel");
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

static void prefetch(const void *start, size_t size)
{
    for (size_t at = 0; at < size + CACHE_LINE - 1; at += CACHE_LINE)
        __builtin_prefetch((const char *)start + at);
}

static const Feeder *feeder_at(PyObject *counters, const int64_t *rows, Py_ssize_t at, Py_ssize_t end)
{
    bool exists = at < end && rows[at] >= 0 && rows[at] < PyList_GET_SIZE(counters);
    return exists ? (Feeder *)PyList_GET_ITEM(counters, (Py_ssize_t)rows[at]) : NULL;
}

static const Kernel *kernel_of(const Feeder *feeder)
{
    return feeder && PyObject_TypeCheck((PyObject *)feeder, &FeederType) ? (Kernel *)feeder->kernel : NULL;
}

/* A thousand counters do not stay in the cache from one block to the next, and a short row takes less time to count
 * than to fetch. So the next rows are asked for early: first the counter, then its kernel, then what that points to. */
static void prefetch_after(PyObject *counters, const int64_t *rows, Py_ssize_t at, Py_ssize_t end)
{
    const Feeder *feeder = feeder_at(counters, rows, at + 3, end);
    if (feeder)
        prefetch(feeder, sizeof(Feeder));
    const Kernel *kernel = kernel_of(feeder_at(counters, rows, at + 2, end));
    if (kernel)
        prefetch(kernel, sizeof(Kernel));
    kernel = kernel_of(feeder_at(counters, rows, at + 1, end));
    if (kernel && Py_IS_TYPE((PyObject *)kernel, &KernelType) && !kernel->busy) {
        prefetch(kernel->count.stack.points, 2 * CACHE_LINE);
        prefetch(kernel->rules.curve.segments, sizeof(Segment));
        if (kernel->record)
            __builtin_prefetch(kernel->count.record);
    }
}

static PyObject *count_rows(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *pasts, *recents;
    Py_buffer rows, block, lengths, damage, overloads;
    if (!PyArg_ParseTuple(args, "O!O!y*y*y*w*w*", &PyList_Type, &pasts, &PyList_Type, &recents, &rows, &block,
                          &lengths, &damage, &overloads))
        return NULL;
    Py_ssize_t at = 0, end = rows.len / 8, width = end ? block.len / 8 / end : 0;
    int counted = 1;
    if (lengths.len != rows.len || damage.len != rows.len || overloads.len != rows.len)
        counted = (PyErr_SetString(PyExc_ValueError, "expected arrays of one length"), -1);
    for (; counted > 0 && at < end; at += counted > 0) {
        int64_t row = ((const int64_t *)rows.buf)[at], n = ((const int64_t *)lengths.buf)[at];
        if (n < 0 || n > width)
            n = width;
        prefetch_after(pasts, rows.buf, at, end);
        prefetch_after(recents, rows.buf, at, end);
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
    PyObject *module = learn_arrays() ? PyModule_Create(&module_definition) : NULL;
    if (module && (PyModule_AddType(module, &KernelType) < 0 || PyModule_AddType(module, &FeederType) < 0))
        Py_CLEAR(module);
    return module;
}
