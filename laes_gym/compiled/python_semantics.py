"""A compiler pass that makes a user's function mean what it means in Python.

It works on Numba's intermediate form, before types are known, so it needs no source text. It turns
calls of methods and of `super()` into calls of functions, and puts `guards` around the operations
whose rules differ.
"""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard, mk_unique_var
from numba.core.untyped_passes import InlineClosureLikes

from laes_gym.base.bytecode import SUPER_PREFIX
from laes_gym.compiled import guards, operations

CONTEXT = "__laes_context__"
"""The global under which a function holds its `Context`."""

_MAY_OVERFLOW = {
    operator.add: "+",
    operator.sub: "-",
    operator.mul: "*",
    operator.pow: "**",
    operator.lshift: "<<",
    operator.rshift: ">>",
}
_ON_BITS = (operator.lshift, operator.rshift, operator.and_, operator.or_, operator.xor)
_ON_LISTS = (operator.add, operator.mul, operator.eq, operator.ne)
_ROUNDINGS = (int, round, math.floor, math.ceil, math.trunc)


class Context(NamedTuple):
    """`methods` are those of the class, compiled. `where` names a line of the function.

    `lists` has what is a list in Python and an array here: attributes by name, and globals by `id`.
    """

    methods: Mapping[str, Any]
    lists: Collection[str | int]
    where: Callable[[int], str]


class _Rewriter:
    def __init__(self, function: Any) -> None:
        self._function = function
        self._context = function.func_id.func.__globals__[CONTEXT]
        self._body: list[Any] = []
        self._lists: set[str] = set()  # The variables that hold a list, or a part of one.
        self._has_powers = False  # Whole powers are floats, which are not exact beyond 2 ** 53.
        self._scope: Any = function.blocks[min(function.blocks)].scope
        self._loc: Any = function.loc

    @property
    def _where(self) -> str:
        return str(self._context.where(self._loc.line))

    def _variable(self) -> Any:
        return self._scope.define(mk_unique_var("$laes"), self._loc)

    def _emit(self, value: Any, target: Any = None) -> Any:
        target = target or self._variable()
        self._body.append(ir.Assign(value, target, self._loc))
        return target

    def _global(self, value: Any) -> Any:
        return self._emit(ir.Global("laes", value, self._loc))

    def _call_of(self, operation: Any, first: Any, second: Any) -> Any:
        return ir.Expr.call(self._global(operation), [first, second], (), self._loc)

    def _apply(self, operation: Any, first: Any, second: Any = None, target: Any = None) -> Any:
        return self._emit(self._call_of(operation, first, second or first), target)

    def _source(self, variable: Any) -> Any:
        return guard(get_definition, self._function, variable)

    def _value(self, variable: Any) -> Any:
        """What a constant, a global or a module's attribute stands for; else None."""
        source = self._source(variable)
        if isinstance(source, ir.Const | ir.Global | ir.FreeVar):
            return source.value
        is_attribute = getattr(source, "op", "") == "getattr"
        return getattr(self._value(source.value), source.attr, None) if is_attribute else None

    def _called(self, variable: Any) -> Any:
        source = self._source(variable)
        return self._value(source.func) if getattr(source, "op", "") == "call" else None

    def _method(self, expression: Any) -> tuple[Any, Any] | None:
        """For `self.name` or `super().name`, where that is a method: its function, and `self`."""
        if isinstance(expression, ir.Global) and expression.name.startswith(SUPER_PREFIX):
            return (expression.value, self._self) if callable(expression.value) else None
        if getattr(expression, "op", "") != "getattr":
            return None
        if self._is_super(self._called(expression.value)):
            member = getattr(self._parents, expression.attr)
            return (member, self._self) if callable(member) else None
        source = self._source(expression.value)
        is_self = isinstance(source, ir.Arg) and not self._is_link(source)
        method = self._context.methods.get(expression.attr) if is_self else None
        return method and (method, expression.value)

    @property
    def _self(self) -> Any:
        return self._scope.get_exact(self._function.arg_names[0])

    @property
    def _parents(self) -> Any:
        return self._function.func_id.func.__globals__.get("super")

    def _is_super(self, function: object) -> bool:
        return function is not None and function is self._parents

    def _is_link(self, source: Any) -> bool:
        is_method = "." in self._function.func_id.func_qualname.rpartition("<locals>.")[2]
        return isinstance(source, ir.Arg) and source.index > 0 and is_method

    def _are_counts(self, dividend: Any, divisor: Any) -> bool:
        """Whether both are known to be whole and small, as in `link.age // 5`."""
        is_count = getattr(dividend, "op", "") == "getattr" and dividend.attr in ("age", "slot")
        is_small = type(divisor) is int and 0 < divisor < operations.LARGEST_COUNT
        return is_count and is_small and self._is_link(self._source(dividend.value))

    def _is_list(self, value: Any) -> bool:
        if isinstance(value, ir.Global | ir.FreeVar):
            return id(value.value) in self._context.lists
        if getattr(value, "op", "") == "getattr":
            return value.attr in self._context.lists
        whole = value.value if getattr(value, "op", "").endswith("getitem") else value
        return isinstance(whole, ir.Var) and whole.name in self._lists

    def _check_lists(self, function: Any, first: Any, second: Any) -> None:
        for operand, other in ((first, second), (second, first)):
            if self._is_list(operand) and (function is operator.mul or self._is_list(other)):
                self._apply(guards.no_list_arithmetic(function is operator.mul), operand, other)

    def _call(self, call: Any) -> Any:
        function = self._value(call.func)
        if self._is_super(function):
            # Numba has no super(). What is read through it was looked up beforehand.
            return ir.Const(None, self._loc)
        if method := self._method(self._source(call.func)):
            # A view has no methods, so `self.name(...)` becomes `name(self, ...)`.
            call.func = self._global(method[0])
            call.args = [method[1], *call.args]
        elif function is range or function is slice:
            # States are floats, and Numba would cut off a fraction where Python raises.
            call.args = [self._apply(guards.whole(self._where), argument) for argument in call.args]
        elif function is bool and call.args:
            # A list is true if it has items. It is an array here, whose truth is another.
            self._check_lists(bool, call.args[0], call.args[0])
        elif function is pow and len(call.args) == 2:
            # pow(a, b) has the differences of a ** b.
            return self._arithmetic(ir.Expr.binop(operator.pow, *call.args, self._loc))
        elif len(call.args) == 1 and any(function is rounding for rounding in _ROUNDINGS):
            # Python's whole numbers have no limit, and Numba's wrap around at 64 bits.
            self._apply(guards.no_overflow(self._where, "int"), call.args[0])
        elif len(call.args) == 1 and any(
            function is builtin for builtin in (sum, min, max, enumerate)
        ):
            # Numba cannot go through a tuple that mixes ints and floats.
            call.args = [self._apply(guards.as_table, call.args[0])]
        return call

    def _arithmetic(self, expression: Any) -> Any:
        function = expression.immutable_fn if expression.op == "inplace_binop" else expression.fn
        if function in _ON_LISTS:
            # +, * and == join, repeat and compare lists, but work item by item on arrays.
            self._check_lists(function, expression.lhs, expression.rhs)
        exponent = self._source(expression.rhs)
        stays_whole = isinstance(exponent, ir.Const) and type(exponent.value) is int
        if function is operator.pow and not (stays_whole and exponent.value >= 0):
            # In Python 2 ** -1 is 0.5, and in Numba 0. So such a power is taken in floats.
            pair = (expression.lhs, expression.rhs)
            self._has_powers = True
            expression.lhs, expression.rhs = (
                self._apply(guards.as_float_beside, *operands) for operands in (pair, pair[::-1])
            )
            return expression
        if function is operator.mod and self._has_powers:
            # The remainder of such a float is wrong once it is too large to be exact.
            self._apply(guards.no_overflow(self._where, "%"), expression.lhs)
        if function in (operator.floordiv, operator.mod) and expression.op == "binop":
            # No difference: Numba's own code for these is slow, and this vectorises.
            of_counts = self._are_counts(self._source(expression.lhs), self._value(expression.rhs))
            return self._call_of(
                operations.division(function, of_counts), expression.lhs, expression.rhs
            )
        if function in _ON_BITS:
            # A state holds a whole number as a float, on which Numba has no bit operations.
            expression.lhs, expression.rhs = (
                self._apply(guards.whole(self._where), operand)
                for operand in (expression.lhs, expression.rhs)
            )
        if function in _MAY_OVERFLOW and not any(
            type(self._value(operand)) is float for operand in (expression.lhs, expression.rhs)
        ):
            # Whole numbers would wrap around silently at 64 bits.
            self._apply(
                guards.no_overflow(self._where, _MAY_OVERFLOW[function]),
                expression.lhs,
                expression.rhs,
            )
        elif function in (operator.is_, operator.is_not):
            # For numbers, Python compares identity here, which compiled code does not have.
            self._apply(guards.no_identity, expression.lhs, expression.rhs)
        return expression

    def _index(self, table: Any, index: Any) -> Any:
        """An index may be a whole float. Python checks its range, and Numba does not always."""
        source = self._source(index)
        if getattr(source, "op", "") == "build_tuple":
            checked = (guards.index(self._where, axis) for axis in range(len(source.items)))
            items = [self._apply(*pair, table) for pair in zip(checked, source.items, strict=True)]
            return self._emit(ir.Expr.build_tuple(items, self._loc))
        in_range = self._apply(guards.index(self._where, 0), index, table)
        return index if isinstance(source, ir.Const) and type(source.value) is int else in_range

    def _expression(self, expression: Any) -> Any:
        if self._method(expression):
            # A bound method is no value in Numba. `_call` replaces each call of it.
            return ir.Const(None, self._loc)
        if expression.op == "getattr" and self._is_super(self._called(expression.value)):
            # A constant that is read through super().
            return ir.Global("laes", getattr(self._parents, expression.attr), self._loc)
        if expression.op == "call":
            return self._call(expression)
        if expression.op in ("binop", "inplace_binop"):
            return self._arithmetic(expression)
        if expression.op == "getitem" and self._called(expression.index) is slice:
            # A slice of a list is a copy, and that of an array is a view.
            expression.value = self._apply(guards.detached, expression.value)
        elif expression.op == "getitem":
            # Numba takes no float as an index, and a tuple of mixed types only by a constant.
            index = self._index(expression.value, expression.index)
            if index is not expression.index:
                table = self._apply(guards.as_table, expression.value)
                return self._call_of(operations.item, table, index)
        elif expression.op == "getiter":
            # Nor can it loop over one.
            expression.value = self._apply(guards.as_table, expression.value)
        return expression

    def _maybe_unbound(self, graph: Any) -> set[str]:
        """The variables that some path reads before it assigns them."""
        blocks = self._function.blocks
        uses = compute_use_defs(self._function.blocks)
        unbound = {label: set[str]() for label in blocks}
        unbound[min(blocks)] = {
            name for names in uses.usemap.values() for name in names if name[0] != "$"
        }
        waiting = [min(blocks)]
        while waiting:
            left = unbound[label := waiting.pop()] - uses.defmap[label]
            for following, _ in graph.successors(label):
                if not left <= unbound[following]:
                    unbound[following] |= left
                    waiting.append(following)
        return {name for label in blocks for name in unbound[label] & uses.usemap[label]}

    def run(self) -> None:
        blocks = self._function.blocks
        graph = compute_cfg_from_blocks(blocks)
        is_bound = {name: self._variable() for name in sorted(self._maybe_unbound(graph))}
        turns = self._variable()
        loops = graph.loops()
        for label, block in blocks.items():
            self._body = []
            self._loc = block.body[0].loc
            if label == min(blocks):
                for variable, start in [(turns, 0), *((flag, False) for flag in is_bound.values())]:
                    self._emit(ir.Const(start, self._loc), variable)
            if label in loops:
                # Ctrl-C cannot stop compiled code, so a loop that never ends must stop itself.
                self._apply(guards.counted_turn(self._where), turns, target=turns)
            for statement in block.body:
                self._statement(statement, is_bound)
            block.body = self._body
        self._function._definitions = build_definitions(blocks)

    def _statement(self, statement: Any, is_bound: Mapping[str, Any]) -> None:
        self._loc = statement.loc
        is_assignment = isinstance(statement, ir.Assign)
        read = statement.list_vars()
        if is_assignment:
            read.remove(statement.target)
        if is_assignment and self._is_list(statement.value):
            self._lists.add(statement.target.name)
        for variable in (candidate for candidate in read if candidate.name in is_bound):
            # Python raises for a variable that was never assigned, and Numba reads 0.
            name = variable.unversioned_name
            self._apply(guards.assigned_before(self._where, name), is_bound[variable.name])
        if is_assignment and isinstance(statement.value, ir.Expr):
            statement = ir.Assign(
                self._expression(statement.value), statement.target, statement.loc
            )
        elif isinstance(statement, ir.SetAttr):
            # Numba would assign to any attribute of a view, also one that a method may only read.
            self._apply(guards.writable(statement.attr), statement.value, statement.target)
        elif isinstance(statement, ir.SetItem):
            # Numba's list would round a number to the type of its first items.
            statement.value = self._apply(
                guards.assigned(self._where), statement.value, statement.target
            )
            statement.index = self._index(statement.target, statement.index)
        self._body.append(statement)
        if is_assignment and statement.target.name in is_bound:
            self._emit(ir.Const(True, self._loc), is_bound[statement.target.name])


@register_pass(mutates_CFG=False, analysis_only=False)
class _PythonRules(FunctionPass):  # type: ignore[misc]
    _name = "laes_python_semantics"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        _Rewriter(state.func_ir).run()
        state.typingctx.refresh()  # The guards are new to it.
        return True


class Compiler(CompilerBase):  # type: ignore[misc]
    """Numba's own pipeline, with the pass."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_PythonRules, InlineClosureLikes)
        pipeline.finalize()
        return [pipeline]
