"""Each use of Numba's internals. If one of these fails, a new Numba has changed what it names."""

import re
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

from helpers import ROOT
from laes_gym.compiled import dispatch, kernels, layout, views
from laes_gym.compiled.dispatch import Blocks, Pipeline, Stage, with_numbers
from laes_gym.compiled.kernels import borrowed, uncached
from laes_gym.compiled.views import Attribute, link_view, run_view


def run(function, *table):
    blocks = Blocks((2, layout.ROWS, 3, 4), 0, np.zeros(1))
    blocks.run(Pipeline([with_numbers(uncached(function), *table)]), 5)
    return blocks


def test_only_the_compiled_folder_uses_them():
    sources = [it for home in ("laes_gym", "agents") for it in (ROOT / home).rglob("*.py")]
    users = {
        it.parent.name
        for it in sources
        if re.search(r"^\s*(from|import) (numba|llvmlite)", it.read_text(), re.M)
    }
    assert users == {"compiled"}


def test_the_calling_convention_passes_arrays_and_numbers_by_address():
    def fill(table, block):
        block.state[0] = table[0] + block.slot + block.first_run

    assert run(fill, 10).state[:, 0, 0, 0].tolist() == [15, 19]


def test_the_calling_convention_passes_exceptions_back():
    def fail(table, block):
        raise KeyError("from a stage")

    with pytest.raises(KeyError, match="from a stage"):
        run(fail, 0)


def test_generic_getattr_and_setattr_reach_the_right_cell():
    def write(table, block):
        link = link_view(block, 2, 1)
        link.age = 3
        link.sent = link.age + 1
        run_view(block, 3).regret = link.sent

    blocks = run(write, 0)
    assert np.argwhere(blocks.state[0]).tolist() == [[layout.AGE, 2, 1], [layout.SENT, 2, 1]]
    assert blocks.totals[0, layout.TOTALS.index("regret")].tolist() == [0, 0, 0, 4]


def test_properties_and_scalars_of_a_view():
    attributes = {
        "rate": Attribute("scalar", 0, "int"),
        "twice": Attribute("property", kernels.inlined(lambda it: 2 * it.rate)),
    }
    make_view = views.view_maker("self", "test", attributes)

    def use(table, block):
        block.state[0] = make_view(block, table, 0, 0, 0, np.uint64(0)).twice

    assert run(use, 7).state[0, 0, 0, 0] == 14


def test_a_typing_error_keeps_its_marked_sentence():
    with pytest.raises(numba.TypingError, match=f"{views.OPENING_MARK}.*no attribute 'nothing'"):
        dispatch.address(uncached(lambda table, block: link_view(block, 0, 0).nothing))


def test_a_borrowed_array_has_no_meminfo_and_the_same_memory():
    @uncached
    def through(array):
        (own,) = borrowed((array,))
        own[0] = 1

    through(array := np.zeros(1))
    assert array[0] == 1


def test_compile_events_name_the_dispatcher_so_the_notice_comes_once(monkeypatch):
    told, listener = [], kernels._CompileNotice()
    monkeypatch.setattr(kernels, "notice", told.append)
    monkeypatch.setattr(kernels._CompileNotice, "is_given", False)
    with event.install_listener("numba:compile", listener):
        numba.njit(lambda: 0)()
        assert not listener.is_given
        uncached(lambda: 1)()
        count = len(told)
        uncached(lambda: 2)()
    assert listener.is_given and len(told) == count


def test_compile_gives_an_entry_point_for_fixed_types():
    assert kernels.for_types_of(uncached(lambda a: a + 1), 1.0)(2.0) == 3


def test_the_cache_has_short_names():
    from laes_gym.simulator.slot import add_up

    assert dispatch.address(Stage(add_up).kernel)
    index = Path(add_up._cache._cache_file._index_path)
    assert index.exists() and len(index.name) < 30
