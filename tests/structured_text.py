"""Runs a function block from blark's parse tree, as the strictest PLC would.

It converts no type by itself. It stops on a division by zero, an argument outside its domain, an index outside its
array, a write to an input or a constant, and a temporary variable that is read before it is written.
"""

import gc
import operator
import re
from functools import cache

import numpy as np

_TYPES = {"REAL": np.float32, "LREAL": np.float64, "DINT": int, "BOOL": bool}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "MOD": operator.mod}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, "=": operator.eq, "<>": operator.ne}
_LOGIC = {"AND": operator.and_, "OR": operator.or_}
_FUNCTIONS = {
    "MIN": min,
    "MAX": max,
    "LIMIT": lambda low, x, high: min(max(low, x), high),
    "SEL": lambda flag, otherwise, if_so: if_so if _of_type(flag, bool) else otherwise,
    "EXPT": np.power,
    "LN": np.log,
    "ASIN": np.arcsin,
    "ACOS": np.arccos,
    "ATAN": np.arctan,
    **{name.upper(): getattr(np, name) for name in ("abs", "sqrt", "exp", "sin", "cos", "tan")},
}
_PARAMETERS = {"SEL": ["G", "IN0", "IN1"], "LIMIT": ["MN", "IN", "MX"], "MIN": ["IN1", "IN2"], "MAX": ["IN1", "IN2"]}


@cache
def parsed(text):
    # The parser makes millions of objects, and collecting among them would take much of its time.
    gc.disable()
    try:
        return _parser().parse(text)
    finally:
        gc.enable()


@cache
def _parser():
    from blark.parse import new_parser

    return new_parser(start=["iec_source"])


def scl_as_plain(text):
    """Without the marks that only Siemens has, which blark does not know."""
    return re.sub(r'^(VERSION.*|BEGIN)$|["#]', "", text, flags=re.MULTILINE)


def _of_type(value, kind):
    assert type(value) is kind, f"{value!r} is no {kind.__name__}"
    return value


def _parts(tree):
    return [child for child in tree.children if child is not None]


def _word(tree):
    return next(tree.scan_values(lambda token: token is not None)).upper()


def _operated(symbol, left, right):
    _of_type(right, type(left))
    if symbol in _LOGIC:
        return _LOGIC[symbol](_of_type(left, bool), right)
    assert type(left) is not bool
    return bool(_COMPARISONS[symbol](left, right)) if symbol in _COMPARISONS else _ARITHMETIC[symbol](left, right)


class FunctionBlock:
    def __init__(self, text):
        (block,) = parsed(text).children
        _, name, *sections, body, _ = _parts(block)
        self._real = np.float64 if any(block.scan_values(lambda token: token == "LREAL")) else np.float32
        self._values, self._types, self._shapes = {}, {}, {}
        self.inputs, self._temporary, self._fixed = [], [], set()
        for section in sections:
            for declaration in section.find_pred(lambda tree: tree.data.endswith("_decl")):
                self._declare(section, *declaration.children)
        assert name.upper() not in self._types
        self._body = self._statement(body)

    def _declare(self, section, names, specification):
        name, initial = _word(names), specification.children[-1]
        assert name not in self._types and re.fullmatch(r"[A-Z][A-Z0-9]*(_[A-Z0-9]+)*", name), name
        kind = self._types[name] = _TYPES[next(specification.scan_values(_TYPES.__contains__))]
        ranges = [[self._expression(end)() for end in each.children] for each in specification.find_data("subrange")]
        assert all(low == 0 for low, _ in ranges)
        shape = self._shapes[name] = tuple(high + 1 for _, high in ranges)
        places = [(name, *indices) for indices in np.ndindex(shape)]
        if initial is None:
            values = [kind(0)] * len(places)
        else:
            # An initial value is one literal, so each holds one expression.
            entries = [each for each in initial.iter_subtrees_topdown() if each.data == "expression"]
            values = [_of_type(self._expression(each)(), kind) for each in entries]
        self._values.update(zip(places, values, strict=True))
        if section.data == "temp_var_decls":
            self._temporary += places
        elif section.data == "input_declarations":
            self.inputs.append(name.lower())
        if section.data == "input_declarations" or _word(section) == "CONSTANT":
            self._fixed.add(name)

    def __call__(self, **inputs):
        for name, value in inputs.items():
            assert name in self.inputs, name
            self._values[name.upper(),] = self._types[name.upper()](value)
        for place in self._temporary:
            self._values.pop(place, None)
        with np.errstate(divide="raise", invalid="raise"):
            self._body()

    def __getitem__(self, name):
        return self._values[name.upper(),]

    def _place(self, tree):
        name = _word(tree)
        shape = self._shapes[name]
        if tree.data == "variable_name":
            assert not shape
            return lambda: (name,)
        subscripts = [self._expression(each) for each in _parts(tree.children[1])]

        def place():
            indices = [_of_type(subscript(), int) for subscript in subscripts]
            assert all(0 <= index < size for index, size in zip(indices, shape, strict=True))
            return name, *indices

        return place

    def _expression(self, tree):
        parts = _parts(tree)
        match tree.data, parts:
            case "variable_name" | "multi_element_variable", _:
                place = self._place(tree)
                return lambda: self._values[place()]
            case "real_literal" | "integer" | "signed_integer" | "true" | "false", [token]:
                kinds = {"real_literal": self._real, "true": lambda _: True, "false": lambda _: False}
                value = kinds.get(tree.data, int)(str(token))
                return lambda: value
            case "unary_expression", [sign, operand]:
                inner = self._expression(operand)
                return {"-": lambda: -inner(), "NOT": lambda: not _of_type(inner(), bool)}[sign]
            case "function_call", [function, *arguments]:
                return self._call(_word(function), arguments)
            case _, [only]:
                return self._expression(only)
        first = self._expression(parts[0])
        others = [(str(sign), self._expression(each)) for sign, each in zip(parts[1::2], parts[2::2], strict=True)]

        def chained():
            value = first()
            for sign, operand in others:
                value = _operated(sign, value, operand())
            return value

        return chained

    def _call(self, name, arguments):
        if named := [_word(each) for each in arguments if len(each.children) == 2]:
            assert named == _PARAMETERS[name]
        operands = [self._expression(each.children[-1]) for each in arguments]

        def call():
            values = [operand() for operand in operands]
            assert len(set(map(type, values[1:] if name == "SEL" else values))) == 1
            return _FUNCTIONS[name](*values)

        return call

    def _statement(self, tree):
        if tree.data in ("statement_list", "else_clause"):
            statements = list(map(self._statement, _parts(tree)))
            return lambda: [statement() for statement in statements]
        return getattr(self, f"_{tree.data}")(*_parts(tree))

    def _assignment_statement(self, target, _, value):
        place, value, kind = self._place(target), self._expression(value), self._types[_word(target)]
        assert _word(target) not in self._fixed
        return lambda: self._values.update({place(): _of_type(value(), kind)})

    def _if_statement(self, flag, body, *clauses):
        branches = [(self._expression(flag), self._statement(body))]
        for clause in clauses:
            if clause.data == "else_clause":
                branches.append((lambda: True, self._statement(clause)))
            else:
                branches.append((self._expression(clause.children[0]), self._statement(clause.children[1])))
        return lambda: next((body() for flag, body in branches if _of_type(flag(), bool)), None)

    def _for_statement(self, counter, first, last, body):
        place, first, last, body = self._place(counter), *map(self._expression, (first, last)), self._statement(body)

        def loop():
            for self._values[place()] in range(first(), last() + 1):
                body()

        return loop

    def _while_statement(self, flag, body):
        flag, body = self._expression(flag), self._statement(body)

        def loop():
            while _of_type(flag(), bool):
                body()

        return loop


def replayed_on(block, files):
    """Its moves, and those of the vectors. It knows the pins only from the table on the wiring page."""
    rows = np.genfromtxt(files["ctl_vectors.csv"].splitlines(), delimiter=",", names=True)
    pins = re.findall(r"^\| `(\w+)`(?: \(output\))? \| (.*?) \|", files["ctl_wiring.md"], flags=re.MULTILINE)
    outputs = {pin: column for pin, column in pins if re.fullmatch(r"u\d+", column)}
    moves, before = [], dict.fromkeys(rows.dtype.names, np.nan)
    for row in rows:
        inputs = {"start": np.isfinite(row["start1"])}
        for pin, source in pins:
            if pin in block.inputs and pin != "start":
                columns = re.findall(r"[a-z]+\d+", source)
                values = [(before if column.startswith("applied") else row)[column] for column in columns]
                numbers = [value for value in values if np.isfinite(value)]
                is_flag = {"a number": bool(numbers), "`nan`": not numbers}
                # What is not to be read is given a wild value.
                inputs[pin] = is_flag.get(source.rpartition(" is ")[2], numbers[0] if numbers else -12345.0)
        block(**inputs)
        moves.append([block[pin] for pin in outputs])
        before = row
    return np.array(moves, float), np.column_stack([rows[column] for column in outputs.values()])
