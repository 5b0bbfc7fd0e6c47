//! CREATE.

use pergola_catalog::Privileges;
use pergola_cypher::ast::{self, Arrow, Name, NodePattern, PathPattern, RelPattern};
use pergola_exec::{Create, Expr, NodeInsert, Op, RelEnds, RelInsert, Variables};
use pergola_types::{Error, LogicalType, Result, TableId, bail, error};

use super::Binder;
use super::pattern::{Purpose, Shape};
use super::term::{Entity, Term};
use crate::build;
use crate::logical::{PatternNode, PatternRel, Step};
use crate::reads::reads_of;

pub(super) fn name_of(node: &NodePattern) -> &str {
    node.variable.as_ref().map_or("", |name| &name.text)
}

/// As in Kùzu, a rel narrows down which tables an unlabelled end was matched in. A node that is held
/// as a value was picked already, so the rel has to fit it.
fn is_narrowed(node: &PatternNode, entity: &Entity, syntax: &NodePattern) -> bool {
    let is_matched = entity.handle.as_variable().is_some();
    node.tables.len() < entity.possible.len() && (is_matched || syntax.labels.is_some())
}

impl Binder<'_> {
    pub(super) fn create(&mut self, paths: &[PathPattern]) -> Result<()> {
        let shape = self.shape(paths, Purpose::Write)?;
        let create = self.inserts(&shape)?;
        self.steps.push(Step::Create(create));
        Ok(())
    }

    pub(super) fn inserts(&mut self, shape: &Shape) -> Result<Create> {
        let earlier_steps = self.steps.len();
        let mut create = Create::default();
        for (rel, (term, syntax)) in shape.pattern.rels.iter().zip(&shape.rels) {
            let insert = self.rel_insert(rel, term, syntax, shape);
            create
                .rels
                .push(insert.map_err(|error| error.at(syntax.span.start))?);
        }
        let mut is_mentioned = vec![false; shape.nodes.len()];
        for &(index, syntax) in &shape.mentions {
            let (node, entity) = (&shape.pattern.nodes[index], &shape.nodes[index]);
            let at_node = |error: Error| error.at(syntax.span.start);
            let is_first = !std::mem::replace(&mut is_mentioned[index], true);
            if syntax.predicate.is_some() {
                return Err(at_node(error!(
                    SemanticError,
                    "A node to be created cannot have a WHERE."
                )));
            }
            if is_first && !node.is_bound {
                let [table] = node.tables[..] else {
                    let error = error!(
                        SemanticError,
                        "A node to be created needs the label of exactly one table."
                    );
                    return Err(at_node(error));
                };
                let values = self
                    .row(table, entity, &syntax.properties)
                    .map_err(at_node)?;
                create.nodes.push(NodeInsert {
                    node: node.variable.clone(),
                    table,
                    values,
                });
            } else if !syntax.properties.is_empty() {
                let error = error!(
                    DuplicateAlias,
                    "{} already exists, so it cannot be given properties here.",
                    name_of(syntax)
                );
                return Err(at_node(error.with_hint("Use SET.")));
            } else if node.tables.is_empty() && !entity.possible.is_empty() {
                let error = error!(
                    DuplicateAlias,
                    "{} already exists, so it cannot be given another label.",
                    name_of(syntax)
                );
                return Err(at_node(error));
            } else if is_first && is_narrowed(node, entity, syntax) {
                let fits = build::in_tables(entity.handle.clone(), &node.tables)?;
                self.keep_rows(Expr::new(
                    Op::Or,
                    [fits, build::is_null(entity.handle.clone())],
                    LogicalType::Bool,
                ));
            }
        }
        if create.variables().next().is_none() {
            bail!(SemanticError, "The pattern has no node or rel to create.");
        }
        let children = create.rels.iter().flat_map(|rel| &rel.children);
        self.need(Privileges::INSERT, children.map(|ends| ends.child));
        self.need(
            Privileges::INSERT,
            create.nodes.iter().map(|node| node.table),
        );
        let mut uncreated: Variables = create.variables().cloned().collect();
        if let Some(early) = (&reads_of(&self.steps[earlier_steps..]) & &uncreated).first() {
            let is_rel = create.rels.iter().any(|insert| insert.rel == *early);
            let kind = if is_rel { "rel" } else { "node" };
            return Err(Error::unsupported(format_args!(
                "a subquery on a {kind} that its own clause creates"
            )));
        }
        let nodes = create
            .nodes
            .iter()
            .map(|insert| (&insert.node, &insert.values));
        for (created, values) in nodes.chain(
            create
                .rels
                .iter()
                .map(|insert| (&insert.rel, &insert.values)),
        ) {
            if let Some(early) = values
                .iter()
                .flat_map(Expr::variables)
                .find(|read| uncreated.contains(read))
            {
                let early = self.scope.name_of(&early).unwrap_or_default();
                bail!(
                    UndefinedColumn,
                    "Variable {early} is read before it is created."
                );
            }
            uncreated.remove(created);
        }
        Ok(create)
    }

    fn rel_insert(
        &mut self,
        rel: &PatternRel,
        term: &Term,
        syntax: &RelPattern,
        shape: &Shape,
    ) -> Result<RelInsert> {
        let Term::Entity(entity) = term else {
            bail!(SemanticError, "A variable-length rel cannot be created.");
        };
        if syntax.arrow == Arrow::Either || syntax.predicate.is_some() {
            bail!(
                SemanticError,
                "A rel to be created needs a direction, and cannot have a WHERE."
            );
        }
        let children = rel
            .legs
            .iter()
            .filter_map(|leg| self.catalog.child(leg.child));
        let (tables, children): (Vec<_>, Vec<_>) = children
            .map(|(table, child)| {
                (
                    table,
                    RelEnds {
                        child: child.id,
                        from: child.from,
                        to: child.to,
                    },
                )
            })
            .unzip();
        let Some(table) = tables.first() else {
            return Err(self.no_child(entity));
        };
        if tables.iter().any(|other| other.id != table.id) {
            bail!(
                SemanticError,
                "A rel to be created needs the label of exactly one table."
            );
        }
        let [left, right] = rel
            .ends
            .map(|end| shape.pattern.nodes[end].variable.clone());
        let (from, to) = if syntax.arrow == Arrow::Right {
            (left, right)
        } else {
            (right, left)
        };
        let values = self.row(children[0].child, entity, &syntax.properties)?;
        Ok(RelInsert {
            rel: rel.variable.clone(),
            table_name: table.name.clone(),
            from,
            to,
            children,
            values,
        })
    }

    fn no_child(&self, rel: &Entity) -> Error {
        let name = |table| self.name_and_labels(table).0;
        let children = rel
            .declared
            .iter()
            .filter_map(|&child| self.catalog.child(child));
        let pairs: Vec<_> = children
            .map(|(table, child)| {
                format!(
                    "{} leads from {} to {}",
                    table.name,
                    name(child.from),
                    name(child.to)
                )
            })
            .collect();
        error!(
            DatatypeMismatch,
            "No rel table fits the two nodes: {}.",
            pairs.join("; ")
        )
    }

    /// A value for each of the table's columns: the one that is given, or else its default.
    fn row(
        &mut self,
        table: TableId,
        entity: &Entity,
        properties: &[(Name, ast::Expr)],
    ) -> Result<Vec<Expr>> {
        for (index, (name, _)) in properties.iter().enumerate() {
            if self.column_named(table, &name.text).is_none() {
                let only = Entity {
                    declared: vec![table],
                    ..entity.clone()
                };
                return Err(self.unknown_property(&only, &name.text).at(name.span.start));
            }
            if properties[..index]
                .iter()
                .any(|(earlier, _)| earlier.is(&name.text))
            {
                return Err(
                    error!(DuplicateColumn, "Property {name} is given twice.").at(name.span.start)
                );
            }
        }
        let values = self.columns(table).iter().map(|column| {
            match properties.iter().find(|(name, _)| name.is(&column.name)) {
                Some((_, value)) => self.expression_as(value, &column.ty),
                None if column.not_null && column.default == Default::default() => {
                    bail!(
                        NotNullViolation,
                        "A new row of {} needs a value for {}.",
                        self.name_and_labels(table).0,
                        column.name
                    )
                }
                None => self.default_of(column),
            }
        });
        values.collect()
    }
}
