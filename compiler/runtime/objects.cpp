#include "objects.hpp"

#include <structmember.h>

#include <algorithm>
#include <cstddef>

void fail(PyObject* kind, const char* message) {
    PyErr_SetString(kind, message);
    throw Raised();
}

static void check(int status) {
    if (status < 0) throw Raised();
}

Object borrowed(PyObject* object) { return owned(Py_XNewRef(object)); }
Object text(const char* utf8) { return owned(PyUnicode_InternFromString(utf8)); }

Object evaluated(const char* module, const char* expression) {
    Object imported = owned(PyImport_ImportModule(module));
    PyObject* globals = PyModule_GetDict(imported.get());
    return owned(PyRun_String(expression, Py_eval_input, globals, globals));
}

// Where instances of a class with __slots__, or of a NamedTuple, keep that field; or 0.
static Py_ssize_t offset_of(PyTypeObject* type, PyObject* name) {
    if (!type->tp_dict) return 0;
    if (PyObject* fields = PyDict_GetItemString(type->tp_dict, "_fields");
        fields && PyTuple_Check(fields) && PyType_HasFeature(type, Py_TPFLAGS_TUPLE_SUBCLASS))
        for (Py_ssize_t at = 0; at < PyTuple_GET_SIZE(fields); ++at)
            if (PyTuple_GET_ITEM(fields, at) == name)
                return offsetof(PyTupleObject, ob_item) + at * sizeof(PyObject*);
    PyObject* found = PyDict_GetItem(type->tp_dict, name);
    if (!found || !Py_IS_TYPE(found, &PyMemberDescr_Type)) return 0;
    const PyMemberDef* member = reinterpret_cast<PyMemberDescrObject*>(found)->d_member;
    return member->type == T_OBJECT_EX ? member->offset : 0;
}

// That field of this instance, or null. Names are interned.
static inline PyObject** slot_of(PyObject* object, PyObject* name) {
    static struct {
        PyObject *type, *name;
        Py_ssize_t offset;
    } known[1 << 12];
    auto* type = reinterpret_cast<PyObject*>(Py_TYPE(object));
    const std::uint64_t pair = std::uint64_t(type) << 20 ^ std::uint64_t(name);
    auto& entry = known[pair * 0x9E3779B97F4A7C15 >> 52];  // Fibonacci hashing
    if (entry.type != type || entry.name != name) {
        const Py_ssize_t offset = offset_of(Py_TYPE(object), name);
        const auto old = std::exchange(entry, {Py_NewRef(type), Py_NewRef(name), offset});
        Py_XDECREF(old.type);
        Py_XDECREF(old.name);
    }
    return entry.offset
               ? reinterpret_cast<PyObject**>(reinterpret_cast<char*>(object) + entry.offset)
               : nullptr;
}

// Even of a frozen dataclass.
static void set_field(const Object& object, PyObject* name, const Object& value) {
    if (PyObject** slot = slot_of(object.get(), name)) Py_XSETREF(*slot, Py_NewRef(value.get()));
    else check(PyObject_GenericSetAttr(object.get(), name, value.get()));
}

Object attribute(const Object& object, const Object& name) {
    if (PyObject** slot = slot_of(object.get(), name.get()); slot && *slot) return borrowed(*slot);
    return owned(PyObject_GetAttr(object.get(), name.get()));
}

void set_attribute(const Object& object, const Object& name, const Object& value) {
    if (Py_TYPE(object.get())->tp_setattro == PyObject_GenericSetAttr &&
        !PyTuple_Check(object.get()))
        set_field(object, name.get(), value);
    else check(PyObject_SetAttr(object.get(), name.get(), value.get()));
}

Object call(const Object& function, std::initializer_list<Object> arguments) {
    PyObject* pointers[16];
    if (arguments.size() > std::size(pointers)) fail(PyExc_TypeError, "too many arguments");
    std::transform(arguments.begin(), arguments.end(), pointers,
                   [](const Object& each) { return each.get(); });
    return owned(PyObject_Vectorcall(function.get(), pointers, arguments.size(), nullptr));
}

Object formatted(const Object& value, const Object& format) {
    return owned(PyObject_Format(value.get(), format.get()));
}

Object joined(std::initializer_list<Object> texts) {
    Object whole = text("");
    for (const Object& part : texts) whole = owned(PyUnicode_Concat(whole.get(), part.get()));
    return whole;
}

void raise(const Object& exception) {
    PyErr_SetObject(reinterpret_cast<PyObject*>(Py_TYPE(exception.get())), exception.get());
    throw Raised();
}

bool caught(const Object& kind) {
    if (!PyErr_ExceptionMatches(kind.get())) return false;
    PyErr_Clear();
    return true;
}

Object record(const Object& kind, const Object& names, std::initializer_list<Object> values) {
    auto* type = reinterpret_cast<PyTypeObject*>(kind.get());
    bool is_tuple = PyType_HasFeature(type, Py_TPFLAGS_TUPLE_SUBCLASS);
    Object made = owned(type->tp_alloc(type, is_tuple ? values.size() : 0));
    Py_ssize_t at = 0;
    for (const Object& value : values) {
        if (is_tuple) PyTuple_SET_ITEM(made.get(), at, Py_NewRef(value.get()));
        else set_field(made, PyTuple_GET_ITEM(names.get(), at), value);
        ++at;
    }
    return made;
}

Object replaced(const Object& original, std::initializer_list<std::pair<Object, Object>> changes) {
    static PyObject* key = PyUnicode_InternFromString("__dataclass_fields__");
    Object fields = attribute(original, borrowed(key));
    PyTypeObject* type = Py_TYPE(original.get());
    Object made = owned(type->tp_alloc(type, 0));
    PyObject* name;
    for (Py_ssize_t at = 0; PyDict_Next(fields.get(), &at, &name, nullptr);)
        set_field(made, name, attribute(original, borrowed(name)));
    for (const auto& [changed, value] : changes) set_field(made, changed.get(), value);
    return made;
}

void bind(const Object& names, Int required, PyObject* const* arguments, Py_ssize_t count,
          PyObject* keywords, PyObject** bound) {
    if (count > PyTuple_GET_SIZE(names.get())) fail(PyExc_TypeError, "too many arguments");
    std::copy_n(arguments, count, bound);
    for (Py_ssize_t each = 0; keywords && each < PyTuple_GET_SIZE(keywords); ++each) {
        Py_ssize_t at = PySequence_Index(names.get(), PyTuple_GET_ITEM(keywords, each));
        if (at < 0 || bound[at]) fail(PyExc_TypeError, "an unknown or repeated keyword argument");
        bound[at] = arguments[count + each];
    }
    if (std::count(bound, bound + required, nullptr))
        fail(PyExc_TypeError, "an argument is missing");
}

Int checked_index(Int index, Int length) {
    if (index < -length || index >= length) fail(PyExc_IndexError, "index out of range");
    return index < 0 ? index + length : index;
}
