"""Views: objects such as `link` and `self` in compiled code, whose attributes lie in the state.

A view is a pointer to one link of one run. Reading `link.age` compiles to a single load, so a loop
over views is as fast as one written by hand. This is the only place that extends Numba's types.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.errors import NumbaError, TypingError
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload_method,
    register_model,
)

from laes_gym.base import checks
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Block

# Numba wraps an error in a long report. These marks let its sentence be found again.
OPENING_MARK, CLOSING_MARK = "<<laes ", " laes>>"
_NUMBERS = {"float": types.float64, "int": types.int64, "bool": types.boolean}
_INT = ir.IntType(64)
_DRAW_STEP = 0xD1B54A32D192ED03  # An odd number: it separates the draws of one link in one slot.


class Attribute(NamedTuple):
    """Where an attribute of a view comes from.

    The `kind` is "row" (of the state), "scalar" (in the stage's table), "member" (of the view
    itself), "constant", "function", "method", "property" or "unused". `source` is its index,
    name or value.
    Rows with different `tag`s are promised never to overlap, which lets loops vectorise.
    """

    kind: str
    source: Any
    number: str = "float"
    writable: bool = False
    tag: str = ""


_MEMBERS = {
    "cell": types.CPointer(types.float64),
    "stride": types.int64,
    "table": types.CPointer(types.float64),
    "costs": types.CPointer(types.float64),
    "costs_stride": types.int64,
    "draw": types.uint64,
    "draws_made": types.CPointer(types.int64),
    "slot": types.float64,
    "number": types.int64,
}


class _ViewType(types.Type):  # type: ignore[misc]
    def __init__(self, label: str, identity: str, attributes: Mapping[str, Attribute]) -> None:
        self.label, self.attributes = label, attributes
        super().__init__(f"{label}_{identity}")


@register_model(_ViewType)
class _ViewModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, view: _ViewType) -> None:
        super().__init__(manager, view, list(_MEMBERS.items()))


def _marked(sentence: str) -> str:
    return f"{OPENING_MARK}{sentence}{CLOSING_MARK}"


def _call_type(context: Any, view: _ViewType, function: Any) -> Any:
    return types.Dispatcher(function).get_call_type(context, (view,), {})


@infer_getattr
class _AttributeTypes(AttributeTemplate):  # type: ignore[misc]
    key = _ViewType

    def generic_resolve(self, view: _ViewType, name: str) -> Any:
        if name not in view.attributes or view.attributes[name].kind == "unused":
            public = [it for it in view.attributes if not it.startswith("_")]
            fix = checks.suggestion(name, public) if public else ""
            if view.label == "self":
                fix = f"Declare it in the class, as in `{name} = laes_gym.State(0)`. {fix}"
            raise TypingError(_marked(f"`{view.label}` has no attribute {name!r} here. {fix}"))
        kind, source, number, _, _ = view.attributes[name]
        if kind == "member":
            return _MEMBERS.get(source, types.uint64)
        if kind == "property":
            return _call_type(self.context, view, source).return_type
        if kind in ("constant", "function"):
            return typeof(source)
        return None if kind == "method" else _NUMBERS[number]


def _tagged(builder: Any, access: Any, tag: str) -> Any:
    """Type-based alias analysis: LLVM takes accesses with different tags to be independent."""
    add = builder.module.add_metadata
    kind = add([tag, add(["laes"]), _INT(0)])
    access.set_metadata("tbaa", add([kind, kind, _INT(0)]))
    return access


def _row_pointer(builder: Any, fields: Any, row: int) -> Any:
    return builder.gep(fields.cell, [builder.mul(fields.stride, _INT(row))], inbounds=True)


def _member(builder: Any, fields: Any, name: str) -> Any:
    if name == "next_draw":
        made = builder.load(fields.draws_made)
        builder.store(builder.add(made, _INT(1)), fields.draws_made)
        return builder.add(fields.draw, builder.mul(made, _INT(_DRAW_STEP)))
    if name == "costs":
        index = builder.load(_row_pointer(builder, fields, layout.COST_INDEX))
        row = builder.fptosi(_tagged(builder, index, "cost_index"), _INT)
        return builder.gep(fields.costs, [builder.mul(row, fields.costs_stride)])
    return getattr(fields, name)


@lower_getattr_generic(_ViewType)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, view: _ViewType, value: Any, name: str) -> Any:
    kind, source, number, _, tag = view.attributes[name]
    fields = cgutils.create_struct_proxy(view)(context, builder, value)
    if kind == "member":
        return _member(builder, fields, source)
    if kind == "property":
        signature = _call_type(context.typing_context, view, source)
        return context.get_function(types.Dispatcher(source), signature)(builder, [value])
    if kind in ("constant", "function"):
        constant = context.get_constant_generic(builder, typeof(source), source)
        return impl_ret_borrowed(context, builder, typeof(source), constant)
    if kind == "scalar":
        loaded = _tagged(builder, builder.load(builder.gep(fields.table, [_INT(source)])), "table")
    else:
        loaded = _tagged(builder, builder.load(_row_pointer(builder, fields, source)), tag)
    return context.cast(builder, loaded, types.float64, _NUMBERS[number])


@lower_setattr_generic(_ViewType)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    view, given = signature.args
    attribute = view.attributes[name]
    if not attribute.writable:
        free = [f"{view.label}.{key}" for key, it in view.attributes.items() if it.writable]
        fix = f"It may assign {', '.join(free)}." if free else "Keep what changes in a State."
        raise NumbaError(_marked(f"`{view.label}.{name}` is read-only here. {fix}"))
    fields = cgutils.create_struct_proxy(view)(context, builder, values[0])
    number = context.cast(builder, values[1], given, types.float64)
    pointer = _row_pointer(builder, fields, attribute.source)
    _tagged(builder, builder.store(number, pointer), attribute.tag)


@functools.cache
def _register_method(name: str) -> None:
    @overload_method(_ViewType, name, jit_options={"forceinline": True, "no_cfunc_wrapper": True})
    def method(view, *arguments):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN002, ANN202
        function = view.attributes[name].source
        return lambda view, *arguments: function(view, *arguments)


def _generator(view: _ViewType, names: tuple[str, ...], of_totals: bool = False) -> Any:
    """Code that makes a view from the arguments with these names. The others are 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = dict(zip(names, values, strict=True))
        block, lane = given["block"], given["lane"]
        first_row, link, draw = (given.get(name, _INT(0)) for name in ("first_row", "link", "draw"))

        def array(name: str) -> Any:
            index = Block._fields.index(name)
            kind, value = signature.args[0][index], builder.extract_value(block, index)
            return context.make_array(kind)(context, builder, value)

        state, costs = array("state"), array("costs")
        _, links, lanes = cgutils.unpack_tuple(builder, state.shape)
        fields = cgutils.create_struct_proxy(view)(context, builder)
        fields.stride = lanes if of_totals else builder.mul(links, lanes)
        start = builder.add(builder.mul(first_row, fields.stride), builder.mul(link, lanes))
        data = array("totals").data if of_totals else state.data
        fields.cell = builder.gep(data, [builder.add(start, lane)], inbounds=True)
        if "table" in given:
            fields.table = context.make_array(signature.args[1])(
                context, builder, given["table"]
            ).data
        fields.costs, fields.costs_stride = costs.data, builder.extract_value(costs.shape, 1)
        key = _tagged(builder, builder.load(builder.gep(array("keys").data, [lane])), "keys")
        fields.draw = builder.add(key, draw)
        fields.draws_made = cgutils.alloca_once_value(builder, _INT(0))
        slot = builder.extract_value(block, Block._fields.index("slot"))
        fields.slot, fields.number = builder.sitofp(slot, ir.DoubleType()), link
        return fields._getvalue()

    return generate


def view_maker(
    label: str, identity: str, attributes: Mapping[str, Attribute]
) -> Callable[..., Any]:
    """A function for kernels, of (block, table, first row, link, lane, draw), that gives a view.

    `identity` must differ wherever the attributes do. `draw` names the link's first random draw,
    less the run's key.
    """
    view = _ViewType(label, identity, attributes)
    generate = _generator(view, ("block", "table", "first_row", "link", "lane", "draw"))
    for name, attribute in attributes.items():
        if attribute.kind == "method":
            _register_method(name)

    @intrinsic  # type: ignore[untyped-decorator]
    def make(
        context: Any, block: Any, table: Any, row: Any, link: Any, lane: Any, draw: Any
    ) -> Any:
        return view(block, table, types.int64, types.int64, types.int64, types.uint64), generate

    return cast(Callable[..., Any], make)


@intrinsic  # type: ignore[untyped-decorator]
def as_number(typing_context: Any, result: Any) -> Any:
    """What a user's method returned, as a float. A missing `return` must not count as False."""
    if not isinstance(result, types.Float | types.Integer | types.Boolean):
        raise TypingError(_marked(f"It must return a number on every path; it gives {result}."))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], result, types.float64)

    return types.float64(result), generate


_ROWS = {
    name: Attribute("row", it.row, writable=True, tag=name)
    for name, it in layout.QUANTITIES.items()
    if it.form != layout.RATIO
}
_TOTALS = {
    name: Attribute("row", row, writable=True, tag=f"total {name}")
    for row, name in enumerate(layout.TOTALS)
}
_LINK = _ViewType("link", "whole", _ROWS | {"key": Attribute("member", "draw")})
_RUN = _ViewType("run", "whole", _TOTALS)


@intrinsic  # type: ignore[untyped-decorator]
def link_view(context: Any, block: Any, link: Any, lane: Any) -> Any:
    """For the simulator's own stages: every quantity of `layout` by its name, and the run's key."""
    return _LINK(block, types.int64, types.int64), _generator(_LINK, ("block", "link", "lane"))


@intrinsic  # type: ignore[untyped-decorator]
def run_view(context: Any, block: Any, lane: Any) -> Any:
    """Every total of a run by its name."""
    return _RUN(block, types.int64), _generator(_RUN, ("block", "lane"), of_totals=True)
