# Hands a Cython function to the core, which then calls it with no Python between.
#
#     from wearline.compiled cimport wrap
#
#     cdef double grow(const double* x) noexcept nogil:
#         return x[0] + x[1] * x[2]
#
#     growth = wrap(grow, ["depth", "rate", "dt"])

from cpython.pycapsule cimport PyCapsule_New

# It is called from several threads at once. To report a fault, return NaN.
ctypedef double (*function)(const double* arguments) noexcept nogil


cdef inline object wrap(function pointer, object arguments):
    """Return a ``wearline.Compiled``; `arguments` names the variables in the function's array."""
    import wearline

    capsule = PyCapsule_New(<void*> pointer, "double (double const *)", NULL)
    return wearline.Compiled(capsule, arguments)
