"""The one place that reads bytecode, which differs between versions of Python.

It gives *steps*, which do not. An instruction that is not listed here is refused, since it might
read or assign something unseen.
"""

import dis
import enum
import platform
from collections.abc import Collection, Iterator
from types import CodeType
from typing import NamedTuple

from laes_gym.base.errors import LaesError
from laes_gym.base.functions import place_in


class Operation(enum.Enum):
    LOAD_VARIABLE = "a local variable, or one of an enclosing function"
    LOAD_GLOBAL = "a global, or a built-in name"
    WRITE_GLOBAL = "or delete it"
    IMPORT = "a module"
    READ_ATTRIBUTE = "of what the step before gave"
    WRITE_ATTRIBUTE = "likewise"
    WRITE_ITEM = "an item or a slice"
    JUMP = "to `target`, always or on a condition"
    OTHER = "anything else"


class Step(NamedTuple):
    """With `is_target`, a jump may lead here, so the step before it need not have run."""

    operation: Operation
    name: str
    line: int | None
    offset: int
    target: int = 0
    is_target: bool = False


_OPERATIONS = {
    "LOAD_FAST": Operation.LOAD_VARIABLE,
    "LOAD_FAST_BORROW": Operation.LOAD_VARIABLE,
    "LOAD_FAST_CHECK": Operation.LOAD_VARIABLE,
    "LOAD_DEREF": Operation.LOAD_VARIABLE,
    "LOAD_GLOBAL": Operation.LOAD_GLOBAL,
    "STORE_GLOBAL": Operation.WRITE_GLOBAL,
    "DELETE_GLOBAL": Operation.WRITE_GLOBAL,
    "IMPORT_NAME": Operation.IMPORT,
    "LOAD_ATTR": Operation.READ_ATTRIBUTE,
    "LOAD_METHOD": Operation.READ_ATTRIBUTE,
    "STORE_ATTR": Operation.WRITE_ATTRIBUTE,
    "STORE_SUBSCR": Operation.WRITE_ITEM,
    "STORE_SLICE": Operation.WRITE_ITEM,
}
# From Python 3.13 on, one instruction may do two things, each with a name.
_PAIRS = {
    "LOAD_FAST_LOAD_FAST": (Operation.LOAD_VARIABLE, Operation.LOAD_VARIABLE),
    "LOAD_FAST_BORROW_LOAD_FAST_BORROW": (Operation.LOAD_VARIABLE, Operation.LOAD_VARIABLE),
    "STORE_FAST_LOAD_FAST": (Operation.OTHER, Operation.LOAD_VARIABLE),
}
# From Python 3.12 on, this calls `super` and reads an attribute of the result.
_SUPER_ATTRIBUTE = "LOAD_SUPER_ATTR"
# These may stand between an object and the reading of its attribute, as in `link.age += 1`.
_TRANSPARENT = {"CACHE", "COPY", "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PUSH_NULL"}
# All further instructions of Python 3.11 to 3.14.
_OTHER_NAMES = """
    ASYNC_GEN_WRAP BEFORE_ASYNC_WITH BEFORE_WITH BINARY_OP BINARY_SLICE BINARY_SUBSCR
    BUILD_CONST_KEY_MAP BUILD_INTERPOLATION BUILD_LIST BUILD_MAP BUILD_SET BUILD_SLICE
    BUILD_STRING BUILD_TEMPLATE BUILD_TUPLE CALL CALL_FUNCTION_EX CALL_INTRINSIC_1
    CALL_INTRINSIC_2 CALL_KW CHECK_EG_MATCH CHECK_EXC_MATCH CLEANUP_THROW COMPARE_OP CONTAINS_OP
    CONVERT_VALUE COPY_FREE_VARS DELETE_ATTR DELETE_DEREF DELETE_FAST DELETE_NAME
    DELETE_SUBSCR DICT_MERGE DICT_UPDATE END_ASYNC_FOR END_FOR END_SEND ENTER_EXECUTOR
    EXIT_INIT_CHECK FORMAT_SIMPLE FORMAT_VALUE FORMAT_WITH_SPEC FOR_ITER GET_AITER GET_ANEXT
    GET_AWAITABLE GET_ITER GET_LEN GET_YIELD_FROM_ITER IMPORT_FROM IMPORT_STAR
    INTERPRETER_EXIT IS_OP JUMP_BACKWARD JUMP_BACKWARD_NO_INTERRUPT JUMP_FORWARD
    JUMP_IF_FALSE_OR_POP JUMP_IF_TRUE_OR_POP KW_NAMES LIST_APPEND LIST_EXTEND LIST_TO_TUPLE
    LOAD_ASSERTION_ERROR LOAD_BUILD_CLASS LOAD_CLASSDEREF LOAD_CLOSURE LOAD_COMMON_CONSTANT
    LOAD_CONST LOAD_FAST_AND_CLEAR LOAD_FROM_DICT_OR_DEREF LOAD_FROM_DICT_OR_GLOBALS LOAD_LOCALS
    LOAD_NAME LOAD_SMALL_INT LOAD_SPECIAL MAKE_CELL MAKE_FUNCTION MAP_ADD MATCH_CLASS MATCH_KEYS
    MATCH_MAPPING MATCH_SEQUENCE POP_EXCEPT POP_ITER POP_JUMP_BACKWARD_IF_FALSE
    POP_JUMP_BACKWARD_IF_NONE POP_JUMP_BACKWARD_IF_NOT_NONE POP_JUMP_BACKWARD_IF_TRUE
    POP_JUMP_FORWARD_IF_FALSE POP_JUMP_FORWARD_IF_NONE POP_JUMP_FORWARD_IF_NOT_NONE
    POP_JUMP_FORWARD_IF_TRUE POP_JUMP_IF_FALSE POP_JUMP_IF_NONE POP_JUMP_IF_NOT_NONE
    POP_JUMP_IF_TRUE POP_TOP PRECALL PREP_RERAISE_STAR PRINT_EXPR PUSH_EXC_INFO RAISE_VARARGS
    RERAISE RESERVED RESUME RETURN_CONST RETURN_GENERATOR RETURN_VALUE SEND SETUP_ANNOTATIONS
    SET_ADD SET_FUNCTION_ATTRIBUTE SET_UPDATE STORE_DEREF STORE_FAST STORE_FAST_STORE_FAST
    STORE_NAME SWAP TO_BOOL UNARY_INVERT UNARY_NEGATIVE UNARY_NOT UNARY_POSITIVE
    UNPACK_EX UNPACK_SEQUENCE WITH_EXCEPT_START YIELD_VALUE
"""
_OTHERS = frozenset(_OTHER_NAMES.split())


def _operations(instruction: dis.Instruction, code: CodeType) -> list[tuple[Operation, str]]:
    """What the instruction does, in order, each with the name that it is done on."""
    opname = instruction.opname
    if opname in _OPERATIONS:
        return [(_OPERATIONS[opname], instruction.argval or "")]
    if opname in _PAIRS:
        return list(zip(_PAIRS[opname], instruction.argval, strict=True))
    if opname == _SUPER_ATTRIBUTE:
        return [(Operation.OTHER, ""), (Operation.READ_ATTRIBUTE, instruction.argval)]
    if opname in _TRANSPARENT:
        return []
    if opname in _OTHERS:
        return [(Operation.JUMP if instruction.opcode in dis.hasjrel else Operation.OTHER, "")]
    raise LaesError(
        f"laes-gym cannot read {code.co_name}, {place_in(code)}: it does not know the instruction "
        f"{opname} of Python {platform.python_version()}. Upgrade laes-gym, or use Python 3.11 to "
        "3.14."
    )


def own_steps(code: CodeType) -> list[Step]:
    """Those of the code, without those of the functions nested in it."""
    steps = []
    is_target = False
    for instruction in dis.get_instructions(code):
        is_target |= instruction.is_jump_target
        line = instruction.positions.lineno if instruction.positions else None
        for operation, name in _operations(instruction, code):
            target = instruction.argval if operation is Operation.JUMP else 0
            steps.append(Step(operation, name, line, instruction.offset, target, is_target))
            is_target = False
    return steps


def steps_of(code: CodeType) -> Iterator[Step]:
    """Those of the code, and then of the functions nested in it."""
    yield from own_steps(code)
    for nested in code.co_consts:
        if isinstance(nested, CodeType):
            yield from steps_of(nested)


def _names_of(operations: Collection[Operation], code: CodeType) -> list[str]:
    return sorted({step.name for step in steps_of(code) if step.operation in operations})


def globals_used(code: CodeType) -> list[str]:
    """The globals and built-in names that it or a nested function reads or assigns."""
    return _names_of([Operation.LOAD_GLOBAL, Operation.WRITE_GLOBAL], code)


def modules_imported(code: CodeType) -> list[str]:
    return _names_of([Operation.IMPORT], code)


def code_parts(code: CodeType) -> list[object]:
    """All that code does, for a digest: without the file and the lines at which it stands."""
    constants: list[object] = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constants.append(code_parts(constant))
        elif isinstance(constant, frozenset):
            constants.append(sorted(map(repr, constant)))
        else:
            constants.append(constant)
    return [code.co_code, code.co_names, code.co_varnames, code.co_freevars, constants]


SUPER_PREFIX = "super()."


def with_super_as_globals(code: CodeType) -> CodeType:
    """The code, in which `super().name` loads a global that has just that text as its name.

    Numba does not know `_SUPER_ATTRIBUTE`. The code keeps its length, and so its lines and jumps.
    """
    words = bytearray(code.co_code)
    names = list(code.co_names)
    instructions = list(dis.get_instructions(code))
    start = None
    for place, instruction in enumerate(instructions):
        if instruction.opname == "LOAD_GLOBAL" and instruction.argval == "super":
            start = place
        elif instruction.opname == _SUPER_ATTRIBUTE and start is not None and len(names) < 128:
            # In both instructions, the argument's lowest bit says that a call follows.
            is_called = (instruction.arg or 0) & 1
            words[instructions[start].offset + 1] = len(names) << 1 | is_called
            names.append(SUPER_PREFIX + instruction.argval)
            for offset in range(instructions[start + 1].offset, instructions[place + 1].offset, 2):
                words[offset : offset + 2] = dis.opmap["NOP"], 0
    return (
        code if words == code.co_code else code.replace(co_code=bytes(words), co_names=tuple(names))
    )
