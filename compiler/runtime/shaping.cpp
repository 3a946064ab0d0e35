#include "shaping.hpp"

#include <algorithm>
#include <cstring>
#include <numeric>

Layout shape_of(const List<Int>& lengths) {
    if (lengths.size() > MAX_RANK)
        fail(PyExc_ValueError, "a kernel has arrays of up to three axes");
    Layout layout;
    layout.rank = lengths.size();
    std::copy(lengths.begin(), lengths.end(), layout.shape + MAX_RANK - layout.rank);
    return layout;
}

List<Int> py_shape(const Layout& a) {
    if (a.rank < 0) fail(PyExc_TypeError, "None is not an array");
    return List<Int>(a.shape + MAX_RANK - a.rank, a.shape + MAX_RANK);
}

Layout zeroed(const Layout& shape, int item_size) {
    Layout a = allocate_like(shape, item_size);
    std::memset(a.data, 0, a.size() * item_size);
    return a;
}

Layout transposed(const Layout& a) {
    Layout view = a;
    if (a.rank > 1) {
        std::swap(view.shape[MAX_RANK - a.rank], view.shape[2]);
        std::swap(view.stride[MAX_RANK - a.rank], view.stride[2]);
    }
    return view;
}

Layout reshaped(const Layout& a, const Layout& shape) {
    if (shape.size() != a.size() || (shape.shape[0] | shape.shape[1] | shape.shape[2]) < 0)
        fail(PyExc_ValueError, "cannot reshape the array");
    Layout view = contiguous(a);
    view.rank = shape.rank;
    for (Int n = MAX_RANK - 1, step = a.item_size; n >= 0; step *= shape.shape[n--])
        view.shape[n] = shape.shape[n], view.stride[n] = step;
    return view;
}

Layout diagonal_of(const Layout& a) {
    if (a.rank != 2) fail(PyExc_ValueError, "a diagonal needs two axes");
    return {a.data,
            a.owner,
            1,
            a.item_size,
            false,
            {1, 1, std::min(a.shape[1], a.shape[2])},
            {0, 0, a.stride[1] + a.stride[2]}};
}

Layout concatenated(const List<Layout>& parts, Int axis) {
    if (parts.empty() || parts[0].rank < 1)
        fail(PyExc_ValueError, "there is nothing to concatenate");
    Layout shape = parts[0];
    const int slot = shape.slot(axis);
    shape.shape[slot] = 0;
    for (const Layout& part : parts) {
        for (int n = 0; n < MAX_RANK; ++n)
            if (part.rank != shape.rank || (n != slot && part.shape[n] != shape.shape[n]))
                fail(PyExc_ValueError, "the arrays to concatenate differ in shape");
        shape.shape[slot] += part.shape[slot];
    }
    Layout whole = allocate_like(shape, shape.item_size), window = whole;
    for (const Layout& part : parts) {
        window.shape[slot] = part.shape[slot];
        copy_into(window, part);
        window.data += part.shape[slot] * whole.stride[slot];
    }
    return whole;
}

Layout stacked(List<Layout> parts) {
    for (Layout& part : parts) part = selected(part, {None()});
    return concatenated(parts, 0);
}

Layout as_rows(List<Layout> parts) {
    for (Layout& part : parts)
        if (part.rank == 1) part.rank = 2;
    return concatenated(parts, 0);
}

Layout as_columns(List<Layout> parts) {
    for (Layout& part : parts)
        if (part.rank == 1) part.rank = 2, part = transposed(part);
    return concatenated(parts, 1);
}

Ints py_arange(Int start, Int stop) {
    Ints a(allocate(8, 1, 1, 1, std::max<Int>(stop - start, 0)));
    std::iota(a.items(), a.items() + a.size(), start);
    return a;
}

Floats py_diag(const Floats& diagonal) {
    if (diagonal.rank != 1) fail(PyExc_ValueError, "a kernel has diag for one axis only");
    const Int size = diagonal.size();
    Floats matrix = py_zeros(std::make_tuple(size, size));
    Int at = 0;
    each<double>(diagonal, [&](double item) { matrix.items()[at++ * (size + 1)] = item; });
    return matrix;
}
