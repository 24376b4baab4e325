"""From plain Python that handles one link to a kernel that handles every link of every run."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import linecache
import re
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic

from laes_gym.base.arrays import Floats
from laes_gym.base.bytecode import SUPER_PREFIX, with_super_as_globals
from laes_gym.base.errors import CompileError
from laes_gym.base.functions import is_ours
from laes_gym.base.snapshots import Snapshot
from laes_gym.compiled import attributes, python_semantics, views
from laes_gym.compiled.attributes import Attribute, Attributes, Effects, LinkLoop, ValidRange
from laes_gym.compiled.dispatch import Block, Kernel, address
from laes_gym.compiled.draws import MOST_SLOTS, counter, stream_offset
from laes_gym.compiled.guards import FLOAT, call_on_floats, stop_if
from laes_gym.compiled.kernels import inlined, require_compiler, stage, uncached
from laes_gym.compiled.views import INT, fields_of, load, store

# Each loop has a copy of `_loop` with its own values for these names.
_method: Any = None
_self_view = _link_view = _begin = _end = _check = _report = _purpose = _last_slot = _method


def _loop(table: Floats, block: Block) -> None:
    """The table ends with the first row of `self`, and the number of its stream of draws."""
    _, links, lanes = block.state.shape
    first_row = int(table[-2])
    stream = stream_offset(int(table[-1]))
    fault = 0
    if 0 <= block.slot <= _last_slot:
        for number in range(links):
            draw = counter(block.slot, number, _purpose) + stream
            for lane in range(lanes):
                self = _self_view(block, table, first_row, number, lane, draw)
                link = _link_view(block, table, first_row, number, lane, draw)
                if _begin(link):
                    fault = max(fault, _end(link, _method(self, link)))
            for lane in range(lanes):
                fault = max(fault, _check(_link_view(block, table, first_row, number, lane, draw)))
    _report(fault)


def _effects(loop: LinkLoop) -> dict[str, Any]:
    """`_begin` says whether to call. `_end` gives the number of a limit that was broken, or 0.

    So does `_check`. A method with arrays seldom vectorises, so its rows are checked afterwards.
    """
    effects = loop.effects
    kinds = numba.types
    has_arrays = any(attribute.size for attribute in loop.of_self.values())
    at_once = {
        number: limit
        for number, limit in enumerate(effects.limits, 1)
        if not (has_arrays and limit.row)
    }
    later = {
        number: limit for number, limit in enumerate(effects.limits, 1) if number not in at_once
    }

    @intrinsic  # type: ignore[untyped-decorator]
    def begin(typing_context: Any, view: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            fields = fields_of(context, builder, view, values[0])
            is_due = cgutils.true_bit
            for row in effects.cleared:
                store(builder, fields, row, FLOAT(0))
            for row in effects.only_if:
                is_set = builder.fcmp_ordered("!=", load(builder, fields, row), FLOAT(0))
                is_due = builder.and_(is_due, is_set)
            return is_due

        return kinds.boolean(view), generate

    @intrinsic  # type: ignore[untyped-decorator]
    def end(typing_context: Any, view: Any, result: Any) -> Any:
        if effects.result and not isinstance(result, kinds.Float | kinds.Integer | kinds.Boolean):
            raise TypingError(views.marked(attributes.NO_NUMBER))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            returned = effects.result and context.cast(builder, values[1], result, kinds.float64)
            fields = fields_of(context, builder, view, values[0])
            _keep_result(builder, fields, effects, returned)
            return _broken_limit(builder, fields, at_once, returned)

        return kinds.int64(view, result), generate

    @intrinsic  # type: ignore[untyped-decorator]
    def check(typing_context: Any, view: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _broken_limit(builder, fields_of(context, builder, view, values[0]), later, None)

        return kinds.int64(view), generate

    @intrinsic  # type: ignore[untyped-decorator]
    def report(typing_context: Any, fault: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            for number, limit in enumerate(effects.limits, 1):
                is_broken = builder.icmp_signed("==", values[0], INT(number))
                stop_if(context, builder, is_broken, f"{loop.label} {limit.message}")
            return context.get_dummy_value()

        return kinds.void(kinds.int64), generate

    return {"_begin": begin, "_end": end, "_check": check, "_report": report}


def _keep_result(builder: Any, fields: Any, effects: Effects, result: Any) -> None:
    kept = result
    if effects.masked_by:
        is_true = builder.fcmp_ordered("!=", result, FLOAT(0))
        kept = builder.select(is_true, load(builder, fields, effects.masked_by), FLOAT(0))
    if effects.result:
        store(builder, fields, effects.result, kept)


def _broken_limit(builder: Any, fields: Any, limits: dict[int, ValidRange], result: Any) -> Any:
    fault = INT(0)
    for number, limit in limits.items():
        value = load(builder, fields, limit.row) if limit.row else result
        nearest = call_on_floats(builder, "llvm.floor", value) if limit.is_whole else value
        is_good = builder.fcmp_ordered("==", value, nearest)
        for order, edge in ((">=", limit.low), ("<=", limit.high)):
            if np.isfinite(edge):
                is_good = builder.and_(is_good, builder.fcmp_ordered(order, value, FLOAT(edge)))
        fault = builder.select(is_good, fault, INT(number))
    return fault


_kernels: dict[str, Kernel] = {}


def _described(offered: Attributes) -> list[Any]:
    """Code and constants are left to the loop's `code_digest`."""

    def described(attribute: Attribute) -> Any:
        if attribute.kind == "computed":
            return attribute.source[0].__name__, attribute.source[1:]
        return (
            attribute if attribute.kind in ("row", "scalar", "member", "draw") else attribute.kind
        )

    return [
        (name, described(attribute))
        for name, attribute in offered.items()
        if attribute.kind not in _NOT_COMPILED
    ]


_NOT_COMPILED = ("unused", "refused")


def compile_loop(loop: LinkLoop) -> Kernel:
    """The loop's kernel, cached by all that it is made from. Only ours are cached on disk."""
    made_from = [loop.label, loop.code_digest, loop.purpose, loop.effects, loop.is_ours]
    text = repr([*made_from, _described(loop.of_self), _described(loop.link)])
    identity = hashlib.sha256(text.encode()).hexdigest()[:16]
    if identity not in _kernels:
        require_compiler()
        _kernels[identity] = _build(loop, identity)
    return _kernels[identity]


class _Compiling(Snapshot):
    """Copies functions as compiled ones, and lists as read-only arrays."""

    def __init__(self, loop: LinkLoop, identity: str) -> None:
        super().__init__(self._compiled)
        self._loop = loop
        self._identity = identity
        self.methods: dict[str, Any] = {}
        self._lists: set[str | int] = {
            name
            for name, attribute in (*loop.of_self.items(), *loop.link.items())
            if attribute.size or isinstance(attribute.source, list)
        }

    def _compiled(self, function: Any) -> Any:
        function.__qualname__ += f"_{self._identity}"
        if self._loop.is_ours:
            return inlined(function, no_cpython_wrapper=True)
        where = functools.partial(self._loop.where, function.__code__)
        context = python_semantics.Context(self.methods, self._lists, where)
        function.__globals__[python_semantics.CONTEXT] = context
        options = {"boundscheck": True, "pipeline_class": python_semantics.Compiler}
        return inlined(function, no_cpython_wrapper=True, **options)

    def _finish(self, function: types.FunctionType, twin: types.FunctionType) -> None:
        twin.__code__ = with_super_as_globals(twin.__code__)
        parents = vars(twin.__globals__["super"]) if "super" in twin.__globals__ else {}
        twin.__globals__.update({SUPER_PREFIX + name: member for name, member in parents.items()})

    def _data(self, value: Any) -> Any:
        if isinstance(value, list | range | np.ndarray):
            with contextlib.suppress(ValueError):  # Rows of several lengths.
                table = np.array(value)
                table.flags.writeable = False
                if table.dtype.kind in "OU":
                    return tuple(map(self, value))
                if isinstance(value, list):
                    self._lists.add(id(table))
                return table
        return value


def _build(loop: LinkLoop, identity: str) -> Kernel:
    copied = _Compiling(loop, identity)
    of_self = loop.own_copied(copied)
    copied.methods.update(
        {
            name: attribute.source
            for name, attribute in of_self.items()
            if attribute.kind == "method"
        }
    )
    scope = globals() | _effects(loop)
    scope |= {
        "_method": copied(loop.method),
        "_self_view": views.view_maker("self", identity, of_self),
        "_link_view": views.view_maker("link", identity, loop.link),
        "_purpose": loop.purpose,
        "_last_slot": 0 if loop.effects.first_slot_only else MOST_SLOTS + 1,
    }
    function = types.FunctionType(_loop.__code__, scope)
    function.__qualname__ = f"loop_{identity}"
    if loop.is_ours:
        return stage(function)
    kernel: Kernel = uncached(function, no_cpython_wrapper=True)
    try:
        address(kernel)
    except Exception as error:  # Numba's passes raise errors of every kind.
        raise CompileError(_explained(loop, copied, error)) from None
    return kernel


_NAMED = re.compile(r"(?:global name|Unknown attribute) '(?!shape')(\w+)'")
_CHANGES_TABLE = re.compile(
    r"'(append|pop|insert|extend|remove|clear)' of type (readonly|\w*Tuple)"
)


def _explained(loop: LinkLoop, copied: Snapshot, error: Exception) -> str:
    """The user's line and one or two sentences, in place of Numba's long report."""
    report = re.sub(r"\x1b\[\d*m", "", str(error))
    code = loop.method.__code__
    line = None
    places = re.finditer(r'File "(.+?)", line (\d+)| at (\S+) \((\d+)\)', report)
    for file, number in ((match[1] or match[3], int(match[2] or match[4])) for match in places):
        if holders := [
            function.__code__ for function in copied.functions if _holds(function, file, number)
        ]:
            code = holders[0]
            line = number
            break
    if marked := re.search(f"{views.OPENING_MARK}(.*?){views.CLOSING_MARK}", report, re.DOTALL):
        cause = marked[1].strip()
    elif _CHANGES_TABLE.search(report):
        cause = attributes.READ_ONLY_TABLE
    elif (named := _NAMED.search(report)) and named[1] == "breakpoint":
        cause = "a breakpoint needs Python. Make the env with debug=True."
    elif named and (holder := _object_named(named[1], copied)) is not None:
        cause = f"`{named[1]}` {attributes.holds_no_numbers(holder)}"
    elif generator := _first_generator(copied):
        code, line = generator
        cause = (
            "laes-gym cannot compile a generator. Make it a list, as in sum([2 * x for x in t])."
        )
    else:
        text = named[1] if named else line and linecache.getline(code.co_filename, line).strip()
        cause = (
            f"laes-gym cannot compile {f'`{text[:80]}`' if text else 'it'}. Use numbers, `math`, "
            "`min`, `max`, `if`, loops, lists of numbers and other plain functions. Or make the "
            "env with debug=True, which runs your classes as Python."
        )
    return f"{loop.where(code, line)}: {cause}"


def _first_generator(copied: Snapshot) -> tuple[types.CodeType, int] | None:
    """The code that holds a generator expression, and its line. Numba compiles none."""
    for function in copied.functions:
        for nested in function.__code__.co_consts:
            if isinstance(nested, types.CodeType) and nested.co_flags & inspect.CO_GENERATOR:
                return function.__code__, nested.co_firstlineno
    return None


def _object_named(name: str, copied: Snapshot) -> object:
    """The dict or the object that a function knows by that name, if it knows one."""
    for function in copied.functions:
        value = {**function.__globals__, **inspect.getclosurevars(function).nonlocals}.get(name)
        if not (value is None or callable(value) or inspect.ismodule(value)):
            is_object = isinstance(value, Mapping) or hasattr(value, "__dict__")
            return value if is_object or dataclasses.is_dataclass(value) else None
    return None


def _holds(function: types.FunctionType, file: str, line: int) -> bool:
    code = function.__code__
    is_here = Path(code.co_filename).name == Path(file).name and not is_ours(function)
    return is_here and line in {number for _, _, number in code.co_lines()}
