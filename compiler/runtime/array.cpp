#include "array.hpp"

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <numpy/arrayobject.h>

#include <algorithm>
#include <cmath>
#include <cstring>

// The memory of an array is a Python object, so that numpy can go on using it. Small blocks come in
// steps of 64 bytes, and a few of each size are kept for the next array. Large ones come in steps
// of a factor of 4, so that the next matrix gets memory that is still in the cache.
struct alignas(16) Memory {
    PyObject object;
    int size_class;
    Memory* next_free;
};
constexpr Int STEP = 64, SMALL_CLASSES = 16;
constexpr int KEPT_CLASSES = 22;     // up to 1 MB
constexpr Int KEPT_BYTES = 1 << 18;  // of each class, or else a few blocks
static struct {
    Memory* first;
    Int count, limit;
} free_blocks[KEPT_CLASSES];

static Int bytes_of(int size_class) {
    if (size_class <= SMALL_CLASSES) return STEP * size_class;
    return Int(1024) << 2 * (size_class - SMALL_CLASSES);
}
static int class_of(Int bytes) {
    if (bytes < STEP * SMALL_CLASSES) return std::uint64_t(bytes) / STEP + 1;
    return SMALL_CLASSES + (55 - __builtin_clzll(bytes)) / 2;
}

static void release(PyObject* object) {
    auto* block = reinterpret_cast<Memory*>(object);
    if (block->size_class >= KEPT_CLASSES) return PyObject_Free(block);
    auto& kept = free_blocks[block->size_class];
    if (kept.count > kept.limit) return PyObject_Free(block);
    block->next_free = std::exchange(kept.first, block), ++kept.count;
}

static PyTypeObject memory_type = {PyVarObject_HEAD_INIT(nullptr, 0) "rtd_kernels.Memory",
                                   sizeof(Memory), 0, release};

[[gnu::noinline]] static Memory* new_block(int size_class, Int wanted) {
    const Int bytes = sizeof(Memory) + (size_class < KEPT_CLASSES ? bytes_of(size_class) : wanted);
    auto* block = static_cast<Memory*>(PyObject_Malloc(bytes));
    if (!block) fail(PyExc_MemoryError, "no memory for an array");
    PyObject_Init(&block->object, &memory_type), block->size_class = size_class;
    if (size_class < KEPT_CLASSES) free_blocks[size_class].limit = KEPT_BYTES / bytes + 6;
    return block;
}

static Memory* acquire(Int bytes) {
    const int size_class = class_of(bytes);
    Memory* block = size_class < KEPT_CLASSES ? free_blocks[size_class].first : nullptr;
    if (!block) return new_block(size_class, bytes);
    free_blocks[size_class].first = block->next_free, --free_blocks[size_class].count;
    __builtin_prefetch(block->next_free);
    Py_SET_REFCNT(&block->object, 1);
    return block;
}

// Each kernel is wrapped so that, like a Python function, it becomes a method in a class.
PyObject* module_of(PyModuleDef* definition, PyMethodDef* kernels) try {
    if (PyArray_ImportNumPyAPI() < 0 || PyType_Ready(&memory_type) < 0) return nullptr;
    Object module = owned(PyModule_Create(definition));
    for (PyMethodDef* kernel = kernels; kernel->ml_name; ++kernel) {
        Object function = owned(PyCFunction_New(kernel, nullptr));
        set_attribute(module, text(kernel->ml_name), owned(PyInstanceMethod_New(function.get())));
    }
    return Py_NewRef(module.get());
} catch (const Raised&) {
    return nullptr;
}

static void require_array(const Layout& a) {
    if (a.rank < 0) fail(PyExc_TypeError, "None is not an array");
}

[[gnu::noinline]] static void require_possible(int rank, Int i, Int j, Int k) {
    if (rank < 0) fail(PyExc_TypeError, "None is not an array");
    if ((i | j | k) < 0) fail(PyExc_ValueError, "negative dimensions are not allowed");
    if (double(i) * double(j) * double(k) >= 1e12) fail(PyExc_MemoryError, "no memory for an array");
}

Layout allocate(int item_size, int rank, Int i, Int j, Int k) {
    if ((rank | i | j | k) >> 13) require_possible(rank, i, j, k);  // negative, or long
    Memory* block = acquire(i * j * k * item_size);
    return {reinterpret_cast<char*>(block + 1),
            owned(&block->object),
            rank,
            item_size,
            true,
            {i, j, k},
            {j * k * item_size, k * item_size, item_size}};
}

template <class T> Array<T>::Array(T value) : Layout(allocate(sizeof(T), 0, 1, 1, 1)) {
    *items() = value;
}
template <class T> T Array<T>::item() const {
    if (rank < 0 || size() != 1) fail(PyExc_ValueError, "the array is not a single number");
    return *items();
}

Layout broadcast_shape(const Layout& a, const Layout& b) {
    require_array(a), require_array(b);
    Layout shape;
    shape.rank = std::max(a.rank, b.rank);
    for (int n = 0; n < MAX_RANK; ++n) {
        if (a.shape[n] != b.shape[n] && a.shape[n] != 1 && b.shape[n] != 1)
            fail(PyExc_ValueError, "operands could not be broadcast together");
        shape.shape[n] = a.shape[n] == 1 ? b.shape[n] : a.shape[n];
    }
    return shape;
}

Layout broadcast(const Layout& a, const Layout& shape) {
    require_array(a), require_array(shape);
    Layout view = a;
    view.rank = shape.rank;
    for (int n = 0; n < MAX_RANK; ++n) {
        if (a.shape[n] == 1) view.shape[n] = shape.shape[n], view.stride[n] = 0;
        else if (a.shape[n] != shape.shape[n])
            fail(PyExc_ValueError, "could not broadcast an array");
    }
    return view;
}

void require_writable(const Layout& a) {
    require_array(a);
    if (!a.writable) fail(PyExc_ValueError, "assignment destination is read-only");
}

static std::pair<char*, char*> extent(const Layout& a) {
    char *low = a.data, *high = a.data + a.item_size;
    for (int n = 0; n < MAX_RANK; ++n)
        (a.stride[n] < 0 ? low : high) += a.stride[n] * (a.shape[n] - 1);
    return {low, high};
}

bool overlap(const Layout& a, const Layout& b) {
    auto first = extent(a), second = extent(b);
    return first.first < second.second && second.first < first.second;
}

template <class T> static void copy_items(const Layout& to, const Layout& from) {
    const Int count = to.shape[2], to_step = to.stride[2], from_step = from.stride[2];
    for (Int i = 0; i < to.shape[0]; ++i)
        for (Int j = 0; j < to.shape[1]; ++j) {
            char *out = to.row(i, j), *in = from.row(i, j);
            if (count > 4 && to_step == sizeof(T) && from_step == sizeof(T))
                std::memcpy(out, in, count * sizeof(T));
            else
                for (Int k = 0; k < count; ++k)
                    std::memcpy(out + k * to_step, in + k * from_step, sizeof(T));
        }
}

static void copy_alike(const Layout& to, const Layout& from) {
    if (to.is_contiguous() && from.is_contiguous())
        std::memcpy(to.data, from.data, to.size() * to.item_size);
    else if (to.item_size == 8) copy_items<Int>(to, from);
    else copy_items<Byte>(to, from);
}

Layout copied(const Layout& a) {
    Layout copy = allocate_like(a, a.item_size);
    copy_alike(copy, a);
    return copy;
}

Layout contiguous(const Layout& a) { return a.rank >= 0 && a.is_contiguous() ? a : copied(a); }

void copy_into(const Layout& target, const Layout& source) {
    require_writable(target);
    copy_alike(target, broadcast(overlap(target, source) ? copied(source) : source, target));
}

template <class To, class From> Array<To> converted(const Layout& a) {
    Array<To> result(allocate_like(a, sizeof(To)));
    To* out = result.items();
    auto convert = [](From item) {
        if constexpr (std::is_same_v<From, double> && std::is_same_v<To, Int>)
            return std::fabs(item) < 9e18 ? Int(item) : INT64_MIN;  // C++ leaves the rest undefined
        else return To(item);
    };
    if (a.is_contiguous()) std::transform((From*)a.data, (From*)a.data + a.size(), out, convert);
    else each<From>(a, [&](From item) { *out++ = convert(item); });
    return result;
}

template <class T>
constexpr int NUMPY_TYPE = has<double, T> ? NPY_FLOAT64
                           : has<Int, T>  ? NPY_INT64
                           : has<bool, T> ? NPY_BOOL
                                          : NPY_UINT8;

template <class T> Array<T> from_numpy(const Object& object) {
    if (object.get() == Py_None) return {};
    Array<T> a;
    auto* array = reinterpret_cast<PyArrayObject*>(object.get());
    if (PyArray_CheckExact(array) && PyArray_TYPE(array) == NUMPY_TYPE<T> &&
        PyArray_ISBEHAVED_RO(array))
        a.owner = object;
    else a.owner = owned(PyArray_FROM_OTF(object.get(), NUMPY_TYPE<T>, NPY_ARRAY_ALIGNED));
    array = reinterpret_cast<PyArrayObject*>(a.owner.get());
    a.data = PyArray_BYTES(array), a.rank = PyArray_NDIM(array),
    a.writable = PyArray_ISWRITEABLE(array);
    if (a.rank > MAX_RANK) fail(PyExc_ValueError, "a kernel takes arrays of up to three axes");
    for (int n = 0, slot = MAX_RANK - a.rank; n < a.rank; ++n, ++slot)
        a.shape[slot] = PyArray_DIM(array, n), a.stride[slot] = PyArray_STRIDE(array, n);
    return a;
}

template <class T> Object to_numpy(const Array<T>& a) {
    if (a.rank < 0) return {};
    npy_intp shape[MAX_RANK], stride[MAX_RANK];
    std::copy(a.shape + MAX_RANK - a.rank, a.shape + MAX_RANK, shape);
    std::copy(a.stride + MAX_RANK - a.rank, a.stride + MAX_RANK, stride);
    if (auto* source = reinterpret_cast<PyArrayObject*>(a.owner.get());
        Py_TYPE(source) == &PyArray_Type && PyArray_BYTES(source) == a.data && a.rank &&
        PyArray_NDIM(source) == a.rank && std::equal(shape, shape + a.rank, PyArray_DIMS(source)) &&
        std::equal(stride, stride + a.rank, PyArray_STRIDES(source)))
        return a.owner;
    Object made = owned(PyArray_New(&PyArray_Type, a.rank, shape, NUMPY_TYPE<T>, stride, a.data, 0,
                                    a.writable ? NPY_ARRAY_WRITEABLE : 0, nullptr));
    auto* array = reinterpret_cast<PyArrayObject*>(made.get());
    if (PyArray_SetBaseObject(array, Py_NewRef(a.owner.get())) < 0) throw Raised();
    return a.rank ? made : owned(PyArray_ToScalar(a.data, array));
}

Floats blas_product(const Floats& a, const Floats& b) {
    return from_numpy<double>(
        owned(PyArray_MatrixProduct2(to_numpy(a).get(), to_numpy(b).get(), nullptr)));
}

#define INSTANTIATE(T)                                   \
    template struct Array<T>;                            \
    template Array<T> from_numpy<T>(const Object&);      \
    template Object to_numpy<T>(const Array<T>&);        \
    template Floats converted<double, T>(const Layout&); \
    template Ints converted<Int, T>(const Layout&);      \
    template Bools converted<bool, T>(const Layout&);
INSTANTIATE(double)
INSTANTIATE(Int)
INSTANTIATE(bool)
INSTANTIATE(Byte)
