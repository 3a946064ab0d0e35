// Products and numpy.linalg. Large matrices go to numpy's BLAS and LAPACK.
#pragma once
#include "reductions.hpp"

Floats product(const Floats& a, const Floats& b);
Floats py_vecdot(const Floats& a, const Floats& b);
Floats py_solve(const Floats& matrix, const Floats& right);
Floats py_inv(const Floats& matrix);
Floats py_cholesky(const Floats& matrix);
std::tuple<Floats, Floats> py_eigh(const Floats& matrix);

template <class A, class B> Floats py_matmul(const A& a, const B& b) {
    auto first = py_asarray(a);
    auto second = py_asarray(b);
    static_assert(has<double, decltype(first), decltype(second)>,
                  "a kernel multiplies matrices of floats");
    return product(operand<double>(first), operand<double>(second));
}
template <class A, class B> Floats py_dot(const Array<A>& a, const Array<B>& b) {
    if (a.rank > 2 || b.rank > 2) fail(PyExc_ValueError, "a kernel has dot for two axes at most");
    return py_matmul(a, b);
}
inline Floats py_outer(const Floats& a, const Floats& b) {
    return py_multiply(get(py_ravel(a), Slice(), None()), py_ravel(b));
}
inline double py_norm(const Floats& a) {
    return std::sqrt(py_vecdot(py_ravel(a), py_ravel(a)).item());
}
inline Floats py_norm(const Floats& a, Int axis) {
    return py_sqrt(py_sum(py_multiply(a, a), axis));
}
inline Floats py_eigvalsh(const Floats& matrix) { return std::get<0>(py_eigh(matrix)); }
