"""Random records for one table, as an application sends them to write in batches."""

from typing import Any

from differential.clauses import Unwind
from differential.generator.expressions import Binding, Expressions, Scope
from differential.graph import PROPERTIES, Table
from differential.parameters import JSON_TYPES, Form
from differential.syntax import Constant
from differential.values import ALSO_STORED, Record, Shape, Type

JSON_FORMS: list[Form] = ["json", "jsonb", "untyped"]


class Batches(Expressions):
    def batch(self, scope: Scope) -> Unwind:
        is_json = self.chance(0.8)
        binding = self.record_binding(is_json)
        records = self.records(binding, self.random.choice([1, 2, 3, 5, 8]), is_json)
        scope[name := self.fresh("r")] = binding
        if not is_json:
            return Unwind(Constant(records, binding.members), name)
        form = self.random.choice(JSON_FORMS)
        return Unwind(self.parameter(records, binding.members, form), name)

    def add_record_parameter(self, scope: Scope) -> None:
        binding = self.record_binding(True)
        (record,) = self.records(binding, 1, True)
        scope[self.parameter(record, binding.members, self.random.choice(JSON_FORMS)).name] = (
            binding
        )

    def record_binding(self, is_json: bool) -> Binding:
        table = self.random.choice(self.graph.node_tables * 2 + self.graph.rel_tables)
        names = [name for name in table.columns if self.chance(0.9 if name == table.key else 0.5)]
        shape: Shape = tuple((name, self.member_type(name, is_json)) for name in names or ["i"])
        return Binding("record", [table], shape)

    def member_type(self, name: str, is_json: bool) -> Type:
        ty = PROPERTIES[name]
        if is_json and ty in ("DATE", "TIMESTAMP"):
            return "DATE_TEXT"
        others = [other for other in ALSO_STORED.get(ty, []) if other in JSON_TYPES]
        if (is_json and ty not in JSON_TYPES) or (others and name != "id" and self.chance(0.15)):
            return self.random.choice(others)
        return ty

    def records(self, binding: Binding, count: int, is_json: bool) -> tuple[Record, ...]:
        records = [Record() for _ in range(count)]
        for name, ty in binding.members:
            values = self.column(binding.tables[0], name, ty, count)
            leaves_out = is_json and self.chance(0.5)
            for record, value in zip(records, values, strict=True):
                if value is not None or not leaves_out:
                    record[name] = value
        return tuple(records)

    def column(self, table: Table, name: str, ty: Type, count: int) -> list[Any]:
        if name in ("id", "k"):
            new = self.random.sample(range(100, 1000), count)
            keys = [str(key) if ty == "STRING" else key for key in new]
            if ty != PROPERTIES[name] or self.chance(0.35):
                return keys
            known = [self.known_value(table, name) for _ in range(count)]
            return self.random.choices(known + keys[: self.random.randint(0, 2)], k=count)
        values = [None if self.chance(0.15) else self.some_value(ty) for _ in range(count)]
        # One value has to show the member's type.
        while all(value in (None, ()) for value in values):
            values[-1] = self.some_value(ty)
        return values
