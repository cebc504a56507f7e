"""Find in the source the diagnostics whose advice proposes a call, an argument or a term."""

import ast
import re
from functools import cache
from pathlib import Path

import aftsem

PROPOSAL = re.compile(r"\w\(|\w=")
ADVISING = re.compile("advice|remedy")
# The position of the advice among the arguments of each function that makes a record.
MAKERS = {"note": 2, "warning": 2, "not_converged": 1, "judged": -1}


def _definitions(nodes):
    """By name, what is assigned to it or returned by it, with the function that returns it."""
    found = {}
    for node in nodes:
        if isinstance(node, ast.FunctionDef) and ADVISING.search(node.name):
            parts = [part for part in ast.walk(node) if isinstance(part, ast.Return)]
            found.setdefault(node.name, []).extend((part, node) for part in parts)
        elif isinstance(node, (ast.Assign, ast.AugAssign, ast.AnnAssign)) and node.value:
            for target in getattr(node, "targets", None) or [node.target]:
                for name in ast.walk(target):
                    if isinstance(name, ast.Name):
                        found.setdefault(name.id, []).append((node.value, None))
    return found


@cache
def _local_definitions(function):
    return _definitions(list(ast.walk(function))[1:])


def _texts(expression, function, shared, seen):
    """Every string that can reach the expression."""
    local = _local_definitions(function)
    for node in ast.walk(expression):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        name = getattr(node, "id", None) or getattr(node, "attr", "")
        is_shared = name.isupper() or ADVISING.search(name)
        for value, scope in local.get(name) or (shared.get(name, []) if is_shared else []):
            if value not in seen:
                seen.add(value)
                yield from _texts(value, scope or function, shared, seen)


def codes_with_proposals():
    sources = [path.read_text("utf-8") for path in Path(aftsem.__file__).parent.rglob("*.py")]
    trees = [ast.parse(source) for source in sources]
    top = [node for tree in trees for node in tree.body]
    top += [part for node in top if isinstance(node, ast.ClassDef) for part in node.body]
    shared, codes = _definitions(top), set()
    for function in (node for node in top if not isinstance(node, ast.ClassDef)):
        for call in (node for node in ast.walk(function) if isinstance(node, ast.Call)):
            if (maker := getattr(call.func, "id", "")) not in MAKERS:
                continue
            given = call.args[MAKERS[maker] :][:1]
            given += [keyword.value for keyword in call.keywords if keyword.arg == "advice"]
            if not given:
                continue
            # Advice that a caller passes in, and that of every check, counts as a proposal.
            source = getattr(given[0], "func", given[0])
            parameters = {node.arg for node in ast.walk(function) if isinstance(node, ast.arg)}
            is_passed_in = getattr(source, "id", "") in parameters
            texts = _texts(given[0], function, shared, set())
            if is_passed_in or maker == "judged" or any(map(PROPOSAL.search, texts)):
                code = ast.Constant("convergence") if maker == "not_converged" else call.args[0]
                codes.update(_texts(code, function, shared, set()))
    return codes
