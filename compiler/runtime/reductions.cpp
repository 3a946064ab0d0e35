#include "reductions.hpp"

#include <algorithm>
#include <cstring>
#include <numeric>

namespace {

template <class T> struct Line {
    const char* data;
    Int count, step;
    T operator[](Int at) const { return *reinterpret_cast<const T*>(data + at * step); }
};

// The first NaN wins, as in numpy.
template <class T, class AsGood> Int place_of_best(Line<T> line, AsGood as_good) {
    if (!line.count) fail(PyExc_ValueError, "an empty array has no extreme");
    Int place = 0;
    T best = line[0];
    for (Int at = 0; at < line.count; ++at) {
        // One test, seldom passed, lets the CPU run ahead.
        if (__builtin_expect(!as_good(best, line[at]), 0)) {
            if (line[at] != line[at]) return at;
            best = line[place = at];
        }
    }
    return place;
}

template <class T> bool precedes(T a, T b) { return a < b || (b != b && a == a); }

// Integers in the same order as the items, with NaN last.
inline Int rank_key(Int a) { return a; }
inline Int rank_key(double a) {
    Int bits;
    std::memcpy(&bits, &a, sizeof bits);
    return a != a ? INT64_MAX : bits < 0 ? INT64_MIN - bits : bits;
}

template <class T> Ints rank_keys(const Array<T>& a) {
    Ints keys(allocate_like(a, 8));
    each<T>(a, [out = keys.items()](T item) mutable { *out++ = rank_key(Number<T>(item)); });
    return keys;
}

// Comparing all pairs has no branch to mispredict, and so beats sorting while there are few.
constexpr Int FEW_KEYS = 160;
WIDE_LOOP void order_by_counting(const Int* key, Int count, Int* order) {
    Int taken[FEW_KEYS];  // by place, how many equal keys have begun there
    std::fill_n(taken, count, 0);
    for (Int i = 0; i < count; ++i) {
        Int lower = 0;
        for (Int j = 0; j < count; ++j) lower += key[j] < key[i];
        order[lower + taken[lower]++] = i;
    }
}

void require_one_axis(const Layout& a) {
    if (a.rank != 1) fail(PyExc_ValueError, "a kernel sorts and searches one axis only");
}

}  // namespace

struct Sum {
    template <class T> static Number<T> of(Line<T> line) {
        Number<T> even = 0, odd = line.count % 2 ? line[line.count - 1] : 0;
        for (Int at = 1; at < line.count; at += 2) even += line[at - 1], odd += line[at];
        return even + odd;
    }
};
struct PlaceOfLargest {
    template <class T> static Int of(Line<T> line) {
        return place_of_best(line, std::greater_equal<T>());
    }
};
struct PlaceOfSmallest {
    template <class T> static Int of(Line<T> line) {
        return place_of_best(line, std::less_equal<T>());
    }
};
struct Largest {
    template <class T> static T of(Line<T> line) { return line[PlaceOfLargest::of(line)]; }
};
struct Smallest {
    template <class T> static T of(Line<T> line) { return line[PlaceOfSmallest::of(line)]; }
};
struct Any {
    template <class T> static bool of(Line<T> line) {
        for (Int at = 0; at < line.count; ++at)
            if (line[at]) return true;
        return false;
    }
};
struct All {
    template <class T> static bool of(Line<T> line) {
        for (Int at = 0; at < line.count; ++at)
            if (!line[at]) return false;
        return true;
    }
};

template <class Op, class T, class R> R reduced(const Array<T>& a) {
    if (a.rank == 1) return Op::of(Line<T>{a.data, a.shape[2], a.stride[2]});
    const Layout flat = contiguous(a);
    return Op::of(Line<T>{flat.data, flat.size(), sizeof(T)});
}

template <class Op, class T, class R> Array<R> reduced(const Array<T>& a, Int axis) {
    const int slot = a.slot(axis);
    Layout starts = a;
    for (int n = slot; n > 0; --n)
        starts.shape[n] = a.shape[n - 1], starts.stride[n] = a.stride[n - 1];
    starts.shape[0] = 1, --starts.rank;
    Array<R> result(allocate_like(starts, sizeof(R)));
    R* out = result.items();
    each<char>(starts, [&](char& start) {
        *out++ = Op::of(Line<T>{&start, a.shape[slot], a.stride[slot]});
    });
    return result;
}

Floats py_bincount(const Ints& bins, const Floats& weights, Int fewest) {
    require_one_axis(bins), require_one_axis(weights), require_length(weights.size(), bins.size());
    if (bins.size() && py_min(bins) < 0) fail(PyExc_ValueError, "a bin is negative");
    Floats sums = py_zeros(std::max(bins.size() ? py_max(bins) + 1 : 0, std::max<Int>(fewest, 1)));
    Line<double> weight{weights.data, weights.size(), weights.stride[2]};
    Int at = 0;
    each<Int>(bins,
              [&](Int bin) { sums.items()[checked_index(bin, sums.size())] += weight[at++]; });
    return bins.size() || fewest > 0 ? sums : py_zeros(Int(0));
}

template <class T> Array<Number<T>> py_cumsum(const Array<T>& a) {
    auto sums = py_ravel(converted<Number<T>, T>(a));
    std::partial_sum(sums.items(), sums.items() + sums.size(), sums.items());
    return sums;
}

template <class T> Ints py_argsort(const Array<T>& a) {
    require_one_axis(a);
    Ints order = py_arange(a.size());
    const Ints keys = rank_keys(a);
    const Int *key = keys.items(), count = a.size();
    if (std::is_sorted(key, key + count)) return order;
    if (count <= FEW_KEYS) order_by_counting(key, count, order.items());
    else
        std::stable_sort(order.items(), order.items() + count,
                         [key](Int i, Int j) { return key[i] < key[j]; });
    return order;
}

// Quickselect without branches, which leaves the last few items, or a bad case, to the library.
Ints py_argpartition(const Floats& a, Int kth) {
    require_one_axis(a);
    const Ints order = py_arange(a.size()), keys = rank_keys(a);
    const Int* key = keys.items();
    Int *first = order.items(), *last = first + a.size();
    Int* const wanted = first + checked_index(kth, a.size());
    for (int round = 0; round < 24 && last - first > 8; ++round) {
        const Int x = key[*first], y = key[first[(last - first) / 2]];
        const Int pivot = std::clamp(key[last[-1]], std::min(x, y), std::max(x, y));
        Int* split = first;
        for (Int* at = first; at < last; ++at) {
            const bool is_lower = key[*at] < pivot;
            std::swap(*at, *split), split += is_lower;
        }
        if (split == first) break;
        (wanted < split ? last : first) = split;
    }
    std::nth_element(first, wanted, last, [key](Int i, Int j) { return key[i] < key[j]; });
    return order;
}

template <class T> Ints py_searchsorted(const Array<T>& sorted, const Layout& values, bool right) {
    require_one_axis(sorted);
    const Array<T> keys(contiguous(sorted));
    const T* key = keys.items();
    Ints places(allocate_like(values, 8));
    Int* out = places.items();
    each<T>(values, [&](T value) {
        auto is_before = [&](T item) {
            return right ? !precedes(value, item) : precedes(item, value);
        };
        Int low = 0, count = keys.size();
        for (; count > 1; count -= count / 2)  // without a branch, which would be mispredicted
            low += count / 2 & -Int(is_before(key[low + count / 2 - 1]));
        *out++ = low + (count && is_before(key[low]));
    });
    return places;
}

List<Int> builtin_set(List<Int> values) {
    values.erase(std::unique(values.begin(), values.end()), values.end());  // runs are common
    std::sort(values.begin(), values.end());
    values.erase(std::unique(values.begin(), values.end()), values.end());
    return values;
}

Bools py_isin(const Ints& a, const Ints& among) {
    const List<Int> distinct = builtin_set(py_tolist(among));
    Bools found(allocate_like(a, 1));
    bool* out = found.items();
    each<Int>(
        a, [&](Int item) { *out++ = std::binary_search(distinct.begin(), distinct.end(), item); });
    return found;
}

double py_median(const Floats& a) {
    const Floats sorted = py_sort(a);
    const double* item = sorted.items();
    const Int count = a.size();
    return !count || std::isnan(item[count - 1]) ? NAN
                                                 : (item[(count - 1) / 2] + item[count / 2]) / 2;
}

#define REDUCTION(Op, T, R)                        \
    template R reduced<Op, T, R>(const Array<T>&); \
    template Array<R> reduced<Op, T, R>(const Array<T>&, Int);
#define INSTANTIATE(T)                                       \
    REDUCTION(Sum, T, Number<T>)                             \
    REDUCTION(Largest, T, T)                                 \
    REDUCTION(Smallest, T, T)                                \
    REDUCTION(PlaceOfLargest, T, Int)                        \
    REDUCTION(PlaceOfSmallest, T, Int)                       \
    REDUCTION(Any, T, bool)                                  \
    REDUCTION(All, T, bool)                                  \
    template Array<Number<T>> py_cumsum<T>(const Array<T>&); \
    template Ints py_argsort<T>(const Array<T>&);            \
    template Ints py_searchsorted<T>(const Array<T>&, const Layout&, bool);
INSTANTIATE(double)
INSTANTIATE(Int)
INSTANTIATE(bool)
