//! Variable-length rels: their bounds, kinds, filters and projections.

use pergola_cypher::ast::{self, ExprKind, PathMode, RelPattern};
use pergola_exec::{
    Expr, Leg, Op, PathSearch, StepFilter, Variable, Variables, rel_reference_type,
};
use pergola_types::{LogicalType, Result, bail, error};

use super::Binder;
use super::term::{Chain, Entity, EntityKind, Scope, Term};
use crate::build;
use crate::logical::Recursion;

impl Binder<'_> {
    /// `rel` stands for each rel of the path.
    pub(super) fn recursion(
        &mut self,
        pattern: &RelPattern,
        syntax: &ast::Recursion,
        mut rel: Entity,
        legs: &[Leg],
    ) -> Result<(Chain, Recursion)> {
        let is_nullable = std::mem::take(&mut rel.is_nullable);
        let mut tables: Vec<_> = legs
            .iter()
            .flat_map(|leg| [leg.source, leg.target])
            .collect();
        tables.sort();
        tables.dedup();
        let node_variable = self.variable("", LogicalType::InternalId);
        let node = Entity::new(EntityKind::Node, Expr::from(&node_variable), tables, false);
        let rel_variable = self.materialize(rel.handle.clone());
        let mut scope = Scope::default();
        if let Some(step) = &syntax.step {
            scope.set(&step.node.text, Term::Entity(node.clone()));
            scope.set(&step.rel.text, Term::Entity(rel.clone()));
        }
        let (filter, shown) =
            self.apart("the filter of a variable-length rel", scope, |binder| {
                let filter =
                    binder.step_filter(pattern, syntax, &rel, [node_variable, rel_variable])?;
                let projection = syntax
                    .step
                    .as_ref()
                    .and_then(|step| step.projection.as_ref());
                let shown = projection.map(|shown| -> Result<_> {
                    Ok([
                        binder.shown(&shown.node, &node)?,
                        binder.shown(&shown.rel, &rel)?,
                    ])
                });
                Ok((filter, shown.transpose()?))
            })?;
        let search = self.path_search(syntax, &rel)?;
        let (min, max) = self
            .path_bounds(syntax, &search)
            .map_err(|error| error.at(syntax.span.start))?;
        let name = pattern.variable.as_ref().map_or("", |name| &name.text);
        let recursion = Recursion {
            min,
            max,
            filter,
            is_length_given: false,
            nodes: self.variable(
                format!("nodes({name})"),
                LogicalType::list(LogicalType::InternalId),
            ),
            rels: self.variable(
                format!("rels({name})"),
                LogicalType::list(rel_reference_type()),
            ),
            length: self.variable(format!("length({name})"), LogicalType::Int64),
            cost: self.variable(format!("cost({name})"), LogicalType::Double),
            search,
        };
        let is_weighted = matches!(
            recursion.search,
            PathSearch::Shortest {
                weight: Some(_),
                ..
            }
        );
        let chain = Chain {
            nodes: Expr::from(&recursion.nodes),
            rels: Expr::from(&recursion.rels),
            length: Expr::from(&recursion.length),
            cost: is_weighted.then(|| Expr::from(&recursion.cost)),
            node,
            rel,
            shown,
            is_nullable,
        };
        Ok((chain, recursion))
    }

    fn path_search(&self, syntax: &ast::Recursion, rel: &Entity) -> Result<PathSearch> {
        Ok(
            match syntax.mode.as_ref().unwrap_or(&self.settings.path_semantic) {
                PathMode::Walk => PathSearch::Walks,
                PathMode::Trail => PathSearch::Trails,
                PathMode::Acyclic => PathSearch::Acyclic,
                PathMode::Shortest { all, weight: None } => PathSearch::Shortest {
                    all: *all,
                    weight: None,
                },
                PathMode::Shortest {
                    all,
                    weight: Some(name),
                } => {
                    let weight = self
                        .stored_property(rel, &name.text)
                        .map_err(|error| error.at(name.span.start))?;
                    // Costs are DOUBLEs, which numbers of more than 64 bits lose too much in.
                    let is_wide = matches!(
                        weight.ty,
                        LogicalType::Int128
                            | LogicalType::UInt128
                            | LogicalType::Decimal {
                                precision: 19..,
                                ..
                            }
                    );
                    if !weight.ty.is_numeric() || is_wide {
                        let error = error!(
                            DatatypeMismatch,
                            "the weight {name} is a {}, which cannot be a cost", weight.ty
                        );
                        return Err(error.at(name.span.start));
                    }
                    PathSearch::Shortest {
                        all: *all,
                        weight: Some(build::cast(weight, &LogicalType::Double)),
                    }
                }
            },
        )
    }

    fn path_bounds(&self, syntax: &ast::Recursion, search: &PathSearch) -> Result<(u32, u32)> {
        let longest = self.settings.max_path_length;
        let (min, max) = (syntax.min, syntax.max.unwrap_or(longest.into()));
        if max > longest.into() {
            return Err(error!(
                ProgramLimitExceeded,
                "The upper bound {max} of a variable-length rel exceeds the maximum, {longest}."
            )
            .with_hint(format!(
                "Raise it with CALL var_length_extend_max_depth = {max}."
            )));
        }
        if min > max {
            bail!(
                SemanticError,
                "The lower bound {min} of a variable-length rel is greater than its upper bound {max}."
            );
        }
        let least = u64::from(!syntax.is_function);
        if !(least..=1).contains(&min) && matches!(search, PathSearch::Shortest { .. }) {
            bail!(
                SemanticError,
                "Lower bound of shortest/all_shortest path must be 1."
            );
        }
        Ok((min as u32, max as u32))
    }

    fn step_filter(
        &mut self,
        pattern: &RelPattern,
        syntax: &ast::Recursion,
        each: &Entity,
        [node, rel]: [Variable; 2],
    ) -> Result<StepFilter> {
        let on_rel = pattern
            .properties
            .iter()
            .map(|(name, value)| self.property_is(each, name, value));
        let (mut on_rel, mut on_node) = (on_rel.collect::<Result<Vec<_>>>()?, Vec::new());
        let mut pending: Vec<_> = syntax
            .step
            .iter()
            .filter_map(|step| step.predicate.as_ref())
            .collect();
        while let Some(predicate) = pending.pop() {
            if let ExprKind::And(operands) = &predicate.kind {
                pending.extend(operands.iter().rev());
                continue;
            }
            let condition = self.condition(predicate)?;
            let used = condition.variables();
            match (used.contains(&node), used.contains(&rel)) {
                (true, true) => {
                    let error = error!(
                        SemanticError,
                        "A condition on a path's steps can be about the rel or the node, not both."
                    );
                    return Err(error.at(predicate.span.start));
                }
                (true, false) => on_node.push(condition),
                (false, _) => on_rel.push(condition),
            }
        }
        Ok(StepFilter {
            rel,
            rel_condition: build::all_of(on_rel),
            node,
            node_condition: build::all_of(on_node),
            given: Variables::new(),
        })
    }

    /// The names of the properties of `each` that `items` are.
    fn shown(&mut self, items: &[ast::Expr], each: &Entity) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for item in items {
            match self.term(item)? {
                Term::Value(Expr {
                    op: Op::Property(property),
                    arguments,
                    ..
                }) if arguments[0] == each.handle => {
                    names.extend(Some(property.name.clone()).filter(|name| !names.contains(name)));
                }
                _ => {
                    let error = error!(
                        SemanticError,
                        "A path can only show properties of its rels and of its nodes."
                    );
                    return Err(error.at(item.span.start));
                }
            }
        }
        Ok(names)
    }
}
