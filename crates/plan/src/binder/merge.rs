//! MERGE.

use std::sync::Arc;

use pergola_cypher::ast::{self, Name};
use pergola_exec::{Create, Expr, Merge, MergePart, Op, Variable, Variables};
use pergola_storage::{Pattern, PatternNode, PatternRel};
use pergola_types::{ColumnId, Error, Result, TableId};

use super::Binder;
use super::create::name_of;
use super::pattern::{Purpose, Shape};
use super::term::{Entity, EntityKind};
use crate::build;
use crate::logical::Step;

/// What the parts of a pattern are compared with, while they are being bound.
struct Comparisons {
    /// The variables that the pattern gives their values.
    own: Variables,
    parts: Vec<MergePart>,
    conditions: Vec<Expr>,
}

impl Comparisons {
    /// What `read` is in every match, if it is a property that an earlier part is sought by.
    fn wanted_value(&self, read: &Expr) -> Option<Expr> {
        let Op::Property(property) = &read.op else {
            return None;
        };
        let owner = read.arguments[0].as_variable()?;
        let part = self.parts.iter().find(|part| part.variable == *owner)?;
        let mut values = part.values.iter().map(|(variable, _)| variable);
        let wanted = values.find(|value| value.name().eq_ignore_ascii_case(&property.name))?;
        Some(build::cast(Expr::from(wanted), &read.ty))
    }
}

fn add_columns(expr: &Expr, columns: &mut Vec<(TableId, ColumnId)>) {
    if let Op::Property(property) = &expr.op {
        let stored = property.columns.iter();
        columns.extend(stored.map(|stored| (stored.table, stored.column)));
    }
    (expr.arguments.iter()).for_each(|argument| add_columns(argument, columns));
}

/// The table of a node or rel that may be created, and its value for each column.
type Row<'a> = (EntityKind, Vec<TableId>, &'a mut Vec<Expr>);

impl Binder<'_> {
    pub(super) fn merge(&mut self, merge: &ast::Merge) -> Result<()> {
        self.has_set |= !merge.on_create.is_empty() || !merge.on_match.is_empty();
        let shape = self.shape(&merge.patterns, Purpose::Write)?;
        self.need_to_match(&shape.pattern);
        let mut create = self.apart("MERGE", self.scope.clone(), |b| b.inserts(&shape))?;
        let (pattern, compared) = self.sought(&shape, &mut create)?;
        let (on_create, on_match) = self.apart("MERGE", self.scope.clone(), |binder| {
            Ok((
                binder.assignments(&merge.on_create)?,
                binder.assignments(&merge.on_match)?,
            ))
        })?;
        self.steps.push(Step::Merge(Box::new(Merge {
            pattern: Arc::new(pattern),
            parts: compared.parts,
            condition: build::all_of(compared.conditions),
            create,
            on_create,
            on_match,
            observed: Vec::new(),
        })));
        Ok(())
    }

    /// The pattern that `create` makes a match of. Its values are those that would be stored.
    fn sought(&mut self, shape: &Shape, create: &mut Create) -> Result<(Pattern, Comparisons)> {
        let mut compared = Comparisons {
            own: create.variables().cloned().collect(),
            parts: Vec::new(),
            conditions: Vec::new(),
        };
        let missing = || Error::internal("a node that its pattern does not have");
        let mut nodes = Vec::new();
        for (index, node) in shape.pattern.nodes.iter().enumerate() {
            let mention = shape.mentions.iter().find(|(at, _)| *at == index);
            let (_, syntax) = mention.ok_or_else(missing)?;
            compared.parts.push(part(&node.variable, name_of(syntax)));
            let insert = (create.nodes.iter_mut()).find(|insert| insert.node == node.variable);
            let table = insert.as_ref().map(|insert| insert.table);
            let row =
                insert.map(|insert| (EntityKind::Node, vec![insert.table], &mut insert.values));
            let columns = row.map(|row| self.compare(row, &syntax.properties, &mut compared));
            nodes.push(PatternNode {
                table,
                columns: columns.transpose()?.unwrap_or_default(),
            });
        }
        let mut rels = Vec::new();
        for (insert, (_, syntax)) in create.rels.iter_mut().zip(&shape.rels) {
            let children: Vec<_> = insert.children.iter().map(|ends| ends.child).collect();
            compared.parts.push(part(&insert.rel, ""));
            let row = (EntityKind::Rel, children.clone(), &mut insert.values);
            rels.push(PatternRel {
                columns: self.compare(row, &syntax.properties, &mut compared)?,
                from: shape.pattern.position(&insert.from).ok_or_else(missing)?,
                to: shape.pattern.position(&insert.to).ok_or_else(missing)?,
                children,
            });
        }
        let mut tested = Vec::new();
        (compared.conditions.iter()).for_each(|test| add_columns(test, &mut tested));
        let pattern = Pattern {
            nodes,
            rels,
            tested,
        };
        Ok((pattern, compared))
    }

    /// Moves the values of the `named` properties from the row to the last of the parts, and returns
    /// their columns.
    fn compare(
        &mut self,
        (kind, tables, values): Row,
        named: &[(Name, ast::Expr)],
        compared: &mut Comparisons,
    ) -> Result<Vec<ColumnId>> {
        let last = compared.parts.len() - 1;
        let handle = Expr::from(&compared.parts[last].variable);
        let (entity, mut columns) = (Entity::new(kind, handle, tables, false), Vec::new());
        for (column, value) in self.columns(entity.declared[0]).iter().zip(values) {
            if !named.iter().any(|(name, _)| name.is(&column.name)) {
                continue;
            }
            value.replace(&mut |read| compared.wanted_value(read));
            if value.variables().is_disjoint(&compared.own) {
                let variable = self.variable(column.name.as_str(), value.ty.clone());
                let value = std::mem::replace(value, Expr::from(&variable));
                compared.parts[last].values.push((variable, value));
                columns.push(column.id);
            } else {
                let stored = self.stored_property(&entity, &column.name)?;
                compared.conditions.push(is_same(stored, value.clone())?);
            }
        }
        Ok(columns)
    }
}

fn part(variable: &Variable, name: &str) -> MergePart {
    MergePart {
        variable: variable.clone(),
        name: name.to_owned(),
        values: Vec::new(),
    }
}

/// Lists are equal if their items are, where null equals null and NaN equals NaN.
fn is_same(left: Expr, right: Expr) -> Result<Expr> {
    let listed = |value| build::call("list_creation", [value]);
    build::call("=", [listed(left)?, listed(right)?])
}
