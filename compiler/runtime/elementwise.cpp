#include "elementwise.hpp"

// The arrays as one long row each, if their items lie evenly. The inner loop is then long.
static bool is_flat(const Layout& a, const Layout& out) {
    return a.size() == 1 || (a.size() == out.size() && a.is_contiguous());
}

template <class Op, class T, class R>
WIDE_LOOP static void zip_row(R* out, const char* a, Int a_step, const char* b, Int b_step,
                              Int count) {
    if (!count) return;
    const T *first = reinterpret_cast<const T*>(a), *second = reinterpret_cast<const T*>(b);
    if (a_step == sizeof(T) && b_step == sizeof(T)) {
        for (Int k = 0; k < count; ++k) out[k] = Op::of(first[k], second[k]);
    } else if (a_step == sizeof(T) && b_step == 0) {
        const T same = *second;
        for (Int k = 0; k < count; ++k) out[k] = Op::of(first[k], same);
    } else if (a_step == 0 && b_step == sizeof(T)) {
        const T same = *first;
        for (Int k = 0; k < count; ++k) out[k] = Op::of(same, second[k]);
    } else {
        for (Int k = 0; k < count; ++k)
            out[k] = Op::of(*(const T*)(a + k * a_step), *(const T*)(b + k * b_step));
    }
}

// For rows as short as x, y and z, whose own loops would be all overhead.
constexpr Int SHORT_ROW = 4;
template <class Op, class T, class R>
static inline void zip_columns(R* out, const char* a, const Int* from_a, const char* b,
                               const Int* from_b, const Int* shape) {
    const Int rows = shape[1], width = shape[2], a_step = from_a[1], b_step = from_b[1];
    for (Int i = 0; i < shape[0]; ++i, out += rows * width)
        for (Int k = 0; k < width; ++k) {
            const char* first = a + i * from_a[0] + k * from_a[2];
            const char* second = b + i * from_b[0] + k * from_b[2];
            for (Int j = 0; j < rows; ++j, first += a_step, second += b_step)
                out[j * width + k] = Op::of(*(const T*)first, *(const T*)second);
        }
}

// `out` is contiguous.
template <class Op, class T> static void zip(const Layout& out, const Layout& a, const Layout& b) {
    if (!out.size()) return;
    Int shape[MAX_RANK], from_a[MAX_RANK], from_b[MAX_RANK];
    for (int n = 0; n < MAX_RANK; ++n) {
        shape[n] = out.shape[n];
        from_a[n] = a.shape[n] == 1 ? 0 : a.stride[n],
        from_b[n] = b.shape[n] == 1 ? 0 : b.stride[n];
    }
    if (out.rank > 1 && is_flat(a, out) && is_flat(b, out)) {
        shape[0] = shape[1] = 1, shape[2] = out.size();
        from_a[2] = a.size() == 1 ? 0 : sizeof(T), from_b[2] = b.size() == 1 ? 0 : sizeof(T);
    }
    auto* to = reinterpret_cast<Result<Op, T>*>(out.data);
    if (shape[2] <= SHORT_ROW && shape[1] > SHORT_ROW)
        return zip_columns<Op, T>(to, a.data, from_a, b.data, from_b, shape);
    for (Int i = 0; i < shape[0]; ++i)
        for (Int j = 0; j < shape[1]; ++j, to += shape[2])
            zip_row<Op, T>(to, a.data + i * from_a[0] + j * from_a[1], from_a[2],
                           b.data + i * from_b[0] + j * from_b[1], from_b[2], shape[2]);
}

template <class Op, class T> Array<Result<Op, T>> zipped(const Layout& a, const Layout& b) {
    using R = Result<Op, T>;
    // The usual case: a column with another as long, or with a scalar.
    const Layout &longer = a.rank ? a : b, &other = a.rank ? b : a;
    if (longer.rank == 1 && (!other.rank || (other.rank == 1 && a.shape[2] == b.shape[2]))) {
        Array<R> out(allocate(sizeof(R), 1, 1, 1, longer.shape[2]));
        zip_row<Op, T>(out.items(), a.data, a.rank ? a.stride[2] : 0, b.data,
                       b.rank ? b.stride[2] : 0, longer.shape[2]);
        return out;
    }
    Array<R> out(allocate_like(broadcast_shape(a, b), sizeof(R)));
    zip<Op, T>(out, a, b);
    return out;
}

template <class Op, class T> void zip_in_place(const Layout& a, const Layout& b) {
    if constexpr (std::is_same_v<Result<Op, T>, T>) {
        require_writable(a);
        if (a.is_contiguous() && !overlap(a, b)) zip<Op, T>(a, a, broadcast(b, a));
        else copy_into(a, zipped<Op, T>(a, b));
    }
}

template <class Op, class T> Array<decltype(Op::of(T()))> mapped(const Layout& a) {
    Array<decltype(Op::of(T()))> result(allocate_like(a, sizeof(Op::of(T()))));
    const Array<T> source(contiguous(a));
    auto* out = result.items();
    const T* in = source.items();
    for (Int k = 0, count = a.size(); k < count; ++k) out[k] = Op::of(in[k]);
    return result;
}

template <class T> Array<T> chosen(const Layout& condition, const Layout& a, const Layout& b) {
    Array<T> result(allocate_like(broadcast_shape(condition, broadcast_shape(a, b)), sizeof(T)));
    const Layout test = broadcast(condition, result), yes = broadcast(a, result),
                 no = broadcast(b, result);
    const Int count = result.shape[2], test_step = test.stride[2], yes_step = yes.stride[2],
              no_step = no.stride[2];
    T* out = result.items();
    for (Int i = 0; i < result.shape[0]; ++i)
        for (Int j = 0; j < result.shape[1]; ++j) {
            const char *tests = test.row(i, j), *first = yes.row(i, j), *second = no.row(i, j);
            for (Int k = 0; k < count; ++k)
                *out++ =
                    *(const T*)(tests[k * test_step] ? first + k * yes_step : second + k * no_step);
        }
    return result;
}

#define FOR_Real(X, name) X(name, double)
#define FOR_Number(X, name) X(name, double) X(name, Int)
#define FOR_Bitwise(X, name) X(name, Int) X(name, bool)
#define FOR_Whole(X, name) X(name, Int)
#define BINARY(Op, T)                                                          \
    template Array<Result<Op, T>> zipped<Op, T>(const Layout&, const Layout&); \
    template void zip_in_place<Op, T>(const Layout&, const Layout&);
#define UNARY(Op, T) template Array<decltype(Op::of(T()))> mapped<Op, T>(const Layout&);
#define EACH_BINARY(name, Type, formula) FOR_##Type(BINARY, name##_op)
#define EACH_UNARY(name, Type, formula) FOR_##Type(UNARY, name##_op)
BINARY_FUNCTIONS(EACH_BINARY)
UNARY_FUNCTIONS(EACH_UNARY)
template Floats chosen<double>(const Layout&, const Layout&, const Layout&);
template Ints chosen<Int>(const Layout&, const Layout&, const Layout&);
template Bools chosen<bool>(const Layout&, const Layout&, const Layout&);
