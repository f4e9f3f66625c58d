/* The samples of a NumPy array, read from its fields: the buffer protocol takes as long as counting a small block.
 *
 * The fields are part of NumPy's binary interface. They are declared here because its headers would make NumPy a
 * requirement of the build. `learn_arrays` checks them on a real array; if they differ, the buffer protocol is used.
 */

#pragma once

#include <Python.h>
#include <stdbool.h>

typedef struct {
    PyObject_HEAD
    const double *data;
    int ndim;
    Py_ssize_t *shape, *strides;
    PyObject *base, *dtype;
} Array;

static PyTypeObject *array_type;
static PyObject *float64;

static inline const Array *plain_array(PyObject *object)
{
    const Array *array = (const Array *)object;
    bool plain = Py_IS_TYPE(object, array_type) && array->dtype == float64 && array->ndim == 1 &&
                 array->strides[0] == sizeof(double) && (uintptr_t)array->data % _Alignof(double) == 0;
    return plain ? array : NULL;
}

/* False with an exception. */
static bool learn_arrays(void)
{
    Py_buffer view;
    PyObject *numpy = PyImport_ImportModule("numpy");
    PyObject *probe = numpy ? PyObject_CallMethod(numpy, "zeros", "i", 3) : NULL;
    float64 = probe ? PyObject_GetAttrString(probe, "dtype") : NULL;
    bool made = float64 && PyObject_GetBuffer(probe, &view, PyBUF_SIMPLE) == 0;
    if (made) {
        const Array *array = (const Array *)probe;
        if ((size_t)Py_TYPE(probe)->tp_basicsize >= sizeof(Array) && array->data == view.buf && array->ndim == 1 &&
            array->dtype == float64 && array->shape[0] == 3 && array->strides[0] == sizeof(double))
            array_type = Py_TYPE(probe);
        PyBuffer_Release(&view);
    }
    Py_XDECREF(probe);
    Py_XDECREF(numpy);
    return made;
}
