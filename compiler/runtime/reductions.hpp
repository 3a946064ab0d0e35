// Sums, extremes, sorting and searching.
#pragma once
#include "elementwise.hpp"
#include "shaping.hpp"

struct Sum;
struct Largest;
struct Smallest;
struct PlaceOfLargest;
struct PlaceOfSmallest;
struct Any;
struct All;
template <class Op, class T, class R> Array<R> reduced(const Array<T>& a, Int axis);
template <class Op, class T, class R> R reduced(const Array<T>& a);

#define REDUCTION(name, Op, R)                                                    \
    template <class T> R name(const Array<T>& a) { return reduced<Op, T, R>(a); } \
    template <class T> Array<R> name(const Array<T>& a, Int axis) {               \
        return reduced<Op, T, R>(a, axis);                                        \
    }
REDUCTION(py_sum, Sum, Number<T>)
REDUCTION(py_max, Largest, T)
REDUCTION(py_min, Smallest, T)
REDUCTION(py_argmax, PlaceOfLargest, Int)
REDUCTION(py_argmin, PlaceOfSmallest, Int)
REDUCTION(py_any, Any, bool)
REDUCTION(py_all, All, bool)
#undef REDUCTION

inline Int py_count_nonzero(const Bools& a) { return py_sum(a); }
inline double py_mean(const Floats& a) { return py_sum(a) / a.size(); }
inline Floats py_mean(const Floats& a, Int axis) {
    return py_divide(py_sum(a, axis), a.shape[a.slot(axis)]);
}
inline double py_trace(const Floats& a) { return py_sum(py_diagonal(a)); }
Floats py_bincount(const Ints& bins, const Floats& weights, Int fewest);
template <class T> Array<Number<T>> py_cumsum(const Array<T>& a);

// Of one axis. Sorting is stable, with NaN last.
template <class T> Ints py_argsort(const Array<T>& a);
template <class T> Array<T> py_sort(const Array<T>& a) { return get(a, py_argsort(a)); }
template <class T> Ints py_searchsorted(const Array<T>& sorted, const Layout& values, bool right);
Ints py_argpartition(const Floats& a, Int kth);
Bools py_isin(const Ints& a, const Ints& among);
List<Int> builtin_set(List<Int> values);  // sorted
inline List<Int> builtin_sorted(List<Int> distinct) { return distinct; }
double py_median(const Floats& a);

template <class T, class V>
Ints py_searchsorted(const Array<T>& sorted, const V& values, const Object& side = {}) {
    static_assert(std::is_same_v<Promoted<T, V>, T>, "the values are not of the array's type");
    bool right = side.pointer && PyUnicode_CompareWithASCIIString(side.pointer, "right") == 0;
    return py_searchsorted<T>(sorted, static_cast<const Layout&>(operand<T>(values)), right);
}
template <class... Key> Ints py_lexsort(const std::tuple<Key...>& keys) {
    Ints order = py_arange(py_len(std::get<0>(keys)));
    std::apply(
        [&](const auto&... key) { ((order = get(order, py_argsort(get(key, order)))), ...); },
        keys);
    return order;
}
