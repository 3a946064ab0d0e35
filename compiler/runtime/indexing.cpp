#include "indexing.hpp"

#include <algorithm>
#include <cstring>

Int py_len(const Layout& a) {
    if (a.rank < 1) fail(PyExc_TypeError, "len() of an unsized object");
    return a.shape[MAX_RANK - a.rank];
}

Ints py_flatnonzero(const Bools& mask) {
    Ints found(allocate(8, mask.rank < 0 ? -1 : 1, 1, 1, mask.size()));
    Int *out = found.items(), count = 0, at = 0;
    each<bool>(mask, [&](bool is_set) { out[count] = at++, count += is_set; });
    found.shape[2] = count;
    return found;
}

namespace {

inline Int wrapped(Int at, Int length) {
    return std::uint64_t(at) < std::uint64_t(length) ? at : checked_index(at, length);
}

struct Axes {
    int count = 0;
    Int shape[MAX_RANK], stride[MAX_RANK];

    void add(Int length, Int step) {
        if (count == MAX_RANK) fail(PyExc_IndexError, "a kernel has arrays of up to three axes");
        shape[count] = length, stride[count++] = step;
    }
    void give_to(Layout& a) const {
        a.rank = count;
        for (int slot = 0, n = count - MAX_RANK; slot < MAX_RANK; ++slot, ++n)
            a.shape[slot] = n < 0 ? 1 : shape[n], a.stride[slot] = n < 0 ? 0 : stride[n];
    }
};

// The axes that index arrays select lie between those `before` and those `after`.
struct Selection {
    char* data;
    Axes before, after;
    Ints offsets;  // in bytes; None if there is no index array

    void add_slice(Slice slice, Int length, Int stride) {
        if (slice.step == 0 || slice.step == Slice::OPEN)
            fail(PyExc_ValueError, "slice step cannot be zero");
        bool falls = slice.step < 0;
        Py_ssize_t start = slice.start != Slice::OPEN ? slice.start : falls ? PY_SSIZE_T_MAX : 0;
        Py_ssize_t stop = slice.stop != Slice::OPEN ? slice.stop
                          : falls                   ? PY_SSIZE_T_MIN
                                                    : PY_SSIZE_T_MAX;
        Int count = PySlice_AdjustIndices(length, &start, &stop, slice.step);
        if (count) data += start * stride;
        add_axis(count, stride * slice.step);
    }
    void add_axis(Int length, Int stride) {
        (offsets.rank < 0 ? before : after).add(length, stride);
    }
    void add_array(const Layout& indices, Int length, Int stride) {
        if (after.count) fail(PyExc_IndexError, "a kernel's index arrays must be neighbours");
        Ints sums(allocate_like(offsets.rank < 0 ? indices : broadcast_shape(offsets, indices), 8));
        Int* out = sums.items();
        each<Int>(offsets.rank < 0 ? indices : broadcast(indices, sums),
                  [&](Int at) { *out++ = stride * wrapped(at, length); });
        out = sums.items();
        if (offsets.rank >= 0)
            each<Int>(broadcast(offsets, sums), [&](Int offset) { *out++ += offset; });
        offsets = std::move(sums);
    }

    Selection(const Layout& a, std::initializer_list<Index> indices) : data(a.data) {
        if (a.rank < 0) fail(PyExc_TypeError, "None is not an array");
        int slot = MAX_RANK - a.rank;
        bool has_integer = false;
        for (const Index& index : indices) {
            if (index.kind == Index::NEW_AXIS) {
                add_axis(1, 0);
                continue;
            }
            if (slot == MAX_RANK) fail(PyExc_IndexError, "too many indices for the array");
            const Int length = a.shape[slot], stride = a.stride[slot++];
            if (index.kind == Index::ONE) {
                data += stride * checked_index(index.slice.start, length), has_integer = true;
            } else if (index.kind == Index::SLICE) {
                add_slice(index.slice, length, stride);
            } else if (index.kind == Index::MANY) {
                add_array(*index.array, length, stride);
            } else {
                if (index.array->rank != 1 || index.array->size() != length)
                    fail(PyExc_IndexError, "the boolean index does not match the axis");
                add_array(py_flatnonzero(static_cast<const Bools&>(*index.array)), length, stride);
            }
        }
        // numpy counts an integer among the index arrays, and may then move their axes to the
        // front.
        if (has_integer && offsets.rank >= 0 && (before.count || after.count))
            fail(PyExc_IndexError, "a kernel does not mix an integer, a slice and an index array");
        for (; slot < MAX_RANK; ++slot) add_axis(a.shape[slot], a.stride[slot]);
    }

    Layout view_of(const Layout& a) const {
        Layout view = a;
        view.data = data;
        before.give_to(view);
        return view;
    }
    Layout shape() const {
        Axes all = before;
        for (int slot = MAX_RANK - offsets.rank; slot < MAX_RANK; ++slot)
            all.add(offsets.shape[slot], 0);
        for (int n = 0; n < after.count; ++n) all.add(after.shape[n], 0);
        Layout layout;
        all.give_to(layout);
        return layout;
    }

    // Copies between the selected items and as many contiguous ones.
    template <class T, bool reads> void transfer(char* plain) const {
        Layout outer, inner;
        before.give_to(outer), after.give_to(inner);
        outer.data = data, inner.item_size = sizeof(T);
        const Int *offset = offsets.items(), count = offsets.size(), run = inner.size() * sizeof(T);
        auto move = [&](char* item, Int bytes) {
            reads ? std::memcpy(plain, item, bytes) : std::memcpy(item, plain, bytes);
            plain += bytes;
        };
        if (!after.count)
            return each<char>(outer, [=, items = reinterpret_cast<T*>(plain)](char& first) mutable {
#pragma GCC unroll 4
                for (Int k = 0; k < count; ++k) {
                    T& item = *reinterpret_cast<T*>(&first + offset[k]);
                    reads ? items[k] = item : item = items[k];
                }
                items += count;
            });
        each<char>(outer, [&](char& first) {
            char* start = &first;
            if (inner.is_contiguous())
                for (Int k = 0; k < count; ++k) move(start + offset[k], run);
            else
                for (Int k = 0; k < count; ++k) {
                    inner.data = start + offset[k];
                    each<char>(inner, [&](char& item) { move(&item, sizeof(T)); });
                }
        });
    }
};

// By itself, so that the loop's variables stay in registers.
template <class T>
[[gnu::noinline]] void pick(T* out, const char* data, Int length, Int step, const Int* at,
                            Int count) {
    for (Int k = 0; k < count; ++k) out[k] = *(const T*)(data + step * wrapped(at[k], length));
}

template <class T> Layout picked(const Layout& column, const Layout& places) {
    Layout result = allocate_like(places, sizeof(T));
    auto from = [&](const Layout& plain) {
        pick((T*)result.data, column.data, column.shape[2], column.stride[2],
             (const Int*)plain.data, plain.size());
    };
    places.is_contiguous() ? from(places) : from(copied(places));
    return result;
}

template <class T> Layout masked(const Layout& column, const Layout& mask) {
    const Int length = column.shape[2], step = column.stride[2], mask_step = mask.stride[2];
    Layout result = allocate(sizeof(T), 1, 1, 1, length);
    const char *data = column.data, *is_set = mask.data;
    T* out = reinterpret_cast<T*>(result.data);
    Int count = 0;
    for (Int at = 0; at < length; ++at)
        out[count] = *(const T*)(data + at * step), count += is_set[at * mask_step] != 0;
    result.shape[2] = count;
    return result;
}

}  // namespace

Layout selected(const Layout& a, std::initializer_list<Index> indices) {
    if (const Index& only = *indices.begin(); a.rank == 1 && indices.size() == 1) {  // as is usual
        const bool is_wide = a.item_size == 8;
        if (only.kind == Index::MANY)
            return is_wide ? picked<Int>(a, *only.array) : picked<Byte>(a, *only.array);
        if (only.kind == Index::MASK && only.array->rank == 1 && only.array->size() == a.size())
            return is_wide ? masked<Int>(a, *only.array) : masked<Byte>(a, *only.array);
    }
    Selection selection(a, indices);
    if (selection.offsets.rank < 0)
        return selection.before.count ? selection.view_of(a) : copied(selection.view_of(a));
    Layout result = allocate_like(selection.shape(), a.item_size);
    a.item_size == 8 ? selection.transfer<Int, true>(result.data)
                     : selection.transfer<Byte, true>(result.data);
    return result;
}

void assign_selected(const Layout& a, std::initializer_list<Index> indices, const Layout& value) {
    require_writable(a);
    Selection selection(a, indices);
    if (selection.offsets.rank < 0) return copy_into(selection.view_of(a), value);
    Layout spread = broadcast(value, selection.shape());
    Layout items = overlap(a, value) ? copied(spread) : contiguous(spread);
    a.item_size == 8 ? selection.transfer<Int, false>(items.data)
                     : selection.transfer<Byte, false>(items.data);
}

void py_add_at(const Floats& a, const Ints& at, const Floats& values) {
    require_writable(a);
    if (a.rank != 1) fail(PyExc_ValueError, "a kernel has add.at for one axis only");
    const Layout spread = broadcast(values, at), places = contiguous(at);
    const Layout terms = overlap(a, values) ? copied(spread) : contiguous(spread);
    const Int *place = (const Int*)places.data, length = a.shape[2], step = a.stride[2];
    const double* term = (const double*)terms.data;
    char* const data = a.data;
    for (Int k = 0, count = at.size(); k < count; ++k)
        *(double*)(data + step * wrapped(place[k], length)) += term[k];
}
