// What translated code needs besides numpy: assignment, truth, and the way to and from Python.
#pragma once
#include <new>

#include "algebra.hpp"

template <class A> constexpr bool is_object = std::is_base_of_v<Object, A>;
template <class A> constexpr bool is_tuple = false;
template <class... A> constexpr bool is_tuple<std::tuple<A...>> = true;
template <class A> constexpr bool is_list = false;
template <class A> constexpr bool is_list<List<A>> = true;

// Made on first use, when the modules have been imported, and kept for good. The GIL is the lock:
// a guarded static would deadlock when Python lets another thread in.
#define CONSTANT(Type, name, value)        \
    inline const Type& name() {            \
        static Type* kept = nullptr;       \
        if (!kept) kept = new Type(value); \
        return *kept;                      \
    }

template <class A> Object box(const A& a) {
    if constexpr (is_object<A> || std::is_same_v<A, None>) return a;
    else if constexpr (is_array<A>) return to_numpy(a);
    else if constexpr (has<bool, A>) return borrowed(a ? Py_True : Py_False);
    else if constexpr (has<Int, A>) return owned(PyLong_FromLongLong(a));
    else if constexpr (has<double, A>) return owned(PyFloat_FromDouble(a));
    else if constexpr (is_tuple<A>)
        return std::apply(
            [](const auto&... item) {
                return owned(PyTuple_Pack(sizeof...(item), box(item).get()...));
            },
            a);
    else {
        Object list = owned(PyList_New(0));
        for (const auto& item : a)
            if (PyList_Append(list.get(), box(item).get()) < 0) throw Raised();
        return list;
    }
}

template <class A> bool truth(const A& a) {
    if constexpr (is_object<A>) {
        int is_true = PyObject_IsTrue(a.get());
        return is_true < 0 ? throw Raised() : is_true;
    } else if constexpr (is_list<A>) return !a.empty();
    else return scalar(a);
}
// An operand of `and` or `or` whose value is used.
template <class A> bool boolean(const A& a) {
    static_assert(has<bool, A>, "in a kernel, the value of `and` and `or` is a bool");
    return scalar(a);
}
inline bool builtin_isinstance(const Object& a, const Object& kind) {
    int is_one = PyObject_IsInstance(a.get(), kind.get());
    return is_one < 0 ? throw Raised() : is_one;
}
inline bool is_none(const Object& a) { return a.get() == Py_None; }
inline bool is_none(const Layout& a) { return a.rank < 0; }

template <class T> T unbox(const Object& object);
template <class... T> std::tuple<T...> unbox_items(const List<Object>& items, std::tuple<T...>*) {
    require_length(items.size(), sizeof...(T));
    std::size_t at = 0;
    return {unbox<T>(items[at++])...};
}
template <class T> T unbox(const Object& object) {
    if constexpr (is_object<T>) return T(object);
    else if constexpr (is_array<T>) return from_numpy<Item<T>>(object);
    else if constexpr (has<bool, T>) return truth(object);
    else if constexpr (is_number<T>) {
        T value =
            has<Int, T> ? T(PyLong_AsLongLong(object.get())) : T(PyFloat_AsDouble(object.get()));
        return value == -1 && PyErr_Occurred() ? throw Raised() : value;
    } else if constexpr (is_tuple<T>)
        return unbox_items(unbox<List<Object>>(object), static_cast<T*>(nullptr));
    else if constexpr (is_list<T>) {
        Object items = owned(PySequence_Tuple(object.get()));
        T list;
        for (Py_ssize_t at = 0; at < PyTuple_GET_SIZE(items.get()); ++at)
            list.push_back(
                unbox<typename T::value_type>(borrowed(PyTuple_GET_ITEM(items.get(), at))));
        return list;
    } else return None();
}

// A value as the type of a variable, parameter or field. What would lose anything does not compile.
template <class T, class A> T as(A&& a);
template <class... T, class... A>
std::tuple<T...> as_items(const std::tuple<A...>& a, std::tuple<T...>*) {
    return std::apply([](const auto&... item) { return std::tuple<T...>(as<T>(item)...); }, a);
}
template <class T, class A> T as(A&& a) {
    using From = Plain<A>;
    if constexpr (std::is_same_v<T, From>) return std::forward<A>(a);
    else if constexpr (is_object<T>) return T(box(a));
    else if constexpr (is_object<From>) return unbox<T>(a);
    else if constexpr (std::is_same_v<From, None>) return T(a);
    else if constexpr (is_tuple<T>) return as_items(a, static_cast<T*>(nullptr));
    else if constexpr (is_list<T>)
        return std::apply(
            [](const auto&... item) { return T{as<typename T::value_type>(item)...}; }, a);
    else {
        static_assert(is_numeric<From> && std::is_same_v<Promoted<T, From>, Item<T>>,
                      "the value is not of this type");
        if constexpr (is_number<T>) return scalar(a);
        else return operand<Item<T>>(py_asarray(a));
    }
}
template <class T, class A> const T& assign(T& variable, A&& value) {
    return variable = as<T>(std::forward<A>(value));
}

// The type of `a if test else b`.
template <class A, class B> auto either(A a, B b) {
    if constexpr (std::is_same_v<A, B>) return a;
    else if constexpr (is_number<A> && is_number<B>) return Promoted<A, B>();
    else if constexpr (is_numeric<A> && is_numeric<B>) return Array<Promoted<A, B>>();
    else if constexpr (std::is_same_v<B, None> && (is_object<A> || is_array<A>)) return a;
    else if constexpr (std::is_same_v<A, None> && (is_object<B> || is_array<B>)) return b;
    else return Object();
}

template <std::size_t count, class A> auto unpack(const A& a) {
    if constexpr (is_tuple<A>) {
        static_assert(std::tuple_size_v<A> == count, "wrong number of values to unpack");
        return a;
    } else if constexpr (is_object<A>) return unpack<count>(fields_of(a));
    else return first_items(a, std::make_index_sequence<count>());
}

template <class T> T builtin_sum(const List<T>& list) {
    T sum = 0;
    for (T item : list) sum += item;
    return sum;
}
template <class T, class A> void py_append(List<T>& list, const A& item) {
    list.push_back(as<T>(item));
}

template <class Body> PyObject* from_python(Body body) {
    try {
        return Py_NewRef(body().get());
    } catch (const Raised&) {
        return nullptr;
    } catch (const std::bad_alloc&) {
        return PyErr_NoMemory();
    }
}
