//! Patterns: first their shape, which MATCH, CREATE and MERGE share, then their conditions.

use pergola_cypher::ast::{self, Arrow, ExprKind, Name, NodePattern, PathPattern, RelPattern};
use pergola_exec::{Expr, Leg, rel_reference_type};
use pergola_types::{Direction, LogicalType, Result, TableId, bail, cast, error};

use super::Binder;
use super::shortest::Search;
use super::term::{Entity, EntityKind, Term};
use crate::build;
use crate::logical::{Pattern, PatternNode, PatternRel, Step};

/// Ordering a pattern takes time that grows with the square of its size.
const MAX_MATCHED_NODES: usize = 500;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Match,
    Optional,
    /// CREATE or MERGE.
    Write,
}

/// One of the things that a match has to pass. It is no AND.
#[derive(Clone, Copy)]
pub(super) enum Condition<'q> {
    Property(&'q Entity, &'q Name, &'q ast::Expr),
    Predicate(&'q ast::Expr),
}

fn add_predicate<'q>(predicate: &'q ast::Expr, conditions: &mut Vec<Condition<'q>>) {
    match &predicate.kind {
        ExprKind::And(all) => all.iter().for_each(|one| add_predicate(one, conditions)),
        _ => conditions.push(Condition::Predicate(predicate)),
    }
}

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

impl Shape<'_> {
    /// Those that are written within the pattern.
    fn conditions(&self) -> Vec<Condition<'_>> {
        let nodes = (self.mentions.iter())
            .map(|(index, node)| (&self.nodes[*index], &node.properties, &node.predicate));
        let rels = self.rels.iter().filter_map(|(term, rel)| match term {
            Term::Entity(entity) => Some((entity, &rel.properties, &rel.predicate)),
            _ => None,
        });
        let mut conditions = Vec::new();
        for (entity, properties, predicate) in nodes.chain(rels) {
            for (name, value) in properties {
                conditions.push(Condition::Property(entity, name, value));
            }
            (predicate.iter()).for_each(|predicate| add_predicate(predicate, &mut conditions));
        }
        conditions
    }
}

impl Binder<'_> {
    /// Adds the steps that match `body`, and its variables to the scope.
    pub(super) fn matching(&mut self, body: &ast::Match, purpose: Purpose) -> Result<()> {
        let mut shape = self.shape(&body.patterns, purpose)?;
        let pattern = self.pattern_to_match(&mut shape)?;
        let mut conditions = shape.conditions();
        (body.predicate.iter()).for_each(|predicate| add_predicate(predicate, &mut conditions));
        let searches = Search::all_in(&shape);
        if !searches.is_empty() {
            return self.match_with_searches(pattern, searches, &conditions);
        }
        self.add_pattern(pattern);
        conditions.into_iter().try_for_each(|one| self.test(one))
    }

    fn pattern_to_match(&mut self, shape: &mut Shape) -> Result<Pattern> {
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
        Ok(pattern)
    }

    pub(super) fn add_pattern(&mut self, pattern: Pattern) {
        match self.steps.last_mut() {
            Some(Step::Match(before)) if before.nodes.len() < MAX_MATCHED_NODES => {
                before.absorb(pattern)
            }
            _ => self.steps.push(Step::Match(pattern)),
        }
    }

    pub(super) fn test(&mut self, condition: Condition) -> Result<()> {
        match condition {
            Condition::Property(entity, name, value) => {
                let condition = self.property_is(entity, name, value)?;
                self.keep_rows(condition);
                Ok(())
            }
            Condition::Predicate(predicate) => self.filter(predicate),
        }
    }

    /// `{name: value}`. A pattern finds what the same pattern would store: the text of a number in
    /// a STRING, and the nearest FLOAT to a fraction.
    pub(super) fn property_is(
        &mut self,
        entity: &Entity,
        name: &Name,
        value: &ast::Expr,
    ) -> Result<Expr> {
        let property = self
            .stored_property(entity, &name.text)
            .map_err(|error| error.at(name.span.start))?;
        let bound = self.expression(value)?;
        let is_stored_otherwise = match property.ty {
            LogicalType::String => cast::is_implicit(&bound.ty, &property.ty),
            LogicalType::Float => bound.ty.is_numeric() && !bound.ty.is_integer(),
            _ => false,
        };
        let bound = match is_stored_otherwise {
            true => self.convert(bound, &property.ty),
            false => Ok(bound),
        };
        (bound.and_then(|bound| self.operator("=", [property, bound])))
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
        purpose: Purpose,
    ) -> Result<Shape<'q>> {
        let is_optional = purpose == Purpose::Optional;
        let mut shape = Shape::default();
        for path in paths {
            let mut left = self.shape_node(&path.start, is_optional, &mut shape)?;
            let mut elements = vec![Term::Entity(shape.nodes[left].clone())];
            for (rel, node) in &path.steps {
                let right = self.shape_node(node, is_optional, &mut shape)?;
                // No rel is created where an end is null.
                let lacks_an_end = [left, right]
                    .iter()
                    .any(|&end| shape.nodes[end].is_nullable);
                let is_nullable = is_optional || purpose == Purpose::Write && lacks_an_end;
                let link = self.shape_rel(rel, [left, right], is_nullable, &mut shape);
                elements.extend([
                    link.map_err(|error| error.at(rel.span.start))?,
                    Term::Entity(shape.nodes[right].clone()),
                ]);
                left = right;
            }
            if let Some(name) = &path.variable {
                if let ([Term::Entity(node)], true) = (&mut elements[..], is_optional)
                    && shape.pattern.nodes[left].is_bound
                {
                    // Unlike the node, a copy is null where the match fails.
                    let copy = self.variable(name.text.as_str(), LogicalType::InternalId);
                    let handle = std::mem::replace(&mut node.handle, Expr::from(&copy));
                    self.compute(vec![(copy, handle)]);
                    node.is_nullable = true;
                }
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
            } else if let (Purpose::Match, Some(name)) = (purpose, &syntax.variable)
                && let Some(Term::Entity(known)) = self.scope.get(&name.text)
            {
                let narrowed = Entity {
                    possible: node.tables.clone(),
                    ..known.clone()
                };
                self.scope.set(&name.text, Term::Entity(narrowed));
            }
        }
        for (rel, (term, syntax)) in shape.pattern.rels.iter().zip(&mut shape.rels) {
            if let Term::Entity(entity) = term {
                (entity.possible).retain(|child| rel.legs.iter().any(|leg| leg.child == *child));
                (syntax.variable.iter()).for_each(|name| self.scope.set(&name.text, term.clone()));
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
        is_nullable: bool,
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
            is_nullable,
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
