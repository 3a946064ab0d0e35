// Making, viewing and joining arrays.
#pragma once
#include "indexing.hpp"

template <class T> struct Type {};  // a dtype

Layout shape_of(const List<Int>& lengths);
inline Layout shape_of(Int length) { return {nullptr, {}, 1, 8, true, {1, 1, length}}; }
template <class... I> Layout shape_of(const std::tuple<I...>& lengths) {
    return std::apply([](auto... length) { return shape_of(List<Int>{length...}); }, lengths);
}
List<Int> py_shape(const Layout& a);
Layout zeroed(const Layout& shape, int item_size);
Layout transposed(const Layout& a);
Layout reshaped(const Layout& a, const Layout& shape);
Layout diagonal_of(const Layout& a);
Layout concatenated(const List<Layout>& parts, Int axis);
Layout stacked(List<Layout> parts);
Layout as_columns(List<Layout> parts);
Layout as_rows(List<Layout> parts);
Ints py_arange(Int start, Int stop);
Floats py_diag(const Floats& diagonal);

template <class S, class T = double> Array<T> py_zeros(const S& shape, Type<T> = {}) {
    return Array<T>(zeroed(shape_of(shape), sizeof(T)));
}
template <class S, class T = double> Array<T> py_empty(const S& shape, Type<T> = {}) {
    return Array<T>(allocate_like(shape_of(shape), sizeof(T)));
}
template <class S, class V> auto py_full(const S& shape, const V& value) {
    return Array<Item<V>>(copied(broadcast(operand<Item<V>>(value), shape_of(shape))));
}
template <class S, class T = double> Array<T> py_ones(const S& shape, Type<T> = {}) {
    return py_full(shape, T(1));
}
inline Ints py_arange(Int stop) { return py_arange(0, stop); }
inline Floats py_eye(Int size) { return py_diag(py_ones(size)); }

template <class T> Array<T> py_T(const Array<T>& a) { return Array<T>(transposed(a)); }
template <class T> Array<T> py_copy(const Array<T>& a) { return Array<T>(copied(a)); }
template <class T> Array<T> py_diagonal(const Array<T>& a) { return Array<T>(diagonal_of(a)); }
template <class T> Array<T> py_ravel(const Array<T>& a) {
    return Array<T>(reshaped(a, shape_of(a.size())));
}
template <class T, class... I> Array<T> py_reshape(const Array<T>& a, I... length) {
    return Array<T>(reshaped(a, shape_of(List<Int>{length...})));
}
template <class To, class T> Array<To> py_astype(const Array<T>& a, Type<To>) {
    return converted<To, T>(a);
}
template <class T> Array<T> py_take(const Array<T>& a, const Ints& at) {
    return get(py_ravel(a), at);
}
template <class T> void py_put(const Array<T>& a, const Ints& at, const Array<T>& values) {
    if (!a.is_contiguous()) fail(PyExc_ValueError, "a kernel puts only into a contiguous array");
    set(py_ravel(a), values, at);
}
template <class T> List<T> py_tolist(const Array<T>& a) {
    if (a.rank != 1) fail(PyExc_ValueError, "a kernel has tolist for one axis only");
    List<T> list;
    list.reserve(a.size());
    each<T>(a, [&](T item) { list.push_back(item); });
    return list;
}

// An array of a scalar, or of tuples and lists of them however nested.
template <class A, If<is_numeric<A>> = 0> Array<Item<A>> py_asarray(const A& a) { return a; }
template <class... A> auto py_asarray(const std::tuple<A...>& parts);
template <class A> auto py_asarray(const List<A>& parts);

template <class... A> auto promoted_parts(const std::tuple<A...>& parts) {
    using T = Promoted<decltype(py_asarray(std::declval<A>()))...>;
    auto convert = [](const auto&... part) {
        return List<Layout>{operand<T>(py_asarray(part))...};
    };
    return std::make_pair(Array<T>(), std::apply(convert, parts));
}
template <class A> auto promoted_parts(const List<A>& parts) {
    List<Layout> arrays;
    for (const A& part : parts) arrays.push_back(py_asarray(part));
    return std::make_pair(decltype(py_asarray(parts[0]))(), arrays);
}
template <class Parts, class Join> auto joined_by(const Parts& parts, Join join) {
    auto [kind, arrays] = promoted_parts(parts);
    return decltype(kind)(join(std::move(arrays)));
}

template <class... A> auto py_asarray(const std::tuple<A...>& parts) {
    if constexpr ((is_number<A> && ...)) {
        auto a = py_empty(Int(sizeof...(A)), Type<Promoted<A...>>());
        std::apply([out = a.items()](auto... item) mutable { ((*out++ = item), ...); }, parts);
        return a;
    } else {
        return joined_by(parts, stacked);
    }
}
template <class A> auto py_asarray(const List<A>& parts) {
    if constexpr (is_number<A>) {
        auto a = py_empty(py_len(parts), Type<A>());
        std::copy(parts.begin(), parts.end(), a.items());
        return a;
    } else {
        return joined_by(parts, stacked);
    }
}
template <class A> auto py_array(const A& a) {
    return is_array<A> ? py_copy(py_asarray(a)) : py_asarray(a);
}
template <class A, class T> Array<T> py_array(const A& a, Type<T>) {
    return operand<T>(py_array(a));
}
template <class A, class T> Array<T> py_asarray(const A& a, Type<T>) {
    return operand<T>(py_asarray(a));
}
template <class Parts> auto py_column_stack(const Parts& parts) {
    return joined_by(parts, as_columns);
}
template <class Parts> auto py_vstack(const Parts& parts) { return joined_by(parts, as_rows); }
template <class Parts> auto py_concatenate(const Parts& parts, Int axis = 0) {
    return joined_by(parts,
                     [axis](const List<Layout>& arrays) { return concatenated(arrays, axis); });
}
template <class T, class B> auto py_append(const Array<T>& a, const B& b) {
    return py_concatenate(std::make_tuple(py_ravel(a), py_ravel(py_asarray(b))));
}
