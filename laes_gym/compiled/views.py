"""Views: objects such as `link` and `self` in compiled code, whose attributes lie in the state.

A view is a pointer to one link of one run. Reading `link.age` compiles to a single load, so a loop
over views is as fast as one written by hand.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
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

from laes_gym.compiled import layout
from laes_gym.compiled.attributes import Attribute, Attributes, why_not_readable
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import DRAWS, SHARED_CALLS, nth_name

# Numba wraps an error in a long report. These marks let its sentence be found again.
OPENING_MARK = "<<laes "
CLOSING_MARK = " laes>>"
INT = ir.IntType(64)
_SHORT = ir.IntType(32)
_NUMBERS = {"float": types.float64, "int": types.int64, "bool": types.boolean}
_MEMBERS = {
    "cell": types.CPointer(types.float64),
    "own": types.CPointer(types.float64),
    "stride": types.int64,
    "table": types.CPointer(types.float64),
    "costs": types.CPointer(types.float64),
    "costs_stride": types.int64,
    "draw": types.uint64,
    "calls": types.CPointer(types.int64),
    "calls_apart": types.CPointer(types.int64),
    "slot": types.float64,
    "number": types.int64,
}


class ViewType(types.Type):  # type: ignore[misc]
    def __init__(self, label: str, identity: str, attributes: Attributes) -> None:
        self.label = label
        self.attributes = attributes
        super().__init__(f"{label}_{identity}")


@register_model(ViewType)
class _ViewModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, view: ViewType) -> None:
        super().__init__(manager, view, list(_MEMBERS.items()))


class ItemsType(types.Array):  # type: ignore[misc]
    """A state that is an array: one link's numbers in neighbouring rows."""

    def __init__(self, writable: bool) -> None:
        super().__init__(types.float64, 1, "A", readonly=not writable, name=f"items({writable})")

    @property
    def key(self) -> Any:
        return self.name


register_model(ItemsType)(models.ArrayModel)


def marked(sentence: str) -> str:
    return f"{OPENING_MARK}{sentence}{CLOSING_MARK}"


def _signature(context: Any, function: Any, *argument_types: Any) -> Any:
    return types.Dispatcher(function).get_call_type(context, argument_types, {})


def _call(context: Any, builder: Any, function: Any, kinds: Any, values: Any) -> Any:
    signature = _signature(context.typing_context, function, *kinds)
    return context.get_function(types.Dispatcher(function), signature)(builder, values)


@infer_getattr
class _AttributeTypes(AttributeTemplate):  # type: ignore[misc]
    key = ViewType

    def generic_resolve(self, view: ViewType, name: str) -> Any:
        if reason := why_not_readable(view.label, name, view.attributes):
            raise TypingError(marked(reason))
        attribute = view.attributes[name]
        if attribute.kind == "method":
            raise TypingError(marked(f"`{name}` is a method. Call it, as in `self.{name}(link)`."))
        if attribute.kind == "member":
            return _MEMBERS[attribute.source]
        if attribute.kind == "property":
            return _signature(self.context, attribute.source, view).return_type
        if attribute.kind in ("constant", "function"):
            try:
                return self.context.resolve_value_type(attribute.source)
            except ValueError:
                cause = f"`self.{name}` must hold numbers alone, in rows of one length."
                raise TypingError(marked(cause)) from None
        if attribute.size:
            return ItemsType(attribute.writable)
        return None if attribute.kind == "draw" else _NUMBERS[attribute.number]


def _tagged(builder: Any, access: Any, tag: str) -> Any:
    """Type-based alias analysis: LLVM takes accesses with different tags to be independent."""
    add = builder.module.add_metadata
    kind = add([tag, add(["laes"]), INT(0)])
    access.set_metadata("tbaa", add([kind, kind, INT(0)]))
    return access


def _pointer(builder: Any, fields: Any, row: Attribute) -> Any:
    first = fields.own if row.is_own else fields.cell
    return builder.gep(first, [builder.mul(fields.stride, INT(row.source))], inbounds=True)


def fields_of(context: Any, builder: Any, view: ViewType, value: Any = None) -> Any:
    return cgutils.create_struct_proxy(view)(context, builder, value)


def load(builder: Any, fields: Any, row: Attribute) -> Any:
    return _tagged(builder, builder.load(_pointer(builder, fields, row)), row.tag)


def store(builder: Any, fields: Any, row: Attribute, number: Any) -> None:
    _tagged(builder, builder.store(number, _pointer(builder, fields, row)), row.tag)


def _items(context: Any, builder: Any, fields: Any, attribute: Attribute) -> Any:
    from numba.np.arrayobj import populate_array  # Slow to import, and needed only to compile.

    array = context.make_array(ItemsType(attribute.writable))(context, builder)
    strides = [builder.mul(fields.stride, INT(8))]
    populate_array(
        array, _pointer(builder, fields, attribute), [INT(attribute.size)], strides, 8, None
    )
    return array._getvalue()


@lower_getattr_generic(ViewType)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, view: ViewType, value: Any, name: str) -> Any:
    attribute = view.attributes[name]
    fields = fields_of(context, builder, view, value)
    kind = attribute.kind
    source = attribute.source
    if kind == "member" and source == "costs":
        row = builder.fptosi(load(builder, fields, ROWS["cost_index"]), INT)
        return builder.gep(fields.costs, [builder.mul(row, fields.costs_stride)])
    if kind == "member":
        return getattr(fields, source)
    if kind == "property":
        return _call(context, builder, source, [view], [value])
    if kind in ("constant", "function"):
        typed = context.typing_context.resolve_value_type(source)
        constant = context.get_constant_generic(builder, typed, source)
        return impl_ret_borrowed(context, builder, typed, constant)
    if kind == "computed":
        operands = [
            load(builder, fields, part) if isinstance(part, Attribute) else ir.DoubleType()(part)
            for part in source[1:]
        ]
        return _call(context, builder, source[0], [types.float64] * len(operands), operands)
    if attribute.size:
        return _items(context, builder, fields, attribute)
    if kind == "scalar":
        loaded = _tagged(builder, builder.load(builder.gep(fields.table, [INT(source)])), "table")
    else:
        loaded = load(builder, fields, attribute)
    if attribute.options:
        picked = builder.fptosi(loaded, _SHORT)
        last = _SHORT(attribute.options - 1)
        is_valid = builder.icmp_unsigned("<", picked, last)
        return builder.zext(builder.select(is_valid, picked, last), INT)
    return context.cast(builder, loaded, types.float64, _NUMBERS[attribute.number])


@lower_setattr_generic(ViewType)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    view, value_type = signature.args
    number = context.cast(builder, values[1], value_type, types.float64)
    store(builder, fields_of(context, builder, view, values[0]), view.attributes[name], number)


def _add_draw(name: str, sample: Any) -> None:
    """Give views the method of that name, which counts its call and returns `sample` of it."""

    @intrinsic  # type: ignore[untyped-decorator]
    def next_name(typing_context: Any, view: ViewType) -> Any:
        is_shared, is_apart = view.attributes[name].source

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            fields = fields_of(context, builder, view, values[0])
            count = fields.calls_apart if is_apart else fields.calls
            calls = builder.load(count)
            builder.store(builder.add(calls, INT(1)), count)
            draw_name = [fields.draw, calls, fields.number if is_shared else INT(0)]
            kinds = [types.uint64, types.int64, types.int64]
            return _call(context, builder, nth_name, kinds, draw_name)

        return types.uint64(view), generate

    def plain(view):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return lambda view: sample(next_name(view))

    def with_shapes(view, a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return lambda view, a, b: sample(next_name(view), float(a), float(b))

    options = {"forceinline": True, "no_cfunc_wrapper": True}
    method = with_shapes if name == "random_beta" else plain
    overload_method(ViewType, name, jit_options=options)(method)


for _name, _sample in DRAWS.items():
    _add_draw(_name, _sample)


def _generator(view: ViewType, names: tuple[str, ...], of_totals: bool = False) -> Any:
    """Code that makes a view from the arguments with these names. The others are 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        by_name = dict(zip(names, values, strict=True))
        block = by_name["block"]
        lane = by_name["lane"]
        first_row, link, draw = (
            by_name.get(name, INT(0)) for name in ("first_row", "link", "draw")
        )

        def array(name: str) -> Any:
            index = Block._fields.index(name)
            kind = signature.args[0][index]
            value = builder.extract_value(block, index)
            return context.make_array(kind)(context, builder, value)

        state = array("state")
        costs = array("costs")
        _, links, lanes = cgutils.unpack_tuple(builder, state.shape)
        fields = fields_of(context, builder, view)
        fields.stride = lanes if of_totals else builder.mul(links, lanes)
        data = array("totals").data if of_totals else state.data
        fields.cell = builder.gep(
            data, [builder.add(builder.mul(link, lanes), lane)], inbounds=True
        )
        fields.own = builder.gep(
            fields.cell, [builder.mul(first_row, fields.stride)], inbounds=True
        )
        if "table" in by_name:
            table = context.make_array(signature.args[1])(context, builder, by_name["table"])
            fields.table = table.data
        fields.costs = costs.data
        fields.costs_stride = builder.extract_value(costs.shape, 1)
        key = _tagged(builder, builder.load(builder.gep(array("keys").data, [lane])), "keys")
        fields.draw = builder.add(key, draw)
        fields.calls = cgutils.alloca_once_value(builder, INT(0))
        fields.calls_apart = cgutils.alloca_once_value(builder, INT(SHARED_CALLS))
        slot = builder.extract_value(block, Block._fields.index("slot"))
        fields.slot = builder.sitofp(slot, ir.DoubleType())
        fields.number = link
        return fields._getvalue()

    return generate


def view_maker(label: str, identity: str, attributes: Attributes) -> Callable[..., Any]:
    """A function for kernels, of (block, table, first row, link, lane, draw), that gives a view.

    `identity` must differ wherever the attributes do. `draw` names the link's first random draw,
    less the run's key.
    """
    view = ViewType(label, identity, attributes)
    generate = _generator(view, ("block", "table", "first_row", "link", "lane", "draw"))

    @intrinsic  # type: ignore[untyped-decorator]
    def make(
        context: Any, block: Any, table: Any, row: Any, link: Any, lane: Any, draw: Any
    ) -> Any:
        return view(block, table, types.int64, types.int64, types.int64, types.uint64), generate

    return cast(Callable[..., Any], make)


ROWS = {
    name: Attribute("row", quantity.row, writable=True, tag=name)
    for name, quantity in layout.QUANTITIES.items()
    if quantity.form != layout.RATIO
}
_TOTALS = {
    name: Attribute("row", row, writable=True, tag=f"total {name}")
    for row, name in enumerate(layout.TOTALS)
}
_LINK = ViewType("link", "whole", ROWS | {"key": Attribute("member", "draw")})
_RUN = ViewType("run", "whole", _TOTALS)


@intrinsic  # type: ignore[untyped-decorator]
def link_view(context: Any, block: Any, link: Any, lane: Any) -> Any:
    """For the simulator's own stages: every quantity of `layout` by its name, and the run's key."""
    return _LINK(block, types.int64, types.int64), _generator(_LINK, ("block", "link", "lane"))


@intrinsic  # type: ignore[untyped-decorator]
def run_view(context: Any, block: Any, lane: Any) -> Any:
    """Every total of a run by its name."""
    return _RUN(block, types.int64), _generator(_RUN, ("block", "lane"), of_totals=True)
