"""numpy judges the compiled form: the same results, and the same kinds of error."""

import copy
import importlib.util
import inspect
import shutil
import sysconfig

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from compiler.declarations import Declarations
from compiler.expressions import Untranslatable
from compiler.functions import translate
from compiler.library import CACHE, CompileError, build_library, missing_tool
from decoders.records import Array, Ints
from rtd_kernels import kernel_name
from tests.compiler import samples

pytestmark = [
    pytest.mark.skipif(bool(missing_tool()), reason=f"needs {missing_tool()}"),
    pytest.mark.xdist_group("compiler"),
]
NUMBERS = st.integers(-12, 12).map(lambda n: n / 4) | st.sampled_from([np.nan, np.inf, -np.inf])
SHAPES = array_shapes(max_dims=2, min_side=0, max_side=3)
FLOATS = arrays(float, SHAPES, elements=NUMBERS)
PLACES = arrays(np.int64, st.integers(0, 3), elements=st.integers(-4, 4))
WHOLE = arrays(np.int64, 4, elements=st.integers(-(2**62), 2**62) | st.integers(-9, 70))
COLUMN = arrays(float, 7, elements=NUMBERS)
ARGUMENTS = {
    "arithmetic": (arrays(float, (2, 3), elements=NUMBERS), FLOATS),
    "extremes": (FLOATS, FLOATS),
    "integers": (WHOLE, WHOLE),
    "reductions": (FLOATS, st.integers(-1, 0)),
    "ordering": (COLUMN, arrays(np.int64, 7, elements=st.integers(0, 3))),
    "sliced": (FLOATS, *[st.integers(-4, 4)] * 3),
    "picked": (arrays(float, (3, 2), elements=NUMBERS), PLACES),
    "masked": (
        arrays(float, st.sampled_from([(3,), (3, 2)]), elements=NUMBERS),
        arrays(bool, st.integers(2, 4)),
    ),
    "assigned": (
        arrays(float, st.sampled_from([(5,), (5, 2)]), elements=NUMBERS),
        PLACES,
        arrays(float, st.integers(0, 3), elements=NUMBERS),
    ),
    "joined": (FLOATS, FLOATS),
    "products": (arrays(float, array_shapes(max_side=2), elements=NUMBERS),) * 2,
    "flow": (arrays(float, 3, elements=st.sampled_from([0.0, 0.25, 1.0, 3.0, -0.5])),),
}


def build(functions, folder):
    if CACHE.exists():
        shutil.copytree(CACHE, folder / "cache")
    path = folder / f"samples{sysconfig.get_config_var('EXT_SUFFIX')}"
    build_library(functions, path, folder / "cache")
    library = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location("samples", path)
    )
    return {each.__name__: getattr(library, kernel_name(each)) for each in functions}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    functions = [each for each in vars(samples).values() if inspect.isfunction(each)]
    own = [each for each in functions if each.__module__ == samples.__name__]
    return build(own, tmp_path_factory.mktemp("samples"))


def outcome(function, arguments):
    """The results and the arguments as it leaves them, or the kind of error."""
    arguments = copy.deepcopy(arguments)
    try:
        with np.errstate(all="ignore"):
            result = function(*arguments)
    except (ValueError, IndexError, KeyError, OverflowError) as error:
        return type(error)
    return [*(result if isinstance(result, tuple) else [result]), *arguments]


def assert_alike(compiled, name, *arguments):
    ours, theirs = (outcome(each, arguments) for each in (compiled[name], getattr(samples, name)))
    if isinstance(theirs, type):
        assert ours is theirs
        return
    for got, wanted in zip(ours, theirs, strict=True):
        got, wanted = np.asarray(got), np.asarray(wanted)
        assert (got.shape, got.dtype) == (wanted.shape, wanted.dtype)
        if wanted.dtype == float:
            np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-11)
        else:
            np.testing.assert_array_equal(got, wanted)


@pytest.mark.parametrize("name", ARGUMENTS)
@given(data=st.data())
def test_odd_shapes_and_values(compiled, name, data):
    assert_alike(compiled, name, *map(data.draw, ARGUMENTS[name]))


@pytest.mark.parametrize("other", [(), (3,), (6, 1), (6, 3)])
def test_many_short_rows(compiled, other):
    random = np.random.default_rng(0)
    assert_alike(compiled, "extremes", random.normal(size=(3, 6)).T, random.normal(size=other))


@pytest.mark.parametrize("size", [1, 3, 4, 7, 17, 20, 35, 70, 170])
def test_matrices_on_both_sides_of_the_size_that_goes_to_lapack(compiled, size):
    assert_alike(compiled, "algebra", np.random.default_rng(size).normal(size=(size + 2, size)))


@pytest.mark.parametrize("shape", [(2, 4, 4), (3, 5, 7), (5, 9, 18), (1, 40, 37), (30, 30, 30)])
@pytest.mark.parametrize("step", [1, -1])
def test_products_of_any_width_and_layout(compiled, shape, step):
    random, (rows, inner, columns) = np.random.default_rng(0), shape
    a, b = random.normal(size=(inner, rows)).T, random.normal(size=(2, inner, columns))
    assert_alike(compiled, "products", a[:, ::step], b[0, ::step])
    assert_alike(compiled, "products", a, b[:, :, ::step])


@pytest.mark.parametrize("size", [9, 160, 161, 3000])
def test_long_columns_with_ties(compiled, size):
    random = np.random.default_rng(size)
    a = random.normal(size=size).round(1)  # with zeros of both signs
    a[random.integers(size, size=2)] = np.nan, -np.inf
    assert_alike(compiled, "ordering", a, random.integers(-3, 3, size))
    for column in a, np.sort(a), np.zeros(size):
        for count in 1, size // 3, size:
            assert_alike(compiled, "lowest", column, count)


@pytest.mark.parametrize(
    ("places", "count"), [([0, -1, 0], 3), ([2, 1], 1), ([1, 2], 3), ([7], 1), ([], 0)]
)
def test_adding_at_places(compiled, places, count):
    assert_alike(compiled, "added_at", np.ones(4), np.array(places, int), np.arange(1.0, count + 1))


def test_records_keywords_and_messages(compiled):
    table, counter = samples.Table(np.array([1.0, 2.0]), "kept"), samples.Counter()
    changed, pair = compiled["records"](table, counter=counter)
    assert (changed.rows.tolist(), changed.name, changed.count) == ([4, 2], "kept", 1)
    assert (type(pair), type(pair.second)) == (samples.Pair, float)
    assert np.shares_memory(pair.first, table.rows)
    compiled["records"](table, counter, samples.Pair(np.ones(1), 0.5))
    assert (counter.total, counter.values.tolist()) == (2.5, [0, -2.5])
    with pytest.raises(KeyError, match=r"all 2 lie within 2\.50"):
        compiled["flow"](table.rows, limit=2.5)


@pytest.mark.parametrize(
    "arguments", [(), (None, None), ("a", "b"), (np.zeros((1,) * 4), 1.0), (1j, 1.0), (1, 2, 3)]
)
def test_wrong_arguments_are_errors(compiled, arguments):
    with pytest.raises((TypeError, ValueError)):
        compiled["arithmetic"](*arguments)


def test_a_read_only_array_is_left_alone(compiled):
    with pytest.raises(ValueError, match="read-only"):
        compiled["assigned"](np.broadcast_to(1.0, 3), np.array([0]), np.array([5.0]))


def with_a_dict(a: Array) -> float:
    return {0: a}[0][0]


def truncating(a: Ints) -> Ints:
    a += 0.5
    return a


def test_what_would_not_mean_the_same_is_refused_with_its_line(tmp_path):
    with pytest.raises(Untranslatable, match=r"\{0: a\}"):
        translate(with_a_dict, Declarations([with_a_dict]))
    line = inspect.getsourcelines(truncating)[1] + 1
    with pytest.raises(CompileError, match=rf"(?s)test_translation.py:{line}.*variable's type"):
        build([truncating], tmp_path)
