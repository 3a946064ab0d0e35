#include "algebra.hpp"

#include <algorithm>

namespace {

constexpr Int SMALL_PRODUCT = 1500;  // multiplications, below which BLAS costs more to call
constexpr Int SMALL_MATRIX = 64;     // rows, the same for LAPACK

Object linalg(const char* name) {
    static PyObject* module = nullptr;
    if (!module) module = PyImport_ImportModule("numpy.linalg");
    return owned(PyObject_GetAttrString(borrowed(module).get(), name));
}
[[noreturn]] void fail_to_factor(const char* message) {
    fail(linalg("LinAlgError").get(), message);
}

Int size_of_square(const Layout& matrix) {
    if (matrix.rank != 2 || matrix.shape[1] != matrix.shape[2])
        fail_to_factor("the matrix must be square");
    return matrix.shape[1];
}

inline double dot(const char* a, Int a_step, const char* b, Int b_step, Int count) {
    auto term = [=](Int k) {
        return *(const double*)(a + k * a_step) * *(const double*)(b + k * b_step);
    };
    double even = 0, odd = count % 2 ? term(count - 1) : 0;
    for (Int k = 1; k < count; k += 2) even += term(k - 1), odd += term(k);
    return even + odd;
}

inline void subtract_multiple(double* __restrict from, double factor, const double* __restrict row,
                              Int count) {
    for (Int k = 0; k < count; ++k) from[k] -= factor * row[k];
}

}  // namespace

Floats product(const Floats& a, const Floats& b) {
    if (a.rank < 1 || b.rank < 1) fail(PyExc_ValueError, "a scalar has no matrix product");
    const Layout right = b.rank == 1 ? selected(b, {Slice(), None()}) : Layout(b);
    const Int rows = a.shape[1], inner = a.shape[2], columns = right.shape[2];
    const Int stack = a.shape[0] == 1 ? b.shape[0] : a.shape[0];
    if (inner != right.shape[1] || (b.shape[0] != 1 && b.shape[0] != stack))
        fail(PyExc_ValueError, "the matrices' shapes do not match");
    const bool is_stack = a.rank == 3 || b.rank == 3;
    if (!is_stack && rows * inner * columns > SMALL_PRODUCT) return blas_product(a, b);

    Floats result(allocate(8, 3, stack, rows, columns));
    double* out = result.items();
    for (Int n = 0; n < stack; ++n) {
        const char* second = right.row(b.shape[0] == 1 ? 0 : n, 0);
        for (Int i = 0; i < rows; ++i) {
            const char* first = a.row(a.shape[0] == 1 ? 0 : n, i);
            for (Int j = 0; j < columns; ++j)
                *out++ =
                    dot(first, a.stride[2], second + j * right.stride[2], right.stride[1], inner);
        }
    }
    Layout shape;
    shape.rank = 0;
    if (b.rank > 1) shape.shape[MAX_RANK - ++shape.rank] = columns;
    if (a.rank > 1) shape.shape[MAX_RANK - ++shape.rank] = rows;
    if (is_stack) shape.shape[MAX_RANK - ++shape.rank] = stack;
    return Floats(reshaped(result, shape));
}

Floats py_vecdot(const Floats& a, const Floats& b) {
    if (a.rank < 1 || b.rank < 1 || a.shape[2] != b.shape[2])
        fail(PyExc_ValueError, "the vectors' lengths differ");
    const Layout shape = broadcast_shape(a, b), first = broadcast(a, shape),
                 second = broadcast(b, shape);
    Floats result(allocate(8, shape.rank - 1, 1, shape.shape[0], shape.shape[1]));
    double* out = result.items();
    for (Int i = 0; i < shape.shape[0]; ++i)
        for (Int j = 0; j < shape.shape[1]; ++j)
            *out++ = dot(first.row(i, j), first.stride[2], second.row(i, j), second.stride[2],
                         shape.shape[2]);
    return result;
}

// Gaussian elimination with partial pivoting.
Floats py_solve(const Floats& matrix, const Floats& right) {
    const Int size = size_of_square(matrix);
    if (right.rank > 2 || py_len(right) != size)
        fail(PyExc_ValueError, "the matrices' shapes do not match");
    if (size > SMALL_MATRIX)
        return from_numpy<double>(call(linalg("solve"), {to_numpy(matrix), to_numpy(right)}));
    const Floats factors = py_copy(matrix), solution = py_copy(right);
    const Int width = right.rank == 1 ? 1 : right.shape[2];
    auto u = [&](Int row) { return factors.items() + row * size; };
    auto x = [&](Int row) { return solution.items() + row * width; };
    for (Int k = 0; k < size; ++k) {
        Int pivot = k;
        for (Int i = k + 1; i < size; ++i)
            if (std::fabs(u(i)[k]) > std::fabs(u(pivot)[k])) pivot = i;
        if (u(pivot)[k] == 0) fail_to_factor("Singular matrix");
        if (pivot != k)
            std::swap_ranges(u(k), u(k + 1), u(pivot)), std::swap_ranges(x(k), x(k + 1), x(pivot));
        for (Int i = k + 1; i < size; ++i) {
            const double factor = u(i)[k] / u(k)[k];
            subtract_multiple(u(i) + k + 1, factor, u(k) + k + 1, size - k - 1);
            subtract_multiple(x(i), factor, x(k), width);
        }
    }
    for (Int k = size - 1; k >= 0; --k) {
        for (Int j = k + 1; j < size; ++j)
            if (u(k)[j] != 0) subtract_multiple(x(k), u(k)[j], x(j), width);
        const double scale = 1 / u(k)[k];
        for (Int j = 0; j < width; ++j) x(k)[j] *= scale;
    }
    return solution;
}

Floats py_inv(const Floats& matrix) { return py_solve(matrix, py_eye(size_of_square(matrix))); }

Floats py_cholesky(const Floats& matrix) {
    const Int size = size_of_square(matrix);
    if (size > SMALL_MATRIX)
        return from_numpy<double>(call(linalg("cholesky"), {to_numpy(matrix)}));
    const Floats root = py_copy(matrix);
    double* l = root.items();
    for (Int i = 0; i < size; ++i) {
        for (Int j = 0; j <= i; ++j) {
            const double rest = l[i * size + j] - dot(root.row(0, i), 8, root.row(0, j), 8, j);
            if (i == j && !(rest > 0)) fail_to_factor("Matrix is not positive definite");
            l[i * size + j] = i == j ? std::sqrt(rest) : rest / l[j * size + j];
        }
        std::fill(l + i * size + i + 1, l + (i + 1) * size, 0.0);
    }
    return root;
}

// Jacobi's rotations, which suit the 3 × 3 covariances. The vectors' signs may differ from numpy's.
std::tuple<Floats, Floats> py_eigh(const Floats& matrix) {
    const Int size = size_of_square(matrix);
    const Floats rotated = py_copy(matrix), vectors = py_eye(size);
    double *a = rotated.items(), *v = vectors.items();
    for (Int sweep = 0, rotations = 1; rotations; ++sweep) {
        if (sweep == 50) fail_to_factor("Eigenvalues did not converge");
        rotations = 0;
        for (Int p = 0; p < size; ++p)
            for (Int q = p + 1; q < size; ++q) {
                const double off = a[q * size + p], first = a[p * size + p],
                             second = a[q * size + q];
                if (std::fabs(off) <= 1e-15 * (std::fabs(first) + std::fabs(second))) continue;
                const double theta = (second - first) / (2 * off);
                const double t =
                    std::copysign(1.0, theta) / (std::fabs(theta) + std::sqrt(theta * theta + 1));
                const double c = 1 / std::sqrt(t * t + 1), s = t * c;
                auto turn = [=](double& x, double& y) {
                    std::tie(x, y) = std::make_pair(c * x - s * y, s * x + c * y);
                };
                for (Int k = 0; k < size; ++k)
                    turn(a[k * size + p], a[k * size + q]), turn(v[k * size + p], v[k * size + q]);
                for (Int k = 0; k < size; ++k) turn(a[p * size + k], a[q * size + k]);
                a[p * size + q] = a[q * size + p] = 0, ++rotations;
            }
    }
    const Ints order = py_argsort(py_diagonal(rotated));
    return {get(py_diagonal(rotated), order), get(vectors, Slice(), order)};
}
