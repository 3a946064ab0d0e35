#include "algebra.hpp"

#include <algorithm>

namespace {

constexpr Int SMALL_PRODUCT = 1500;   // multiplications, below which BLAS costs more to call
constexpr Int SMALL_BY_ROWS = 12000;  // the same where whole rows can be combined
constexpr Int SMALL_MATRIX = 160;     // rows, the same for LAPACK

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

// Numbers, or rows of adjacent ones, that lie `step` items apart.
struct Spaced {
    const double* first;
    Int step;
};

// Four items in one register, or in two where registers are narrower.
using Quad [[gnu::vector_size(32), gnu::aligned(8)]] = double;

// out = (out + sign * factors @ rows) * scale. The sums stay in registers, 16 columns at a time.
WIDE_LOOP void combine(double* out, Int width, double sign, Spaced factors, Spaced rows, Int count,
                       double scale = 1) {
    const double* columns = rows.first;
    if (width < 4) {
        for (Int j = 0; j < width; ++j) {
            const double sum = dot((const char*)factors.first, 8 * factors.step,
                                   (const char*)(columns + j), 8 * rows.step, count);
            out[j] = (out[j] + sign * sum) * scale;
        }
        return;
    }
    while (width) {
        // A short strip's quads overlap. None is left with fewer than four columns.
        const Int strip = width <= 16 ? width : width < 20 ? 12 : 16, last = strip - 4;
        const Int at[] = {0, std::min<Int>(4, last), std::min<Int>(8, last), last};
        Quad sums[4] = {};
        for (Int k = 0; k < count; ++k) {
            const double factor = factors.first[k * factors.step], *row = columns + k * rows.step;
            for (int n = 0; n < 4; ++n) sums[n] += factor * *(const Quad*)(row + at[n]);
        }
        for (int n = 0; n < 4; ++n) sums[n] = (*(Quad*)(out + at[n]) + sign * sums[n]) * scale;
        for (int n = 0; n < 4; ++n) *(Quad*)(out + at[n]) = sums[n];
        out += strip, columns += strip, width -= strip;
    }
}

}  // namespace

Floats product(const Floats& a, const Floats& b) {
    if (a.rank < 1 || b.rank < 1) fail(PyExc_ValueError, "a scalar has no matrix product");
    Layout right = b.rank == 1 ? selected(b, {Slice(), None()}) : Layout(b);
    const Int rows = a.shape[1], inner = a.shape[2], columns = right.shape[2];
    const Int stack = a.shape[0] == 1 ? b.shape[0] : a.shape[0];
    if (inner != right.shape[1] || (b.shape[0] != 1 && b.shape[0] != stack))
        fail(PyExc_ValueError, "the matrices' shapes do not match");
    const bool is_stack = a.rank == 3 || b.rank == 3;
    const bool by_rows = columns >= 4 && inner > 3;
    if (!is_stack && rows * inner * columns > (by_rows ? SMALL_BY_ROWS : SMALL_PRODUCT))
        return blas_product(a, b);

    Floats result(allocate(8, 3, stack, rows, columns));
    double* out = result.items();
    if (by_rows && right.stride[2] != 8) right = copied(right);
    if (by_rows) std::fill_n(out, result.size(), 0.0);
    for (Int n = 0; n < stack; ++n) {
        const char* second = right.row(b.shape[0] == 1 ? 0 : n, 0);
        for (Int i = 0; i < rows; ++i, out += columns) {
            const char* first = a.row(a.shape[0] == 1 ? 0 : n, i);
            if (by_rows)
                combine(out, columns, 1, {(const double*)first, a.stride[2] / 8},
                        {(const double*)second, right.stride[1] / 8}, inner);
            else
                for (Int j = 0; j < columns; ++j)
                    out[j] = dot(first, a.stride[2], second + j * right.stride[2], right.stride[1],
                                 inner);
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

// Crout's LU with partial pivoting. L is kept transposed, so that every step combines rows.
Floats py_solve(const Floats& matrix, const Floats& right) {
    const Int size = size_of_square(matrix);
    if (right.rank > 2 || py_len(right) != size)
        fail(PyExc_ValueError, "the matrices' shapes do not match");
    if (size > SMALL_MATRIX)
        return from_numpy<double>(call(linalg("solve"), {to_numpy(matrix), to_numpy(right)}));
    const Floats upper = py_copy(matrix), lower = py_copy(py_T(matrix)), solution = py_copy(right);
    const Int width = right.rank == 1 ? 1 : right.shape[2];
    auto u = [&](Int row) { return upper.items() + row * size; };
    auto l = [&](Int column) { return lower.items() + column * size; };
    auto x = [&](Int row) { return solution.items() + row * width; };
    for (Int k = 0; k < size; ++k) {
        combine(l(k) + k, size - k, -1, {u(0) + k, size}, {l(0) + k, size}, k);
        Int pivot = k;
        for (Int i = k + 1; i < size; ++i)
            if (std::fabs(l(k)[i]) > std::fabs(l(k)[pivot])) pivot = i;
        if (l(k)[pivot] == 0) fail_to_factor("Singular matrix");
        if (pivot != k) {
            std::swap_ranges(u(k), u(k + 1), u(pivot)), std::swap_ranges(x(k), x(k + 1), x(pivot));
            for (Int j = 0; j < size; ++j) std::swap(l(j)[k], l(j)[pivot]);
        }
        const Spaced factors{l(0) + k, size};
        combine(u(k) + k + 1, size - k - 1, -1, factors, {u(0) + k + 1, size}, k);
        // A reciprocal would leave rounding where a repeated column should give a pivot of 0.
        for (Int j = k + 1; j < size; ++j) u(k)[j] /= l(k)[k];
        combine(x(k), width, -1, factors, {x(0), width}, k, 1 / l(k)[k]);
    }
    for (Int k = size - 2; k >= 0; --k)
        combine(x(k), width, -1, {u(k) + k + 1, 1}, {x(k + 1), width}, size - k - 1);
    return solution;
}

static bool is_lower_triangular(const Layout& matrix) {
    for (Int i = 0; i < matrix.shape[1]; ++i)
        for (Int j = i + 1; j < matrix.shape[2]; ++j)
            if (*(const double*)(matrix.row(0, i) + j * matrix.stride[2]) != 0) return false;
    return true;
}

// Most are Cholesky's factors, which need only forward substitution.
Floats py_inv(const Floats& matrix) {
    const Int size = size_of_square(matrix), step = matrix.stride[2] / 8;
    const Floats inverse = py_eye(size);
    if (!is_lower_triangular(matrix)) return py_solve(matrix, inverse);
    double* x = inverse.items();
    for (Int k = 0; k < size; ++k) {
        const double *row = (const double*)matrix.row(0, k), pivot = row[k * step];
        if (pivot == 0) fail_to_factor("Singular matrix");
        combine(x + k * size, k + 1, -1, {row, step}, {x, size}, k, 1 / pivot);
    }
    return inverse;
}

Floats py_cholesky(const Floats& matrix) {
    const Int size = size_of_square(matrix);
    if (size > SMALL_MATRIX)
        return from_numpy<double>(call(linalg("cholesky"), {to_numpy(matrix)}));
    const Floats upper = py_copy(matrix);  // which is symmetric
    double* u = upper.items();
    for (Int k = 0; k < size; ++k) {
        double* row = u + k * size;
        combine(row + k, size - k, -1, {u + k, size}, {u + k, size}, k);
        if (!(row[k] > 0)) fail_to_factor("Matrix is not positive definite");
        const double scale = 1 / std::sqrt(row[k]);
        for (Int j = k; j < size; ++j) row[j] *= scale;
        std::fill(row, row + k, 0.0);
    }
    return py_T(upper);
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
