//! Patterns: first their shape, which MATCH, CREATE and MERGE share, then their conditions.

use pergola_cypher::ast::{self, Arrow, ExprKind, Name, NodePattern, PathPattern, RelPattern};
use pergola_exec::{Expr, Leg, rel_reference_type};
use pergola_types::{Direction, LogicalType, Result, TableId, bail, error};

use super::Binder;
use super::term::{Entity, EntityKind, Term};
use crate::build;
use crate::logical::{Pattern, PatternNode, PatternRel, Step};

/// Ordering a pattern takes time that grows with the square of its size.
const MAX_MATCHED_NODES: usize = 500;

/// A pattern without its conditions, and the syntax of each of its parts.
#[derive(Default)]
pub(super) struct Shape<'q> {
    pub pattern: Pattern,
    /// One for each of the pattern's nodes.
    pub nodes: Vec<Entity>,
    /// Each place where a node is written, with its position in `nodes`.
    pub mentions: Vec<(usize, &'q NodePattern)>,
    /// One for each of the pattern's rels.
    pub rels: Vec<(Term, &'q RelPattern)>,
}

impl Binder<'_> {
    /// Adds the steps that match `body`, and its variables to the scope.
    pub(super) fn matching(&mut self, body: &ast::Match, is_optional: bool) -> Result<()> {
        let mut shape = self.shape(&body.patterns, is_optional)?;
        self.match_shape(&mut shape)?;
        body.predicate
            .as_ref()
            .map_or(Ok(()), |predicate| self.filter(predicate))
    }

    /// Adds the pattern as a step, with the conditions that are written within it.
    fn match_shape(&mut self, shape: &mut Shape) -> Result<()> {
        let mut pattern = std::mem::take(&mut shape.pattern);
        self.need_to_match(&pattern);
        for (index, (node, entity)) in pattern.nodes.iter().zip(&shape.nodes).enumerate() {
            // Following a rel checks the node's table, and that it is not null.
            let is_checked = pattern
                .rels
                .iter()
                .any(|rel| rel.ends.contains(&index) && rel.recursion.is_none());
            let may_differ = entity.is_nullable || node.tables.len() < entity.possible.len();
            if node.is_bound && may_differ && !is_checked {
                pattern
                    .conditions
                    .push(build::in_tables(entity.handle.clone(), &node.tables)?);
            }
        }
        if pattern.nodes.len() > MAX_MATCHED_NODES {
            bail!(
                StatementTooComplex,
                "a pattern to match has more than {MAX_MATCHED_NODES} nodes"
            );
        }
        match self.steps.last_mut() {
            Some(Step::Match(before)) if before.nodes.len() < MAX_MATCHED_NODES => {
                before.absorb(pattern)
            }
            _ => self.steps.push(Step::Match(pattern)),
        }
        let nodes = shape
            .mentions
            .iter()
            .map(|(index, node)| (&shape.nodes[*index], &node.properties, &node.predicate));
        let rels = shape.rels.iter().filter_map(|(term, rel)| match term {
            Term::Entity(entity) => Some((entity, &rel.properties, &rel.predicate)),
            _ => None,
        });
        for (entity, properties, predicate) in nodes.chain(rels) {
            for (name, value) in properties {
                let condition = self.property_is(entity, name, value)?;
                self.keep_rows(condition);
            }
            predicate
                .as_ref()
                .map_or(Ok(()), |predicate| self.filter(predicate))?;
        }
        Ok(())
    }

    pub(super) fn property_is(
        &mut self,
        entity: &Entity,
        name: &Name,
        value: &ast::Expr,
    ) -> Result<Expr> {
        let property = self
            .stored_property(entity, &name.text)
            .map_err(|error| error.at(name.span.start))?;
        let mut bound = self.expression(value)?;
        // It finds what CREATE would have stored, and casts no stored text.
        let text = pergola_types::LogicalType::String;
        if property.ty == text && pergola_types::cast::is_implicit(&bound.ty, &text) {
            bound = self.convert(bound, &text)?;
        }
        self.operator("=", [property, bound])
            .map_err(|error| error.at(value.span.start))
    }

    /// A WHERE. Its parts are placed one by one, each as early as it can be.
    pub(super) fn filter(&mut self, predicate: &ast::Expr) -> Result<()> {
        if let ExprKind::And(operands) = &predicate.kind {
            return operands.iter().try_for_each(|operand| self.filter(operand));
        }
        if !self.existence_filter(predicate)? {
            let condition = self.condition(predicate)?;
            self.keep_rows(condition);
        }
        Ok(())
    }

    /// Gives the condition to the last pattern, if only other filters have come since.
    pub(super) fn keep_rows(&mut self, condition: Expr) {
        let used = condition.variables();
        let mut earlier = self.steps.iter_mut().rev().skip_while(|step| match step {
            Step::Subquery(subquery) => subquery.keeps_rows_and_gives_none_of(&used),
            _ => false,
        });
        match earlier.next() {
            Some(Step::Match(pattern)) if !condition.is_volatile() => {
                pattern.conditions.push(condition)
            }
            _ => self.steps.push(Step::Filter(condition)),
        }
    }

    /// Also brings the pattern's variables into scope.
    pub(super) fn shape<'q>(
        &mut self,
        paths: &'q [PathPattern],
        is_optional: bool,
    ) -> Result<Shape<'q>> {
        let mut shape = Shape::default();
        for path in paths {
            let mut left = self.shape_node(&path.start, is_optional, &mut shape)?;
            let mut elements = vec![Term::Entity(shape.nodes[left].clone())];
            for (rel, node) in &path.steps {
                let right = self.shape_node(node, is_optional, &mut shape)?;
                let link = self.shape_rel(rel, [left, right], is_optional, &mut shape);
                elements.extend([
                    link.map_err(|error| error.at(rel.span.start))?,
                    Term::Entity(shape.nodes[right].clone()),
                ]);
                left = right;
            }
            if let Some(name) = &path.variable {
                self.scope.declare(name, Term::Path(elements))?;
            }
        }
        shape.pattern.prune();
        for (index, syntax) in &shape.mentions {
            let (node, entity) = (&shape.pattern.nodes[*index], &mut shape.nodes[*index]);
            if !node.is_bound {
                entity.possible.clone_from(&node.tables);
                syntax
                    .variable
                    .iter()
                    .for_each(|name| self.scope.set(&name.text, Term::Entity(entity.clone())));
            }
        }
        Ok(shape)
    }

    fn shape_node<'q>(
        &mut self,
        node: &'q NodePattern,
        is_optional: bool,
        shape: &mut Shape<'q>,
    ) -> Result<usize> {
        self.environment.interrupt.check()?;
        let tables = self.tables(EntityKind::Node, node.labels.as_ref())?;
        let known = node
            .variable
            .as_ref()
            .and_then(|name| Some((name, self.scope.get(&name.text)?.clone())));
        let is_bound = known.is_some();
        let entity = match known {
            Some((name, term)) => {
                let type_name = term.type_name();
                self.as_entity(term)?
                    .filter(|entity| entity.kind == EntityKind::Node)
                    .ok_or_else(|| {
                        error!(
                            DatatypeMismatch,
                            "{name} has data type {type_name} but NODE was expected."
                        )
                        .at(name.span.start)
                    })?
            }
            None => {
                let name = node.variable.as_ref().map_or("", |name| &name.text);
                let handle = Expr::from(&self.variable(name, LogicalType::InternalId));
                Entity::new(EntityKind::Node, handle, tables.clone(), is_optional)
            }
        };
        let is_same = |known: &Entity| known.handle == entity.handle;
        let known = is_bound.then(|| shape.nodes.iter().position(is_same));
        let known = known.flatten();
        let index = known.unwrap_or(shape.nodes.len());
        if known.is_none() {
            if let Some(name) = node.variable.as_ref().filter(|_| !is_bound) {
                self.scope.declare(name, Term::Entity(entity.clone()))?;
            }
            let variable = self.materialize(entity.handle.clone());
            shape.pattern.nodes.push(PatternNode {
                variable,
                tables: entity.possible.clone(),
                is_bound,
            });
            shape.nodes.push(entity);
        }
        shape.pattern.nodes[index]
            .tables
            .retain(|table| tables.contains(table));
        shape.mentions.push((index, node));
        Ok(index)
    }

    fn shape_rel<'q>(
        &mut self,
        rel: &'q RelPattern,
        ends: [usize; 2],
        is_optional: bool,
        shape: &mut Shape<'q>,
    ) -> Result<Term> {
        let children = self.tables(EntityKind::Rel, rel.labels.as_ref())?;
        let legs = self.legs(&children, rel.arrow);
        let in_group = |&child: &TableId| {
            self.catalog
                .child(child)
                .is_some_and(|(table, _)| table.is_group)
        };
        let is_multi = children.len() > 1 || children.iter().any(in_group);
        let name = rel.variable.as_ref().map_or("", |name| &name.text);
        let variable = self.variable(name, rel_reference_type());
        let mut entity = Entity::new(
            EntityKind::Rel,
            Expr::from(&variable),
            children,
            is_optional,
        );
        entity.is_undirected = rel.arrow == Arrow::Either;
        let (term, recursion) = match &rel.recursion {
            None => (Term::Entity(entity), None),
            Some(syntax) => {
                let (chain, recursion) = self.recursion(rel, syntax, entity, &legs)?;
                (Term::Chain(Box::new(chain)), Some(Box::new(recursion)))
            }
        };
        if let Some(name) = &rel.variable {
            self.scope.declare(name, term.clone())?;
        }
        shape.pattern.rels.push(PatternRel {
            is_only_tested: false,
            variable,
            ends,
            legs,
            is_multi,
            recursion,
        });
        shape.rels.push((term.clone(), rel));
        Ok(term)
    }

    /// Without an arrow a rel is followed both ways, so one from a node to itself matches twice.
    fn legs(&self, children: &[TableId], arrow: Arrow) -> Vec<Leg> {
        let directions: &[Direction] = match arrow {
            Arrow::Right => &[Direction::Forward],
            Arrow::Left => &[Direction::Backward],
            Arrow::Either => &Direction::BOTH,
        };
        let children = children
            .iter()
            .filter_map(|&child| self.catalog.child(child));
        children
            .flat_map(|(_, child)| {
                directions.iter().map(|&direction| Leg {
                    child: child.id,
                    direction,
                    source: child.source(direction),
                    target: child.target(direction),
                })
            })
            .collect()
    }
}
