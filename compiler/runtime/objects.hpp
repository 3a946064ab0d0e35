// Python's objects and exceptions, and the lists and tuples of a kernel.
#pragma once
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <cstdint>
#include <initializer_list>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

using Int = std::int64_t;
using Byte = std::uint8_t;
template <class T> using List = std::vector<T>;
template <class T> using Plain = std::decay_t<T>;
template <bool condition> using If = std::enable_if_t<condition, int>;

struct Raised {};  // Python's exception has been set
struct None {};
[[noreturn]] void fail(PyObject* kind, const char* message);

// A counted reference. A null pointer is None.
struct Object {
    PyObject* pointer = nullptr;

    Object() = default;
    Object(None) {}
    Object(const Object& other) : pointer(other.pointer) { Py_XINCREF(pointer); }
    Object(Object&& other) noexcept : pointer(std::exchange(other.pointer, nullptr)) {}
    Object& operator=(Object other) noexcept { return std::swap(pointer, other.pointer), *this; }
    ~Object() { Py_XDECREF(pointer); }
    PyObject* get() const { return pointer ? pointer : Py_None; }
};

// Of a call to Python, which may have failed.
inline Object owned(PyObject* result) {
    if (!result) throw Raised();
    Object object;
    object.pointer = result;
    return object;
}
Object borrowed(PyObject* object);
Object text(const char* utf8);
Object evaluated(const char* module, const char* expression);
Object attribute(const Object& object, const Object& name);
void set_attribute(const Object& object, const Object& name, const Object& value);
Object call(const Object& function, std::initializer_list<Object> arguments);
Object formatted(const Object& value, const Object& format);
Object joined(std::initializer_list<Object> texts);
[[noreturn]] void raise(const Object& exception);
bool caught(const Object& kind);

// Instances of a dataclass or a NamedTuple, made without running Python. `names` are its fields.
Object record(const Object& kind, const Object& names, std::initializer_list<Object> values);
Object replaced(const Object& original, std::initializer_list<std::pair<Object, Object>> changes);

// Puts a call's arguments in the order of `names`, with null for those that have a default.
void bind(const Object& names, Int required, PyObject* const* arguments, Py_ssize_t count,
          PyObject* keywords, PyObject** bound);

// A literal index, which can choose among a tuple's types.
template <Int index> struct Literal {
    operator Int() const { return index; }
};

Int checked_index(Int index, Int length);
inline void require_length(Int length, Int wanted) {
    if (length != wanted) fail(PyExc_ValueError, "wrong number of values to unpack");
}

template <class T> Int py_len(const List<T>& list) { return list.size(); }
template <class T> T get(const List<T>& list, Int at) {
    return list[checked_index(at, list.size())];
}
template <Int at, class... T> auto get(const std::tuple<T...>& tuple, Literal<at>) {
    return std::get<(at < 0 ? at + sizeof...(T) : at)>(tuple);
}

struct Range {
    Int start, stop;
};
inline Range py_range(Int stop) { return {0, stop}; }
inline Range py_range(Int start, Int stop) { return {start, stop}; }
inline Int py_len(Range range) { return range.stop - range.start; }
inline Int get(Range range, Int at) { return range.start + at; }

template <class Sequence, std::size_t... at>
auto first_items(const Sequence& sequence, std::index_sequence<at...>) {
    require_length(py_len(sequence), sizeof...(at));
    return std::make_tuple(get(sequence, Int(at))...);
}
