"""Follow a MATPOWER case file statement by statement, to find its tables.

A statement is worked out, or shown to be unable to change the data in use, or refused.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from ....base import NESTING_LIMIT, Array
from . import values
from .expressions import NAME, Expression, LimitError, Workspace
from .matrices import COLUMNS, DC_LINE_SWITCH, FIELDS, INDEX_FUNCTIONS, USED_COLUMNS, CaseTables
from .statements import QUOTED, ScriptError, Statement, count_lines, statements

_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]*+")
_TARGET = re.compile(rf"({NAME})\s*+(.*)", re.DOTALL)
_EQUALS = re.compile(r"""[\[\](){}]|'[^'\n]*+'|"[^"\n]*+"|[=~!<>]=|=""")
_INDIRECT = re.compile(r"\b(?:eval|evalc|evalin|assignin|feval|run)\s*+\(")
# Of these extensions, only DC lines enter a power flow.
_TOGGLE = re.compile(
    r"""\s*+toggle_(dcline|iflims|reserves|softlims)\s*+\(\s*+(\w++)\s*+,\s*+['"]((?i:on|off))['"]"""
    r"\s*+\)\s*+"
)
_HARMLESS = ("disp", "display", "fprintf", "printf", "warning", "clc", "format", "close")
_BRANCHING = ("if", "elseif", "else", "end", "endif", "endfunction")
_BLOCKS = ("for", "parfor", "while", "switch", "try")
_BLOCK_ENDS = ("endfor", "endwhile", "endswitch", "end_try_catch")


@dataclass
class _CaseScript(Workspace):
    """The state of the walk. `blocks` has, for each open ``if``: line, running, has run."""

    prefix: str = "mpc."
    started: bool = False
    blocks: list[tuple[int, bool, bool]] = field(default_factory=list)
    row_lines: dict[str, list[int]] = field(default_factory=dict)
    others: dict[str, None] = field(default_factory=dict)
    bus_names: list[str] = field(default_factory=list)

    @property
    def running(self) -> bool:
        return all(running for _, running, _ in self.blocks)

    def field_of(self, name: str) -> str:
        """Return the field of the case that a dotted name is part of, or an empty string."""
        return name[len(self.prefix) :].split(".")[0] if name.startswith(self.prefix) else ""


def case_tables(source: str) -> CaseTables:
    """Return the tables that a case file defines, after its conversions. Raises `ScriptError`."""
    script = _CaseScript()
    for statement in statements(source):
        script.spend(0, statement.line)
        if not _follow(script, statement):
            break
        script.started = True
    else:
        if script.blocks:
            raise ScriptError(script.blocks[-1][0], "this block has no end; is the file cut short?")
    found = {name: script.variables.get(script.prefix + name) for name in FIELDS}
    tables = {name: value for name, value in found.items() if isinstance(value, np.ndarray)}
    return CaseTables(tables, script.row_lines, tuple(script.others), script.bus_names)


def _follow(script: _CaseScript, statement: Statement) -> bool:
    """Take one statement; return False where the case's function ends."""
    first = _WORD.match(statement.text)
    word = first[0] if first else ""
    rest = statement.text[len(word) :]
    if word == "function":
        if script.started:
            return False
        outputs = _WORD.findall(rest.partition("=")[0]) if "=" in rest else ["mpc"]
        script.prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
    elif word in _BRANCHING or word in _BLOCK_ENDS:
        return _branch(script, word, Statement(statement.line, rest.strip()))
    elif not script.running:
        if word in _BLOCKS:
            _open_block(script, statement.line, running=False)
    elif word == "return":
        return False
    elif word in _BLOCKS:
        raise ScriptError(statement.line, f"a {word} block could change the data")
    elif (equals := _assignment_sign(statement.text)) is not None:
        line = statement.line + count_lines(statement.text, 0, equals)
        value = Statement(line, statement.text[equals + 1 :])
        _assign(script, statement.text[:equals].strip(), value)
    elif word == "define_constants":
        for constants in INDEX_FUNCTIONS.values():
            script.variables |= {k: values.scalar(v) for k, v in constants.items()}
    elif word in ("clear", "clearvars") and not script.variables:
        pass
    elif _INDIRECT.search(rest) or not (
        word in _HARMLESS or statement.text in (*script.variables, script.prefix[:-1])
    ):
        raise ScriptError(statement.line, f"{statement.text[:60]!r} could change the data")
    return True


def _open_block(script: _CaseScript, line: int, running: bool) -> None:
    if len(script.blocks) >= NESTING_LIMIT:
        raise LimitError(line, f"blocks nest deeper than the limit of {NESTING_LIMIT}")
    script.blocks.append((line, running, running or not script.running))


def _branch(script: _CaseScript, word: str, rest: Statement) -> bool:
    def holds() -> bool:
        value = Expression(rest.text, rest.line, script).value()
        if np.isnan(value).any():
            raise ScriptError(rest.line, "the condition is not a number")
        return bool(value.size and value.all())

    if word == "if":
        _open_block(script, rest.line, script.running and holds())
        return True
    if not script.blocks:
        if word.startswith("else") or rest.text:
            raise ScriptError(rest.line, f"this {word} belongs to no if")
        return False
    line, _, has_run = script.blocks.pop()
    if word.startswith("else"):
        running = not has_run and (word == "else" or holds())
        script.blocks.append((line, running, has_run or running))
    if word != "elseif" and rest.text:
        raise ScriptError(rest.line, f"put what follows {word} on a line of its own")
    return True


def _assignment_sign(text: str) -> int | None:
    depth = 0
    for found in _EQUALS.finditer(text):
        if found[0] == "=" and not depth:
            return found.start()
        depth += (found[0] in "([{") - (found[0] in ")]}")
    return None


def _assign(script: _CaseScript, target: str, value: Statement) -> None:
    variables, line = script.variables, value.line
    if target.startswith("["):
        _assign_several(script, target, value)
        return
    if not (parts := _TARGET.fullmatch(target)):
        raise ScriptError(line, f"cannot assign to {target[:60]!r}")
    name, index = parts[1], parts[2]
    case_field = script.field_of(name)
    if "'" in value.text and _INDIRECT.search(value.text) and value.text.lstrip()[0] not in "{'":
        raise ScriptError(line, "code that is run from a string could change the data")
    if name + "." == script.prefix:
        _assign_case(script, index, value)
    elif name == script.prefix + "bus_name":
        _assign_names(script, index, value)
        variables[name] = ScriptError(line, "bus_name holds text, not numbers")
    elif not index and re.fullmatch(r"\s*idx_dcline(?:\(\s*\))?\s*", value.text):
        variables |= {f"{name}.{k}": values.scalar(v) for k, v in COLUMNS["dcline"].items()}
    elif case_field in FIELDS:
        if name != script.prefix + case_field:
            raise ScriptError(line, f"{case_field} must be a matrix, not a structure")
        _assign_table(script, case_field, index, value)
    else:
        script.others[case_field] = None
        try:
            variables[name] = _updated(script, name, index, value)[0]
        except LimitError:
            raise
        except ScriptError as error:  # It matters only if a table comes to depend on it.
            variables[name] = error
        _forget_fields(script, name, line)


def _assign_case(script: _CaseScript, index: str, value: Statement) -> None:
    """Take ``mpc = struct()`` and ``mpc = toggle_dcline(mpc, 'on')``."""
    name, variables = script.prefix[:-1], script.variables
    if not index and (toggle := _TOGGLE.fullmatch(value.text)) and toggle[2] == name:
        if toggle[1] == "dcline":
            variables[script.prefix + DC_LINE_SWITCH] = values.scalar(toggle[3].lower() == "on")
    elif not index and re.fullmatch(r"\s*(?:struct(?:\(\s*\))?|\[\s*\])\s*", value.text):
        _forget_fields(script, name, value.line)
        script.bus_names = []
    else:
        raise ScriptError(value.line, f"this replaces {name} as a whole, with code that is not run")


def _assign_names(script: _CaseScript, index: str, value: Statement) -> None:
    """Take a list of names, or one name by its number. Any other form leaves them unknown."""
    names = [text[1:-1].replace(text[0] * 2, text[0]) for text in QUOTED.findall(value.text)]
    frame = re.sub(r"[\s,;]", "", QUOTED.sub("", value.text))
    number = re.fullmatch(r"\{\s*([0-9]{1,9})\s*(?:,\s*1\s*)?\}", index)
    at = int(number[1]) - 1 if number else -1
    if not index and frame in ("{}", "{}'", "[]"):
        script.bus_names = names
    elif len(names) == 1 and not frame and 0 <= at <= len(script.bus_names):
        script.bus_names[at : at + 1] = names
    else:
        script.bus_names = []


def _forget_fields(script: _CaseScript, name: str, line: int) -> None:
    """Drop what is known of the fields of a structure that has just been replaced."""
    script.spend(len(script.variables) * 10, line)
    for inner in [known for known in script.variables if known.startswith(name + ".")]:
        del script.variables[inner]


def _updated(
    script: _CaseScript, name: str, index: str, value: Statement
) -> tuple[Array, list[int]]:
    """Return the new value of a variable, and the lines of its rows if it is written out."""
    expression = Expression(value.text, value.line, script)
    new = expression.value()
    if not index:
        return new, expression.row_lines
    old = script.variables.get(name, np.empty((0, 0)))
    if isinstance(old, ScriptError):
        raise ScriptError(old.line, old.reason)
    return Expression(index, value.line, script).assigned(old, new)[0], []


def _assign_table(script: _CaseScript, table: str, index: str, value: Statement) -> None:
    name = script.prefix + table
    variables = script.variables
    old = variables.get(name)
    try:
        new, lines = _updated(script, name, index, value)
    except LimitError:
        raise
    except ScriptError as error:
        if not (index and isinstance(old, np.ndarray)):
            raise
        # A value that cannot be worked out does no harm in a column that is never read.
        try:
            target = Expression(index, value.line, script)
            new, columns = target.assigned(old, values.scalar(np.nan))
        except ScriptError:
            raise error from None
        used = list(USED_COLUMNS[table].values()) if table in USED_COLUMNS else columns
        if new.shape != old.shape or np.isin(columns, used).any():
            raise
        lines = []
    variables[name] = new
    if not (index and isinstance(old, np.ndarray) and len(old) == len(new)):
        script.row_lines[table] = lines if len(lines) == len(new) else []


def _assign_several(script: _CaseScript, target: str, value: Statement) -> None:
    """Take ``[PQ, PV, ...] = idx_bus``. The outputs of any other function are unknown."""
    names = re.findall(rf"{NAME}|~", target)
    function = re.sub(r"\(\s*\)$", "", value.text.strip())
    outputs = list(INDEX_FUNCTIONS.get(function, {}).values())
    unknown = ScriptError(value.line, f"{function[:60]!r} is code that is not run")
    if _INDIRECT.search(function):
        raise unknown
    for at, name in enumerate(names):
        if name + "." == script.prefix or script.field_of(name) in FIELDS:
            raise unknown
        known = at < len(outputs)
        script.variables[name] = values.scalar(outputs[at]) if known else unknown
        _forget_fields(script, name, value.line)
