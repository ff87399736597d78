# Hands a Cython function to the core, which then calls it with no Python between.
#
#     from wearline.compiled cimport wrap
#
#     cdef double grow(const double* x) noexcept nogil:
#         return x[0] + x[1] * x[2]
#
#     growth = wrap(grow, ["depth", "rate", "dt"])

from cpython.pycapsule cimport PyCapsule_New

# Both are called from several threads at once. To report a fault, give NaN.
ctypedef double (*function)(const double* arguments) noexcept nogil
# Argument k of case i is arguments[k][i]. A short function runs several times as fast this way.
ctypedef void (*loop)(const double** arguments, double* results, size_t count) noexcept nogil


cdef inline object wrap(function pointer, object arguments):
    """Return a ``wearline.Compiled``; `arguments` names the variables in the function's array."""
    import wearline

    capsule = PyCapsule_New(<void*> pointer, "double (double const *)", NULL)
    return wearline.Compiled(capsule, arguments)


cdef inline object wrap_loop(loop pointer, object arguments):
    """Likewise, for a function that fills an array of results."""
    import wearline

    capsule = PyCapsule_New(<void*> pointer, "void (double const *const *, double *, size_t)", NULL)
    return wearline.Compiled(capsule, arguments)
