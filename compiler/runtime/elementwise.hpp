// Operators and numpy's universal functions, on scalars and arrays alike.
#pragma once
#include <cmath>

#include "array.hpp"

template <class Op, class T> using Result = decltype(Op::of(T(), T()));
template <class Op, class T> Array<Result<Op, T>> zipped(const Layout& a, const Layout& b);
template <class Op, class T> void zip_in_place(const Layout& a, const Layout& b);
template <class Op, class T> Array<decltype(Op::of(T()))> mapped(const Layout& a);
template <class T> Array<T> chosen(const Layout& condition, const Layout& a, const Layout& b);

template <class Op, class T, class A, class B> auto binary(const A& a, const B& b) {
    if constexpr (is_array<A> || is_array<B>) return zipped<Op, T>(operand<T>(a), operand<T>(b));
    else return Op::of(T(a), T(b));
}

// `a op= b`, which changes an array in place, and rebinds a scalar.
template <class Op, class T, class A, class B> void in_place(A& a, const B& b) {
    static_assert(std::is_same_v<T, Item<A>>, "the result is not of the variable's type");
    if constexpr (!is_array<A>) a = Op::of(a, T(scalar(b)));
    else if (a.rank > 0) zip_in_place<Op, T>(a, operand<T>(b));
    else a = zipped<Op, T>(a, operand<T>(b));
}

inline double modulo(double a, double b) {
    double rest = std::fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}
inline Int floor_quotient(Int a, Int b) {
    if (b == 0) fail(PyExc_ZeroDivisionError, "integer division by zero");
    if (((a | b) >> 32) == 0) return std::uint32_t(a) / std::uint32_t(b);  // much the faster
    return b == -1 ? -a : a / b - (a % b != 0 && (a < 0) != (b < 0));
}
inline Int modulo(Int a, Int b) { return a - b * floor_quotient(a, b); }
inline double power(double a, double b) {
    return b == 2 ? a * a : b == 0.5 ? std::sqrt(a) : std::pow(a, b);
}
inline Int power(Int a, Int b) {
    if (b < 0) fail(PyExc_ValueError, "integers to negative powers are not allowed");
    return b == 0 ? 1 : (b & 1 ? a : 1) * power(a * a, b >> 1);
}
// Adding 2⁵² pushes the fraction out. std::rint is a call on most x86 builds.
inline double nearest_whole(double a) {
    double size = std::fabs(a);
    return std::copysign(size < 0x1p52 ? size + 0x1p52 - 0x1p52 : size, a);
}

// The type in which an operation is done, by its operands' types.
template <class... A> using Real = double;
template <class... A> using Number = std::conditional_t<has<double, A...>, double, Int>;
template <class... A> using Bitwise = std::conditional_t<has<Int, A...>, Int, bool>;
template <class... A> using Whole = Int;

#define BINARY_FUNCTIONS(X)                                          \
    X(py_add, Number, T(a + b))                                      \
    X(py_subtract, Number, T(a - b))                                 \
    X(py_multiply, Number, T(a* b))                                  \
    X(py_divide, Real, a / b)                                        \
    X(py_floor_divide, Whole, floor_quotient(a, b))                  \
    X(py_mod, Number, modulo(a, b))                                  \
    X(py_power, Number, power(a, b))                                 \
    X(py_bitwise_and, Bitwise, T(a& b))                              \
    X(py_bitwise_or, Bitwise, T(a | b))                              \
    X(py_left_shift, Whole, b >> 6 ? 0 : Int(std::uint64_t(a) << b)) \
    X(py_right_shift, Whole, a >> (b >> 6 ? 63 : b))                 \
    X(py_equal, Number, a == b)                                      \
    X(py_not_equal, Number, a != b)                                  \
    X(py_less, Number, a < b)                                        \
    X(py_less_equal, Number, a <= b)                                 \
    X(py_greater, Number, a > b)                                     \
    X(py_greater_equal, Number, a >= b)                              \
    X(py_maximum, Number, a > b || a != a ? a : b)                   \
    X(py_minimum, Number, a < b || a != a ? a : b)                   \
    X(py_fmax, Real, a > b || b != b ? a : b)                        \
    X(py_fmin, Real, a < b || b != b ? a : b)                        \
    X(py_hypot, Real, std::hypot(a, b))                              \
    X(py_arctan2, Real, std::atan2(a, b))

template <class T> T inverted(T a) { return ~a; }
inline bool inverted(bool a) { return !a; }

#define UNARY_FUNCTIONS(X)                      \
    X(py_negative, Number, T(-a))               \
    X(py_abs, Number, T(std::abs(a)))           \
    X(py_invert, Bitwise, inverted(a))          \
    X(py_rint, Real, nearest_whole(a))          \
    X(py_sqrt, Real, std::sqrt(a))              \
    X(py_exp, Real, std::exp(a))                \
    X(py_log, Real, std::log(a))                \
    X(py_log10, Real, std::log10(a))            \
    X(py_log1p, Real, std::log1p(a))            \
    X(py_sin, Real, std::sin(a))                \
    X(py_cos, Real, std::cos(a))                \
    X(py_tan, Real, std::tan(a))                \
    X(py_arcsin, Real, std::asin(a))            \
    X(py_arccos, Real, std::acos(a))            \
    X(py_degrees, Real, a * (180 / M_PI))       \
    X(py_isnan, Real, a != a)                   \
    X(py_isinf, Real, std::fabs(a) == HUGE_VAL) \
    X(py_isfinite, Real, std::fabs(a) < HUGE_VAL)

#define DECLARE(name, Type, formula)                                     \
    struct name##_op {                                                   \
        template <class T> static auto of(T a, T b) { return formula; }  \
    };                                                                   \
    template <class A, class B, If<is_numeric<A> && is_numeric<B>> = 0>  \
    auto name(const A& a, const B& b) {                                  \
        return binary<name##_op, Type<A, B>>(a, b);                      \
    }                                                                    \
    template <class A, class B> void name##_in_place(A& a, const B& b) { \
        in_place<name##_op, Type<A, B>>(a, b);                           \
    }
BINARY_FUNCTIONS(DECLARE)
#undef DECLARE

#define DECLARE(name, Type, formula)                                                       \
    struct name##_op {                                                                     \
        template <class T> static auto of(T a) { return formula; }                         \
    };                                                                                     \
    template <class A, If<is_numeric<A>> = 0> auto name(const A& a) {                      \
        if constexpr (is_array<A>) return mapped<name##_op, Type<A>>(operand<Type<A>>(a)); \
        else return name##_op::of(Type<A>(a));                                             \
    }
UNARY_FUNCTIONS(DECLARE)
#undef DECLARE

template <class A, class B> auto py_where(const Bools& condition, const A& a, const B& b) {
    using T = Promoted<A, B>;
    return chosen<T>(condition, operand<T>(a), operand<T>(b));
}
template <class A, class L, class H> auto py_clip(const A& a, const L& low, const H& high) {
    return py_minimum(py_maximum(a, low), high);
}

// Python's own functions of scalars.
template <class A> double builtin_float(const A& a) { return scalar(a); }
template <class A> bool builtin_bool(const A& a) { return scalar(a); }
template <class A> Int builtin_int(const A& a) {
    if (has<double, A> && !(std::fabs(scalar(a)) < 9e18))
        fail(PyExc_ValueError, "no integer for this float");
    return scalar(a);
}
template <class A, class B> auto builtin_max(const A& a, const B& b) {
    return Promoted<A, B>(scalar(b) > scalar(a) ? scalar(b) : scalar(a));
}
template <class A, class B> auto builtin_min(const A& a, const B& b) {
    return Promoted<A, B>(scalar(b) < scalar(a) ? scalar(b) : scalar(a));
}
template <class A, class B> auto builtin_divmod(const A& a, const B& b) {
    return std::make_tuple(py_floor_divide(a, b), py_mod(a, b));
}

inline double within_domain(double result, double argument) {
    if (!std::isfinite(result) && std::isfinite(argument))
        fail(PyExc_ValueError, "math domain error");
    return result;
}
#define FROM_MATH(name)                                                \
    template <class A> double math_##name(const A& a) {                \
        return within_domain(std::name(double(scalar(a))), scalar(a)); \
    }
FROM_MATH(sqrt)
FROM_MATH(exp)
FROM_MATH(log)
FROM_MATH(sin)
FROM_MATH(cos)
FROM_MATH(tanh)
FROM_MATH(lgamma)
#undef FROM_MATH
inline bool math_isfinite(double a) { return std::isfinite(a); }
inline double math_degrees(double a) { return py_degrees(a); }
inline double math_atan2(double a, double b) { return std::atan2(a, b); }
inline double math_hypot(double a, double b) { return std::hypot(a, b); }
