"""Makes a statement and its graph smaller for as long as they keep showing a difference."""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any, get_args, get_type_hints

from differential.clauses import Statement
from differential.graph import Graph
from differential.parameters import Argument
from differential.syntax import Constant, Operation

MAY_BE_EMPTY = ("labels", "steps", "entries", "clauses")


def simpler(tree: Any) -> Iterator[Any]:
    """The tree with one thing left out."""
    if isinstance(tree, tuple):
        for at in range(len(tree)):
            yield tree[:at] + tree[at + 1 :]
        yield from with_a_simpler_item(tree)
    elif isinstance(tree, Operation):
        types = zip(tree.operands, tree.operator.operands, strict=False)
        yield from (operand for operand, ty in types if ty == tree.operator.result)
        yield from (replace(tree, operands=less) for less in with_a_simpler_item(tree.operands))
    elif isinstance(tree, Constant | Argument):
        if isinstance(tree.value, tuple):
            yield from (replace(tree, value=less) for less in simpler(tree.value) if less)
    elif isinstance(tree, Statement):
        yield from (replace(tree, parts=less) for less in simpler(tree.parts) if less)
        yield from (replace(tree, arguments=less) for less in with_a_simpler_item(tree.arguments))
    elif is_dataclass(tree) and not isinstance(tree, type):
        for field in fields(tree):
            value = getattr(tree, field.name)
            if field.name == "operator":
                continue
            if value is True:
                yield replace(tree, **{field.name: False})
            elif value and type(None) in get_args(get_type_hints(type(tree))[field.name]):
                yield replace(tree, **{field.name: None})
            for less in simpler(value):
                if less != () or field.name in MAY_BE_EMPTY:
                    yield replace(tree, **{field.name: less})


def with_a_simpler_item(items: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    for at, item in enumerate(items):
        yield from (items[:at] + (less,) + items[at + 1 :] for less in simpler(item))


def reduce_statement(statement: Statement, still_differs: Callable[[Statement], bool]) -> Statement:
    """`still_differs` also has to refuse a statement that uses a variable it has lost."""
    while shorter := next(filter(still_differs, simpler(statement)), None):
        statement = shorter
    return statement


def reduce_graph(graph: Graph, still_differs: Callable[[Graph], bool]) -> Graph:
    for kind in "nodes", "rels":
        for at in reversed(range(len(getattr(graph, kind)))):
            if still_differs(smaller := graph.copy(without=getattr(graph, kind)[at])):
                graph = smaller
    return graph
