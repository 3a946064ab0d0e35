// numpy's basic and advanced indexing. Every index is checked.
#pragma once
#include "array.hpp"

struct Slice {
    static constexpr Int OPEN = INT64_MIN;
    Int start = OPEN, stop = OPEN, step = 1;
};

struct Index {
    enum Kind { ONE, SLICE, NEW_AXIS, MANY, MASK } kind;
    Slice slice;
    const Layout* array = nullptr;

    Index(Int at) : kind(ONE), slice{at} {}
    template <Int at> Index(Literal<at>) : Index(at) {}
    Index(Slice range) : kind(SLICE), slice(range) {}
    Index(None) : kind(NEW_AXIS) {}
    Index(const Ints& many)
        : kind(many.rank ? MANY : ONE), slice{many.rank ? 0 : many.item()}, array(&many) {}
    Index(const Bools& mask) : kind(MASK), array(&mask) {}
};

Layout selected(const Layout& a, std::initializer_list<Index> indices);
void assign_selected(const Layout& a, std::initializer_list<Index> indices, const Layout& value);
void py_add_at(const Floats& a, const Ints& at, const Floats& values);
Ints py_flatnonzero(const Bools& mask);
Int py_len(const Layout& a);

template <class T, class... I> Array<T> get(const Array<T>& a, const I&... index) {
    return Array<T>(selected(a, {Index(index)...}));
}
template <class T, class V, class... I>
void set(const Array<T>& a, const V& value, const I&... index) {
    assign_selected(a, {Index(index)...}, operand<T>(value));
}
template <class T> Array<T> py_take(const Array<T>& a, const Ints& at, Int axis) {
    if (axis != 0 && axis != 1) fail(PyExc_ValueError, "a kernel takes along axis 0 or 1");
    return axis ? get(a, Slice(), at) : get(a, at);
}
inline auto py_nonzero(const Bools& mask) {
    if (mask.rank != 1) fail(PyExc_ValueError, "a kernel has nonzero for one axis only");
    return std::make_tuple(py_flatnonzero(mask));
}
