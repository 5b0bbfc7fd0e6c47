"""Whole random statements."""

from dataclasses import replace

from differential.clauses import Clause, Part, Statement
from differential.generator.expressions import BASIC_TYPES, Scope
from differential.generator.writes import Writes
from differential.values import Type


class Generator(Writes):
    def statement(self, writes: bool) -> Statement:
        self.names_used, self.arguments, self.parameter_share = 0, [], 0
        self.may_stray = not writes
        count = self.random.randint(1, 3)
        if not writes and self.chance(0.06):
            types = self.random.choices([*BASIC_TYPES, "INT64[]"], k=count)
            parts = self.query(types, False), self.query(types, False)
            return Statement(parts, self.chance(0.5), tuple(self.arguments))
        self.parameter_share = self.random.choice([0, 0, 0.6])
        types = self.random.choices(self.types, k=count)
        part = self.update(types) if writes else self.query(types, True)
        return Statement((part,), False, tuple(self.arguments))

    def again(self, statement: Statement) -> Statement:
        """The same text with other values, which a server answers from the plan that it kept."""
        arguments = tuple(
            each
            if each.is_json or not isinstance(each.ty, str)
            else replace(each, value=self.some_value(each.ty))
            for each in statement.arguments
        )
        return replace(statement, arguments=arguments)

    def opening(self, scope: Scope, batch_share: float) -> list[Clause]:
        if self.chance(0.08):
            self.add_record_parameter(scope)
        if self.chance(batch_share):
            first = self.batch(scope) if self.chance(0.7) else self.unwind(scope)
            return [first, self.match(scope, self.chance(0.2), 1)] if self.chance(0.4) else [first]
        if self.chance(0.04):
            return [self.shortest_path(scope)]
        return [self.match(scope, self.chance(0.03), 2)]

    def query(self, types: list[Type], is_alone: bool) -> Part:
        scope: Scope = {}
        clauses = self.opening(scope, 0.15)
        for _ in range(self.random.choice([0, 0, 0, 1, 1, 2, 3])):
            clauses += self.reading(scope)
        return Part(tuple(clauses), self.result(types, scope, is_alone))

    def update(self, types: list[Type]) -> Part:
        scope: Scope = {}
        clauses = [] if self.chance(0.05) else self.opening(scope, 0.4)
        if clauses and self.chance(0.25):
            clauses += self.reading(scope)
        if any(binding.kind == "node" for binding in scope.values()) and self.chance(0.15):
            clauses += self.collect_and_unwind(scope)
        if clauses and self.chance(0.25):
            clauses.append(self.passing_on(scope, True))
        clauses.append(self.writing(scope))
        for _ in range(self.random.choice([0, 0, 0, 1, 1, 2])):
            if self.chance(0.5):
                clauses.append(self.passing_on(scope, self.chance(0.2)))
                clauses += self.reading(scope)
                if self.chance(0.6):
                    return Part(tuple(clauses), self.result(types, scope, True))
            clauses.append(self.writing(scope))
        return Part(tuple(clauses), self.result(types, scope, True) if self.chance(0.6) else None)
