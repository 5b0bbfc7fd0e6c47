"""Random writing clauses."""

from differential import operators
from differential.clauses import (
    Assignment,
    Create,
    Delete,
    Merge,
    Remove,
    Set,
    SetMap,
    SetProperty,
    Write,
)
from differential.generator.expressions import Binding, Scope, named
from differential.generator.reads import Reads
from differential.graph import PROPERTIES, Table
from differential.syntax import (
    Constant,
    Entry,
    Expression,
    NodePattern,
    Operation,
    PathPattern,
    Property,
    Step,
    Variable,
)
from differential.values import ALSO_STORED


def sure_properties(binding: Binding) -> list[str]:
    return [name for name in binding.columns if name in binding.tables[0].columns]


def settable(binding: Binding) -> list[str]:
    keys = {table.key for table in binding.tables}
    return [name for name in sure_properties(binding) if name not in keys]


class Writes(Reads):
    def writing(self, scope: Scope) -> Write:
        targets = named(scope, "node", "rel")
        kinds = ["create", "merge", "set", "remove", "delete"]
        kind = self.random.choices(kinds, [20, 30, 36, 3, 11] if targets else [2, 3, 0, 0, 0])[0]
        match kind:
            case "create" | "merge":
                self.allows_subqueries = False
                clause = (
                    Create(self.new_path(scope, False)) if kind == "create" else self.merge(scope)
                )
                self.allows_subqueries = True
                return clause
            case "remove":
                target = self.random.choice(targets)
                return Remove(target, self.random.choice(settable(scope[target])))
            case "delete" if deletable := [t for t in targets if not scope[t].is_undirected]:
                chosen = self.random.sample(deletable, min(len(deletable), 1 + self.chance(0.3)))
                has_rel = any(scope[name].kind == "rel" for name in chosen)
                return Delete(not has_rel and self.chance(0.7), tuple(chosen))
            case _:
                # The last of them have come by the longest route.
                return self.set(targets + targets[-1:] * 2, scope)

    def merge(self, scope: Scope) -> Merge:
        known = set(scope)
        pattern = self.new_path(scope, True)
        targets = [part.variable for part in pattern.parts]
        targets += [name for name in targets if name not in known] * 3
        on_create, on_match = (
            self.set(targets, scope) if self.chance(0.5) else None for _ in range(2)
        )
        return Merge(pattern, on_create, on_match)

    def new_path(self, scope: Scope, merges: bool) -> PathPattern:
        """Has at least one new node or rel, and only ends that its rels can connect."""
        outer = scope.copy()
        ends = [name for name in named(scope, "node") if len(scope[name].tables) == 1]
        ends = [name for name in ends if self.ways(scope[name].tables[0])]
        if ends and self.chance(0.65):
            start, length = NodePattern(self.random.choice(ends)), self.random.choice([1, 1, 1, 2])
        else:
            meant = [t for name in named(scope, "record") for t in scope[name].tables if t.key]
            table = self.random.choice(meant or self.graph.node_tables)
            start, length = self.made_node(table, scope, outer, merges), self.chance(0.2)
        steps = []
        (table,) = scope[start.variable].tables
        for _ in range(length if self.ways(table) else 0):
            near = table
            rel, forward, table = self.random.choice(self.ways(near))
            fitting = {far for way, ahead, far in self.ways(near) if (way, ahead) == (rel, forward)}
            known = [n for n in named(scope, "node") if {*scope[n].tables} <= fitting]
            # A node of several tables can only end the path.
            known = [n for n in known if scope[n].tables == [table] or length == 1]
            if known and self.chance(0.7):
                node = NodePattern(self.random.choice(known))
            else:
                node = self.made_node(table, scope, outer, merges)
            scope[name := self.fresh("e")] = Binding("rel", [rel])
            entries = self.made_entries(rel, outer, merges)
            steps.append(Step(name, (rel.name,), "->" if forward else "<-", None, entries, node))
        return PathPattern(None, start, tuple(steps))

    def made_node(self, table: Table, scope: Scope, outer: Scope, merges: bool) -> NodePattern:
        scope[name := self.fresh("n")] = Binding("node", [table])
        return NodePattern(name, (table.name,), self.made_entries(table, outer, merges))

    def made_entries(self, table: Table, scope: Scope, merges: bool) -> tuple[Entry, ...]:
        share = 0.4 if not merges else 0.03 if table.key in table.columns else 0.2
        names = [name for name in table.columns if name != table.key and self.chance(share)]
        entries = [Entry(name, self.stored_value(name, scope)) for name in names]
        if table.key in table.columns:
            entries.insert(0, Entry(table.key, self.key(table, scope, merges)))
        return tuple(entries)

    def key(self, table: Table, scope: Scope, merges: bool) -> Expression:
        """For CREATE, it is mostly new and differs from row to row."""
        if (members := self.members(table.key, scope)) and self.chance(0.9):
            return self.random.choice(members)
        if merges and self.chance(0.2):
            return self.given(self.known_value(table, table.key), PROPERTIES[table.key])
        key = self.expression("INT64", scope, merges and self.chance(0.3))
        if not merges or self.chance(0.4):
            key = Operation(operators.PLUS, (key, self.given(self.random.randint(9, 999), "INT64")))
        return Operation(operators.TEXT, (key,)) if table.key == "k" and self.chance(0.7) else key

    def members(self, name: str, scope: Scope) -> list[Property]:
        return [Property(r, name) for r in named(scope, "record") if name in scope[r].columns]

    def stored_value(self, name: str, scope: Scope) -> Expression:
        if (members := self.members(name, scope)) and self.chance(0.6):
            return self.random.choice(members)
        if self.chance(0.03):
            return Constant(None)
        ty = PROPERTIES[name]
        others = [other for other in ALSO_STORED.get(ty, []) if other in self.usable]
        if others and self.chance(0.3):
            ty = self.random.choice(others)
        if self.chance(0.2):
            return self.constant(ty)
        return self.final_expression(ty, scope, self.random.choice([0, 0, 1, 1, 2]))

    def set(self, targets: list[str], scope: Scope) -> Set:
        chosen = self.random.choices(targets, k=self.random.choice([1, 1, 1, 2, 3]))
        return Set(tuple(self.assignment(target, scope) for target in chosen))

    def assignment(self, target: str, scope: Scope) -> Assignment:
        sure, names = set(sure_properties(scope[target])), settable(scope[target])
        maps = [r for r in named(scope, "record") if scope[r].columns.keys() <= sure]
        if maps and self.chance(0.4):
            return SetMap(target, self.chance(0.3), Variable(self.random.choice(maps)))
        if self.chance(0.15):
            chosen = self.random.sample(names, min(len(names), self.random.randint(1, 3)))
            entries = tuple(Entry(name, self.stored_value(name, scope)) for name in chosen)
            return SetMap(target, self.chance(0.3), entries)
        if self.chance(0.2):
            # A counter shows whether each row sees what the rows before it wrote.
            step = self.expression("INT64", scope, 0) if self.chance(0.5) else Constant(1)
            more = Operation(operators.PLUS, (Property(target, "i"), step))
            return SetProperty(target, Entry("i", more))
        name = self.random.choice([*names, "i"])
        return SetProperty(target, Entry(name, self.stored_value(name, scope)))
