"""Makes a query shorter for as long as it keeps showing a difference."""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

from differential.syntax import Operation, Query
from differential.values import Operator


def simpler(tree: Any) -> Iterator[Any]:
    """The tree with one thing left out."""
    if isinstance(tree, tuple):
        for at in range(len(tree)):
            yield tree[:at] + tree[at + 1 :]
        for at, item in enumerate(tree):
            yield from (tree[:at] + (less,) + tree[at + 1 :] for less in simpler(item))
    elif isinstance(tree, Operation):
        types = zip(tree.operands, tree.operator.operands, strict=False)
        yield from (operand for operand, ty in types if ty == tree.operator.result)
        for operands in simpler(tree.operands):
            if len(operands) == len(tree.operands):
                yield replace(tree, operands=operands)
    elif is_dataclass(tree) and not isinstance(tree, type | Operator):
        for field in fields(tree):
            value = getattr(tree, field.name)
            if value is True and field.type == "bool":
                yield replace(tree, **{field.name: False})
            elif value and str(field.type).endswith("| None") and field.name != "operand":
                yield replace(tree, **{field.name: None})
            for less in simpler(value):
                if less != () or field.name in ("labels", "steps"):
                    yield replace(tree, **{field.name: less})


def reduce(query: Query, still_differs: Callable[[Query], bool]) -> Query:
    """`still_differs` also has to refuse a query that uses a variable it has lost."""
    while shorter := next(filter(still_differs, simpler(query)), None):
        query = shorter
    return query
