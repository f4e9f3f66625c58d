/* Columns from rows of text, for plain_rows.py, which says what is plain.
 *
 * The text ends with a line end, and nothing here steps over one but the loop of rows. That keeps every read in
 * bounds; only `read_short` looks ahead, where there is room, and short_cells.h works on a copy. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "decimal_number.h"
#ifdef __x86_64__
#include "short_cells.h"
#endif

#define TEXT_SIZE 48        /* bytes for a cell of text */
#define LONG_TEXT (1 << 16) /* bytes that are worth letting other threads run for */

enum { NUMBER = 'n', TEXT = 't' }; /* a column of any other kind is passed over */

typedef struct {
    char kind;
    char *next; /* where its next cell goes */
} Column;

static inline Py_ssize_t cell_size(char kind) { return kind == NUMBER ? sizeof(double) : kind == TEXT ? TEXT_SIZE : 0; }

static inline const char *skip_spaces(const char *at)
{
    while (*at == ' ')
        at++;
    return at;
}

static Py_ssize_t count_lines(const char *text, Py_ssize_t size)
{
    Py_ssize_t lines = 0, at = 0;
    for (; at + 128 <= size; at += 128) {
        uint8_t few = 0; /* so narrow that the compiler counts 16 bytes at a time */
        for (int offset = 0; offset < 128; offset++)
            few += text[at + offset] == '\n';
        lines += few;
    }
    for (; at < size; at++)
        lines += text[at] == '\n';
    return lines;
}

/* Returns the end of the cell, or NULL if it is not plain. */
static inline const char *read_cell(const char *at, const char *end, char delimiter, char mark, Column *column)
{
    bool spaced = delimiter == ' ', quoted = *at == '"' && !spaced;
    if (quoted)
        at++;
    if (column->kind == NUMBER) {
        double value;
        if (!(at = read_number(skip_spaces(at), end, mark, &value)))
            return NULL;
        at = spaced ? at : skip_spaces(at);
        memcpy(column->next, &value, sizeof value);
    } else {
        const char *start = at;
        while (*at >= ' ' && *at <= '~' && *at != '"' && *at != delimiter)
            at++;
        if ((spaced && at == start) || (column->kind == TEXT && at - start > TEXT_SIZE))
            return NULL;
        if (column->kind == TEXT) {
            memset(column->next, 0, TEXT_SIZE);
            memcpy(column->next, start, (size_t)(at - start));
        }
    }
    column->next += cell_size(column->kind);
    return !quoted ? at : *at == '"' ? at + 1 : NULL;
}

/* Returns how many there were, or 0 if any was not plain. */
__attribute__((flatten, noinline))
static Py_ssize_t read_rows(const char *at, const char *end, char delimiter, char mark, Column *first, Column *last)
{
    Py_ssize_t rows = 0;
    for (; at < end; at++) {
        if (*at == '\n')
            continue;
        for (Column *column = first;; column++) {
            if (!(at = read_cell(delimiter == ' ' ? skip_spaces(at) : at, end, delimiter, mark, column)))
                return 0;
            if (column == last)
                break;
            if (*at++ != delimiter)
                return 0;
        }
        if (delimiter == ' ')
            at = skip_spaces(at);
        if (*at != '\n')
            return 0;
        rows++;
    }
    return rows;
}

#ifdef __x86_64__
/* Takes a strip that is nothing but whole rows of short numbers, a column at a time. False if it is not. */
static inline bool take_whole(const char *at, const Cells *cells, Column *first, Column *last)
{
    size_t width = (size_t)(last - first) + 1, rows = cells->line_ends;
    bool whole = cells->all_short && cells->count == rows * width;
    for (size_t row = 1, most = whole ? rows : 0; row <= most; row++)
        whole &= at[cells->bounds[row * width]] == '\n';
    for (Column *column = first; whole && column <= last; column++)
        whole = column->kind != TEXT;
    for (Column *column = first; whole && column <= last; column++) {
        const double *value = cells->values + (column - first);
        char *next = column->next;
        for (size_t row = column->kind == NUMBER ? rows : 0; row; row--, next += sizeof(double))
            memcpy(next, value + (rows - row) * width, sizeof(double));
        column->next = next;
    }
    return whole;
}

/* As `read_rows`, where `mostly_short` holds. The short numbers are read first, a strip of the text at a time. */
__attribute__((flatten, noinline))
static Py_ssize_t read_short_rows(const char *at, const char *end, char delimiter, char mark, Column *first,
                                  Column *last)
{
    Cells cells;
    Py_ssize_t rows = 0;
    for (Column *column = first; at < end; at += cells.bounds[cells.count] + 1) {
        read_short_cells(at, end, delimiter, mark, &cells);
        if (!cells.count) /* a cell longer than a strip */
            return 0;
        rows += (Py_ssize_t)cells.line_ends;
        if (column == first && take_whole(at, &cells, first, last))
            continue;
        for (size_t i = 0; i < cells.count; i++) {
            const char *start = at + cells.bounds[i] + 1, *stop = at + cells.bounds[i + 1];
            if (column == first && *start == '\n') {
                rows--;
                continue;
            }
            if (column->kind == NUMBER && !isnan(cells.values[i]))
                column->next = (char *)memcpy(column->next, cells.values + i, sizeof(double)) + sizeof(double);
            else if (read_cell(start, end, delimiter, mark, column) != stop)
                return 0;
            if ((column == last) != (*stop == '\n'))
                return 0;
            column = column == last ? first : column + 1;
        }
    }
    return rows;
}
#endif

static PyObject *read_columns(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    const char *text, *kinds;
    Py_ssize_t size, width;
    char delimiter, mark;
    if (!PyArg_ParseTuple(arguments, "s#ccy#", &text, &size, &delimiter, &mark, &kinds, &width))
        return NULL;
    if (!size || text[size - 1] != '\n' || !width || delimiter == '\n' || (mark != '.' && mark != ','))
        Py_RETURN_NONE;

    /* Empty lines must not make a wide table take much memory: a row has at least a byte for each of its cells. */
    Py_ssize_t lines = count_lines(text, size), room = Py_MIN(lines, size / width + 1);
    if (room > PY_SSIZE_T_MAX / TEXT_SIZE)
        Py_RETURN_NONE;

    PyObject *result = NULL, *arrays = PyList_New(width);
    Column *columns = PyMem_New(Column, (size_t)width);
    if (!arrays || !columns) {
        PyErr_NoMemory();
        goto done;
    }
    for (Py_ssize_t index = 0; index < width; index++) {
        PyObject *array = PyByteArray_FromStringAndSize(NULL, room * cell_size(kinds[index]));
        if (!array)
            goto done;
        PyList_SET_ITEM(arrays, index, array);
        columns[index] = (Column){kinds[index], PyByteArray_AS_STRING(array)};
    }
    without_gil = size >= LONG_TEXT ? PyEval_SaveThread() : NULL;
    __typeof__(read_rows) *read = read_rows;
#ifdef __x86_64__
    if (mostly_short(text, text + size, delimiter, mark))
        read = read_short_rows;
#endif
    Py_ssize_t rows = read(text, text + size, delimiter, mark, columns, columns + width - 1);
    take_gil();
    if (PyErr_Occurred())
        goto done;
    for (Py_ssize_t index = 0; index < width; index++)
        if (PyByteArray_Resize(PyList_GET_ITEM(arrays, index), rows * cell_size(kinds[index])) < 0)
            goto done;
    result = Py_NewRef(rows ? arrays : Py_None);
done:
    Py_XDECREF(arrays);
    PyMem_Free(columns);
    return result;
}

static PyObject *count_line_ends(PyObject *Py_UNUSED(module), PyObject *string)
{
    Py_ssize_t size;
    const char *text = PyUnicode_AsUTF8AndSize(string, &size);
    return text ? PyLong_FromSsize_t(count_lines(text, size)) : NULL;
}

static PyMethodDef functions[] = {
    {"read_columns", read_columns, METH_VARARGS, NULL},
    {"count_line_ends", count_line_ends, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT, .m_name = "drivers._plain_rows", .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__plain_rows(void) { return PyModule_Create(&module_definition); }
