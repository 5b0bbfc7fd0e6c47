"""Random expressions of a given type, and parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from random import Random
from typing import Any

from differential import operators
from differential.graph import PROPERTIES, Graph, Table
from differential.operators import Operator
from differential.parameters import JSON_TYPES, POSTGRES_TYPES, Argument, Form
from differential.syntax import (
    Constant,
    Expression,
    Operation,
    Properties,
    Property,
    Subquery,
    Variable,
)
from differential.values import Shape, Type, is_list, random_value

BASIC_TYPES = ["INT64", "INT64", "STRING", "BOOL", "DOUBLE"]


@dataclass(frozen=True)
class Binding:
    """What a variable is: of a type, or a `node`, a `rel`, collected `nodes` or `rels`, a `record`
    or a `path`. Of a `shortest` path only the length is certain, and of a `cheapest` the cost."""

    kind: str
    # Those that a node or rel may be in, of which its pattern was made for the first.
    # Of a record, the one whose properties it has.
    tables: list[Table] = field(default_factory=list)
    # Of a record, or the only properties that a node or rel from a path is sure to carry.
    members: Shape = ()
    # Of a rel, which then cannot be deleted.
    is_undirected: bool = False

    @property
    def columns(self) -> dict[str, Type]:
        if self.kind in ("node", "rel") and not self.members:
            return {name: ty for table in self.tables for name, ty in table.columns.items()}
        return dict(self.members) if self.kind in ("node", "rel", "record") else {}


Scope = dict[str, Binding]


def named(scope: Scope, *kinds: str) -> list[str]:
    return [name for name, binding in scope.items() if binding.kind in kinds]


class Expressions(ABC):
    def __init__(self, random: Random, graph: Graph) -> None:
        self.random = random
        self.graph = graph
        tables = graph.node_tables + graph.rel_tables
        own = sorted({ty for table in tables for ty in table.columns.values()})
        self.types = [*BASIC_TYPES, *BASIC_TYPES, "INT64[]", *own]
        self.scalar_types = [ty for ty in self.types if not is_list(ty)]
        self.usable = {*self.types, "DOUBLE[]", "DATE_TEXT", "T"}
        self.pools: dict[tuple[int, Type], list[Operator]] = {}
        # Of the statement that is being made.
        self.names_used = 0
        self.arguments: list[Argument] = []
        self.parameter_share = 0.0
        self.allows_subqueries = True

    @abstractmethod
    def subquery(self, ty: Type, scope: Scope) -> Subquery: ...

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def fresh(self, prefix: str) -> str:
        self.names_used += 1
        return f"{prefix}{self.names_used}"

    def fitting(self, pool: list[Operator], ty: Type) -> list[Operator]:
        """Those that give the type, from types that the graph has."""
        if (id(pool), ty) not in self.pools:
            results = [ty] if is_list(ty) else [ty, "T"]
            self.pools[id(pool), ty] = [
                o for o in pool if o.result in results and {*o.operands} <= {*self.usable, ty}
            ]
        return self.pools[id(pool), ty]

    def operand_types(self, operator: Operator, result: Type) -> list[Type]:
        generic = result if operator.result == "T" else self.random.choice(self.scalar_types)
        return [generic if operand == "T" else operand for operand in operator.operands]

    def expression(self, ty: Type, scope: Scope, depth: int) -> Expression:
        if depth <= 0 or ty == "DATE_TEXT":
            leaves = self.leaves(ty, scope)
            return self.random.choice(leaves) if leaves else self.constant(ty)
        nodes = named(scope, "node")
        if nodes and ty in ("BOOL", "INT64") and self.allows_subqueries and self.chance(0.15):
            subquery = self.subquery(ty, scope)
            is_negated = ty == "BOOL" and self.chance(0.4)
            return Operation(operators.NOT, (subquery,)) if is_negated else subquery
        if nodes and ty == "BOOL" and self.chance(0.1):
            operator = self.random.choice([operators.EQUAL, operators.UNEQUAL, operators.IS_NULL])
            return Operation(
                operator, tuple(Variable(self.random.choice(nodes)) for _ in operator.operands)
            )
        mixed = self.chance(0.35) and self.fitting(operators.MIXED_OPERATORS, ty)
        return self.operation(mixed or self.fitting(operators.OPERATORS, ty), ty, scope, depth)

    def operation(self, pool: list[Operator], ty: Type, scope: Scope, depth: int) -> Operation:
        operator = self.random.choice(pool)
        operands = [
            self.constant(operand)
            if position and self.chance(0.35)
            else self.expression(operand, scope, depth - 1)
            for position, operand in enumerate(self.operand_types(operator, ty))
        ]
        return Operation(operator, tuple(operands))

    def final_expression(self, ty: Type, scope: Scope, depth: int) -> Expression:
        """One that is stored or returned, and so may be one that fails."""
        fallible = self.chance(0.1) and self.fitting(operators.FALLIBLE_OPERATORS, ty)
        if fallible:
            return self.operation(fallible, ty, scope, 1)
        return self.expression(ty, scope, depth)

    def leaves(self, ty: Type, scope: Scope) -> list[Expression]:
        leaves: list[Expression] = [Variable(name) for name in named(scope, ty) * 2]
        for name, binding in scope.items():
            own = [Property(name, c) for c, its_type in binding.columns.items() if its_type == ty]
            leaves += own * (3 if binding.kind == "record" else 1)
            variable = Variable(name)
            match binding.kind, ty:
                case "node" | "rel", "STRING":
                    leaves.append(Operation(operators.LABEL, (variable,)))
                case "path", "INT64":
                    leaves.append(Operation(operators.LENGTH, (variable,)))
                    leaves.append(Operation(operators.SIZE, (self.path_elements(variable),)))
                case "shortest", "INT64":
                    leaves.append(Operation(operators.LENGTH, (variable,)))
                case "cheapest", "DOUBLE":
                    leaves.append(Operation(operators.COST, (variable,)))
                case "nodes" | "rels", "INT64":
                    leaves.append(Operation(operators.SIZE, (variable,)))
                case "nodes" | "rels", "INT64[]":
                    column = self.random.choice(["id", "i"])
                    leaves.append(Properties(variable, column, self.chance(0.5), "list_sort"))
                case "path", "INT64[]":
                    column, elements = self.random.choice(["id", "i"]), self.path_elements(variable)
                    leaves.append(Properties(elements, column, self.chance(0.3), ""))
        return leaves

    def path_elements(self, path: Variable) -> Operation:
        return Operation(self.random.choice([operators.NODES, operators.RELS]), (path,))

    def some_value(self, ty: Type) -> Any:
        if ty == "INT64" and self.graph.nodes and self.chance(0.3):
            return self.random.choice(self.graph.nodes).values["id"] or 0
        return random_value(self.random, ty, awkward_share=0.08)

    def known_value(self, table: Table, name: str) -> Any:
        """One that some node or rel has, if any has one."""
        values = [e.values[name] for e in self.graph.elements() if e.table is table]
        known = [value for value in values if value is not None]
        return self.random.choice(known) if known else self.some_value(PROPERTIES[name])

    def constant(self, ty: Type) -> Expression:
        return self.given(self.some_value(ty), ty)

    def given(self, value: Any, ty: Type) -> Expression:
        """The value as a literal or a parameter."""
        if not self.chance(self.parameter_share):
            return Constant(value, ty)
        # JSON cannot say what the items of an empty list are.
        if ty in JSON_TYPES and value != () and self.chance(0.4 if is_list(ty) else 0.1):
            return self.parameter(value, ty, self.random.choice(["json", "jsonb"]))
        if ty.removesuffix("[]") not in POSTGRES_TYPES:
            return Constant(value, ty)
        is_narrow = ty == "INT64" and self.chance(0.3)
        return self.parameter(value, ty, "narrow" if is_narrow else "typed")

    def parameter(self, value: Any, ty: Type | Shape, form: Form) -> Variable:
        self.arguments.append(Argument(value, ty, form))
        return Variable(f"${len(self.arguments)}")
