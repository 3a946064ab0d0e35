// Arrays of up to three axes, which share memory with numpy's as its own views do.
#pragma once
#include "objects.hpp"

constexpr int MAX_RANK = 3;

// A second form of a loop for CPUs with AVX2, chosen when the library loads. Both round alike.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE_LOOP [[gnu::target_clones("avx2", "default")]]
#else
#define WIDE_LOOP [[gnu::noinline]]
#endif

// The axes are aligned at the end, with a length of 1 before them, as broadcasting wants them.
// Rank 0 is a numpy scalar, and -1 is None.
struct Layout {
    char* data = nullptr;
    Object owner;
    int rank = -1, item_size = 8;
    bool writable = true;
    Int shape[MAX_RANK] = {1, 1, 1}, stride[MAX_RANK] = {};  // in bytes

    Int size() const { return shape[0] * shape[1] * shape[2]; }
    int slot(Int axis) const { return MAX_RANK - rank + checked_index(axis, rank); }
    char* row(Int i, Int j) const { return data + i * stride[0] + j * stride[1]; }
    bool is_contiguous() const {
        return (shape[2] == 1 || stride[2] == item_size) &&
               (shape[1] == 1 || stride[1] == item_size * shape[2]) &&
               (shape[0] == 1 || stride[0] == item_size * shape[2] * shape[1]);
    }
};

template <class T> struct Array : Layout {
    Array() { item_size = sizeof(T); }
    Array(None) : Array() {}
    explicit Array(Layout layout) : Layout(std::move(layout)) {}
    Array(T value);
    T* items() const { return reinterpret_cast<T*>(data); }  // if contiguous
    T item() const;
};
using Floats = Array<double>;
using Ints = Array<Int>;
using Bools = Array<bool>;
using Bytes = Array<Byte>;

// A scalar as an operand, without an allocation.
template <class T> struct Scalar : Layout {
    T value;
    explicit Scalar(T given) : value(given) {
        data = reinterpret_cast<char*>(&value), rank = 0, item_size = sizeof(T);
    }
    Scalar(const Scalar&) = delete;
};

template <class A> struct ItemOf {
    using type = A;
};
template <class T> struct ItemOf<Array<T>> {
    using type = T;
};
template <class A> using Item = typename ItemOf<Plain<A>>::type;
template <class A> constexpr bool is_array = std::is_base_of_v<Layout, A>;
template <class A> constexpr bool is_number = std::is_arithmetic_v<A>;
template <class A> constexpr bool is_numeric = is_array<A> || is_number<A>;
template <class T, class... A> constexpr bool has = (std::is_same_v<T, Item<A>> || ...);
template <class... A>
using Promoted = std::conditional_t<
    has<double, A...>, double,
    std::conditional_t<has<Int, A...>, Int, std::conditional_t<has<Byte, A...>, Byte, bool>>>;

Layout allocate(int item_size, int rank, Int i, Int j, Int k);
inline Layout allocate_like(const Layout& a, int item_size) {
    return allocate(item_size, a.rank, a.shape[0], a.shape[1], a.shape[2]);
}
Layout broadcast_shape(const Layout& a, const Layout& b);
Layout broadcast(const Layout& a, const Layout& shape);
Layout copied(const Layout& a);
Layout contiguous(const Layout& a);
void copy_into(const Layout& target, const Layout& source);
void require_writable(const Layout& a);
bool overlap(const Layout& a, const Layout& b);
template <class To, class From> Array<To> converted(const Layout& a);

template <class T, class A> decltype(auto) operand(const A& a) {
    if constexpr (std::is_same_v<A, Array<T>>) return (a);
    else if constexpr (is_array<A>) return converted<T, Item<A>>(a);
    else return Scalar<T>(a);
}
template <class A> auto scalar(const A& a) {
    if constexpr (is_array<A>) return a.item();
    else return a;
}

// Calls `visit(item)` in C order.
template <class T, class Visit> void each(const Layout& a, Visit visit) {
    const Int count = a.shape[2], step = a.stride[2];
    for (Int i = 0; i < a.shape[0]; ++i)
        for (Int j = 0; j < a.shape[1]; ++j) {
            char* at = a.row(i, j);
            for (Int k = 0; k < count; ++k) visit(*reinterpret_cast<T*>(at + k * step));
        }
}

// numpy's own, for what is too large or too rare to gain here.
template <class T> Array<T> from_numpy(const Object& object);
template <class T> Object to_numpy(const Array<T>& a);
Floats blas_product(const Floats& a, const Floats& b);

PyObject* module_of(PyModuleDef* definition, PyMethodDef* kernels);
