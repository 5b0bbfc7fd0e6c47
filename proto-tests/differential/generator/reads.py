"""Random reading clauses."""

from dataclasses import replace

from differential import operators
from differential.clauses import Clause, Item, Page, Projection, SortKey, Unwind
from differential.generator.expressions import Binding, Scope, named
from differential.generator.patterns import Patterns
from differential.syntax import Aggregate, Expression, Operation, Property, Variable
from differential.values import VALUES, Type, is_list

ALL_ROWS = 10_000
IN_EVERY_TABLE = ("id", "INT64"), ("i", "INT64")


def parameters(scope: Scope) -> Scope:
    return {name: binding for name, binding in scope.items() if name.startswith("$")}


def variables(scope: Scope, *kinds: str) -> list[str]:
    return [name for name in named(scope, *kinds) if not name.startswith("$")]


class Reads(Patterns):
    def reading(self, scope: Scope) -> list[Clause]:
        match self.random.choices(["match", "with", "unwind", "collect"], [50, 30, 12, 8])[0]:
            case "with":
                return [self.with_clause(scope)]
            case "unwind":
                return [self.unwind(scope)]
            case "collect" if named(scope, "node", "rel"):
                return self.collect_and_unwind(scope)
            case _:
                return [self.match(scope, self.chance(0.6), 1)]

    def unwind(self, scope: Scope) -> Unwind:
        items: Expression
        if (lists := named(scope, "nodes", "rels", "path")) and self.chance(0.7):
            items = Variable(name := self.random.choice(lists))
            binding = replace(scope[name], kind=scope[name].kind[:-1], is_undirected=False)
            if scope[name].kind == "path":
                items = self.path_elements(items)
                binding = Binding("rel", self.graph.rel_tables, IN_EVERY_TABLE)
                if items.operator is operators.NODES:
                    binding = Binding("node", self.graph.node_tables, IN_EVERY_TABLE)
        else:
            ty = self.random.choice(["INT64", "INT64", "INT64", "DOUBLE", "STRING"])
            binding, items = Binding(ty), self.expression(f"{ty}[]", scope, self.chance(0.6))
        scope[name := self.fresh("u")] = binding
        return Unwind(items, name)

    def collect_and_unwind(self, scope: Scope) -> list[Clause]:
        """The list stays in scope, so that later clauses have two routes to what it holds."""
        collected = self.random.choice(named(scope, "node", "rel"))
        kept = {name: scope[name] for name in named(scope, "node") if self.chance(0.3)}
        aggregate = Aggregate(operators.COLLECT, self.chance(0.4), Variable(collected))
        items = (*(Item(Variable(name), name) for name in kept), Item(aggregate, self.fresh("l")))
        kept[items[-1].alias] = replace(scope[collected], kind=f"{scope[collected].kind}s")
        self.narrow(scope, kept)
        return [Projection("WITH", False, items, None, None), self.unwind(scope)]

    def narrow(self, scope: Scope, kept: Scope) -> None:
        kept = kept | parameters(scope)
        scope.clear()
        scope.update(kept)

    def with_clause(self, scope: Scope) -> Projection:
        groups, distinct = self.chance(0.4), self.chance(0.2)
        kinds = ["node", "rel", "record", *VALUES]
        kinds += [] if groups or distinct else ["path", "nodes", "rels", "INT64[]"]
        kept = {name: scope[name] for name in variables(scope, *kinds) if self.chance(0.6)}
        items = [Item(Variable(name), name) for name in kept]
        for ty in self.random.choices(self.types, k=self.random.randint(not kept or groups, 2)):
            items.append(self.item(ty, scope, name := self.fresh("v"), groups))
            kept[name] = Binding(ty)
        self.narrow(scope, kept)
        page = self.page(kept, scope) if self.chance(0.3) else None
        where = self.test(scope) if self.chance(0.3) else None
        return Projection("WITH", distinct, tuple(items), page, where)

    def test(self, scope: Scope) -> Expression:
        if named(scope, "node") and self.chance(0.25):
            return self.subquery("BOOL", scope)
        return self.expression("BOOL", scope, 2)

    def passing_on(self, scope: Scope, in_order: bool) -> Projection:
        """A WITH of every variable. In order, it settles which row a write takes first."""
        kinds = {binding.kind for binding in scope.values()} - {"shortest", "cheapest"}
        kept = {name: scope[name] for name in variables(scope, *kinds)}
        items = [Item(Variable(name), name) for name in kept]
        self.narrow(scope, kept)
        page = self.page(kept, scope) if in_order else None
        if page and self.chance(0.7):
            page = replace(page, skip=0, limit=ALL_ROWS)
        one = Item(self.given(1, "INT64"), self.fresh("v"))
        return Projection("WITH", False, tuple(items or [one]), page, None)

    def page(self, projected: Scope, scope: Scope) -> Page | None:
        """Its keys mostly tell all rows apart. `scope` has what they may read."""
        keys: list[Expression] = []
        if named(scope, "node") and self.chance(0.4):
            keys.append(self.subquery(self.random.choice(["INT64", "INT64", "BOOL"]), scope))
        elif self.chance(0.3):
            keys.append(self.expression(self.random.choice(self.scalar_types), scope, 1))
        for name, binding in projected.items():
            if binding.kind in VALUES:
                keys.append(Variable(name))
            elif binding.kind in ("node", "rel"):
                keys += [Property(name, "id"), Operation(operators.LABEL, (Variable(name),))]
            elif binding.kind == "record":
                keys += [
                    Property(name, member) for member, ty in binding.members if not is_list(ty)
                ]
        order = tuple(SortKey(key, self.chance(0.4)) for key in keys)
        skip, limit = self.random.choice([0, 0, 0, 1, 3]), self.random.choice([1, 3, 10, 100])
        return Page(order, skip, limit) if keys else None

    def result(self, types: list[Type], scope: Scope, is_alone: bool) -> Projection:
        """A part of a UNION gives just these types, in no order."""
        groups, distinct = self.chance(0.35), self.chance(0.15)
        is_ordered = is_alone and self.chance(0.25)
        items, projected = [], {}
        for number, ty in enumerate(types):
            projected[alias := f"c{number}"] = Binding(ty)
            if groups or is_ordered:
                items.append(self.item(ty, scope, alias, groups))
            else:
                value = self.final_expression(ty, scope, self.random.choice([0, 0, 1, 2]))
                items.append(Item(value, alias))
        if is_alone and (elements := named(scope, "node", "rel")) and self.chance(0.2):
            name = self.random.choice(elements)
            projected[name] = scope[name]
            items.append(Item(Variable(name), name))
        readable = projected if groups or distinct else scope | projected
        page = self.page(projected, readable) if is_ordered else None
        return Projection("RETURN", distinct, tuple(items), page, None)

    def item(self, ty: Type, scope: Scope, alias: str, groups: bool) -> Item:
        if not groups or self.chance(0.3):
            return Item(self.expression(ty, scope, self.random.choice([0, 0, 1, 2])), alias)
        distinct = self.chance(0.3)
        if ty == "INT64" and self.chance(0.6):
            elements = named(scope, "node", "rel")
            if elements and self.chance(0.4):
                counted = Variable(self.random.choice(elements))
                return Item(Aggregate(operators.COUNT, distinct, counted), alias)
            return Item(Aggregate(operators.COUNT, False, None), alias)
        operator = self.random.choice(self.fitting(operators.AGGREGATES, ty))
        (operand_type,) = self.operand_types(operator, ty)
        operand = self.expression(operand_type, scope, self.random.choice([0, 0, 1]))
        return Item(Aggregate(operator, distinct, operand), alias)
