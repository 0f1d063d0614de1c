"""The codes that the source can emit, found by reading it. A code that cannot be traced to its text is an error."""

import ast
from dataclasses import dataclass
from pathlib import Path

from decision_engines.trial.decision import CONCLUSION_CODES

ROOT = Path(__file__).parents[2]
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
# Their `code` is something else: a conclusion's, a cell's number format, or OAuth's.
_OTHER_CODES = {"Conclusion", "Endings", "Outcome", "shown", "_sections", "prepare_token_request"}
# What is put together as the program runs, and an expression for it in the module named.
_TRACED = {
    "f'held_for_{hold.held_for}'": ("decision_engines/conduct/reasons.py", "['held_for_review', 'held_for_sentinel']"),
    "status.name.lower()": ("service/api/problems.py", "['not_found', 'method_not_allowed']"),
    "page.doubts": ("service/intake/formats/xlsx.py", "[_CONDITIONAL_STRIKE, _MANUAL]"),
    "self.doubts.items()": ("service/intake/formats/odm.py", "_DOUBTS.items()"),
    "BY_STOPPING_RULE": ("decision_engines/trial/closures.py", "'closed_by_stopping_rule'"),
    "UNWRITTEN": ("service/conduct/sync_state.py", "'write_back_failed'"),
    **dict.fromkeys(
        ("find_records_in_doubt(state).items()", "patients.find_records_in_doubt(state).items()"),
        ("decision_engines/conduct/cautions/patients.py", "_MESSAGES.items()"),
    ),
}


@dataclass(frozen=True)
class Emitted:
    code: str
    path: str
    by: str
    """The function or class that is given it."""

    @property
    def is_error(self):
        return self.by.endswith("Error") or self.by in ("problem", "Problem", "unreadable")


def emitted():
    paths = [path for package in ("decision_engines", "service") for path in (ROOT / package).rglob("*.py")]
    return codes_in({path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8") for path in paths})


def codes_in(sources):
    modules = {path: ast.parse(text) for path, text in sources.items()}
    places, found = _places(modules.values()), set()
    for path, module in modules.items():
        for scope in module.body:
            for member in scope.body if isinstance(scope, ast.ClassDef) else [scope]:
                owner = getattr(scope, "name", "")
                for by, expression in _uses(member, owner, places):
                    found |= {Emitted(code, path, by) for code in _Tracer(modules, path, member).values(expression)}
    return found


def _places(modules):
    """For each function or class that takes a `code`, its place among the arguments."""
    nodes = [node for module in modules for node in ast.walk(module)]
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    places = {
        node.name: _place(node)
        for node in nodes
        if isinstance(node, _DEFINITIONS) and node.name != "__init__" and _place(node) is not None
    }
    own = {
        each.name: _place(member)
        for each in classes
        for member in each.body
        if getattr(member, "name", "") == "__init__"
    }
    bases = {each.name: ast.unparse(each.bases[0]) for each in classes if each.bases}
    for each in classes:
        name = each.name
        while name not in own and name in bases and bases[name] != name:
            name = bases[name]
        places[each.name] = own.get(name)
    return {name: place for name, place in places.items() if place is not None} | {
        f"super of {name}": places.get(base) for name, base in bases.items()
    }


def _place(function):
    names = [each.arg for each in function.args.args if each.arg != "self"]
    return names.index("code") if "code" in names else None


def _uses(scope, owner, places):
    """Each expression that is given as a code, with the name of what takes it."""
    for node in ast.walk(scope):
        if isinstance(node, _DEFINITIONS):
            defaults = zip(reversed(node.args.args), reversed(node.args.defaults), strict=False)
            by = owner if node.name == "__init__" else node.name
            yield from ((by, value) for name, value in defaults if name.arg == "code" and by.endswith("Error"))
        if not isinstance(node, ast.Call):
            continue
        by = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        by, place = (owner, places.get(f"super of {owner}")) if by == "__init__" else (by, places.get(by))
        if by in _OTHER_CODES:
            continue
        if place is not None:
            yield from ((by, each) for each in node.args[place : place + 1])
        for keyword in node.keywords:
            if keyword.arg == "code":
                yield by, keyword.value
            elif keyword.arg == "update" and isinstance(keyword.value, ast.Dict):  # of model_copy
                pairs = zip(keyword.value.keys, keyword.value.values, strict=True)
                yield from ((by, value) for key, value in pairs if getattr(key, "value", None) == "code")


@dataclass
class _Tracer:
    modules: dict
    path: str
    scope: ast.AST

    def values(self, node):
        """The codes that an expression can give. In a tuple, the code comes first."""
        if (text := ast.unparse(node)) in _TRACED:
            path, expression = _TRACED[text]
            return _Tracer(self.modules, path, self.modules[path]).values(ast.parse(expression, mode="eval").body)
        match node:
            case ast.Constant(str(code)):
                return {code}
            case ast.Attribute(attr="code") | ast.Subscript(slice=ast.Constant("code")):
                return set()  # it is passed on, and is counted where it was made
            case ast.Subscript(ast.Name("CONCLUSION_CODES")):
                return set(CONCLUSION_CODES)
            case ast.IfExp(_, one, other):
                return self._of([one, other])
            case ast.List(items) | ast.Tuple([ast.Tuple(), *_] as items):
                return self._of(items)
            case ast.Tuple([first, *_]):
                return self.values(first)
            case ast.Subscript(ast.Dict() as table):
                return self._of(table.values)
            case ast.Subscript(ast.Name(name)):
                return self._of(value for table in self._bound(name) for value in table.values)
            case ast.Call(ast.Attribute(ast.Name(name), "items")):
                stored = [each.slice for each in ast.walk(self.scope) if _is_stored_in(name, each)]
                return self._of([*stored, *(key for table in self._bound(name) for key in table.keys)])
            case ast.Call(ast.Attribute(ast.Name("self"), name)):
                methods = [each for each in ast.walk(self.modules[self.path]) if getattr(each, "name", "") == name]
                return self._of(each.value for one in methods for each in ast.walk(one) if isinstance(each, ast.Return))
            case ast.Name("code") if "code" in [each.arg for each in ast.walk(self.scope) if isinstance(each, ast.arg)]:
                return set()  # the callers are read
            case ast.Name(name) if self._bound(name):
                return self._of(self._bound(name))
        raise AssertionError(f"{self.path}:{node.lineno}: cannot tell which codes {text} gives. Add it to _TRACED.")

    def _of(self, nodes):
        return {code for node in nodes for code in self.values(node)}

    def _bound(self, name):
        """What the name is given in this function, or else at the top of the module."""
        for nodes in (ast.walk(self.scope), self.modules[self.path].body):
            if found := [value for node in nodes for value in _given_to(name, node)]:
                return found
        return []


def _is_stored_in(name, node):
    return isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == name


def _given_to(name, node):
    match node:
        case ast.Assign([target], value) | ast.AnnAssign(target, _, value):
            pass
        case ast.For(target, value) | ast.comprehension(target, value):
            pass
        case _:
            return
    names = [ast.unparse(each) for each in getattr(target, "elts", [target])]
    if name == names[0]:
        yield value
    elif name in names:
        yield value.elts[names.index(name)]
