//! Aggregates, and grouping by the items that have none.

use pergola_cypher::ast;
use pergola_exec::{Expr, Op, Variable, Variables};
use pergola_functions::bind_aggregate;
use pergola_types::{LogicalType, Result, bail, error};

use super::Binder;
use super::term::{EntityKind, Term};
use crate::build;
use crate::logical::{Aggregation, Step};

/// An aggregate whose step has not been added yet.
pub(super) struct PendingAggregate {
    name: String,
    distinct: bool,
    argument: Option<Expr>,
    output: Variable,
}

impl Binder<'_> {
    pub(super) fn count_rows(&mut self) -> Result<Expr> {
        self.pending("count".to_owned(), false, None, LogicalType::Int64)
    }

    pub(super) fn aggregate(&mut self, name: String, call: &ast::Call) -> Result<Expr> {
        let [argument] = &call.arguments[..] else {
            bail!(UndefinedFunction, "aggregate {name} takes one argument");
        };
        let outer = self.aggregates.take();
        let term = self.term(&argument.value);
        self.aggregates = outer;
        let argument = match term? {
            term if name == "count" => match self.counted(term, call.distinct)? {
                Some(counted) => counted,
                None => return self.count_rows(),
            },
            term => self.value(term)?,
        };
        let argument = self.summand(&name, argument)?;
        let bound = bind_aggregate(&name, &[build::argument(&argument)], call.distinct)?;
        let is_untyped = self.is_null_json(&argument) && matches!(name.as_str(), "min" | "max");
        let argument = self.convert(argument, &bound.parameter_types[0])?;
        let result = self.pending(name, call.distinct, Some(argument), bound.return_type)?;
        Ok(match is_untyped {
            true => build::cast(result, &LogicalType::Any),
            false => result,
        })
    }

    /// The cheapest thing to count in place of `term`. `None` if that is the rows.
    fn counted(&mut self, term: Term, distinct: bool) -> Result<Option<Expr>> {
        let term = match term {
            Term::Value(value) => self.node_with_key(&value).unwrap_or(Term::Value(value)),
            other => other,
        };
        Ok(match term {
            Term::Entity(entity) if distinct => Some(entity.id()),
            term if distinct => Some(self.value(term)?),
            term => term.presence().cloned(),
        })
    }

    /// The node that `value` is the key of, if there is one table that it can be in.
    fn node_with_key(&self, value: &Expr) -> Option<Term> {
        let Op::Property(property) = &value.op else {
            return None;
        };
        self.scope
            .entries()
            .iter()
            .map(|(_, term)| term)
            .find(|term| {
                let Term::Entity(node) = term else {
                    return false;
                };
                let ([table], true) = (&node.possible[..], node.handle == value.arguments[0])
                else {
                    return false;
                };
                let key = self.catalog.node_table(*table).map(|table| table.key);
                key.is_some() && property.in_table(*table).map(|stored| stored.column) == key
            })
            .cloned()
    }

    /// The nodes that are items, or whose keys are: grouping by a key is grouping by the node.
    fn grouped_nodes(&self, items: &[Term]) -> Vec<Variable> {
        let nodes = items.iter().filter_map(|item| match item {
            Term::Value(value) => self.node_with_key(value),
            other => Some(other.clone()),
        });
        let handles = nodes.filter_map(|node| match node {
            Term::Entity(node) if node.kind == EntityKind::Node => {
                node.handle.as_variable().cloned()
            }
            _ => None,
        });
        handles.collect::<Variables>().into_iter().collect()
    }

    fn pending(
        &mut self,
        name: String,
        distinct: bool,
        argument: Option<Expr>,
        ty: LogicalType,
    ) -> Result<Expr> {
        let Some(known) = &mut self.aggregates else {
            return Err(
                error!(GroupingError, "aggregate {name} is not allowed here").with_hint(
                    "An aggregate can be in an item of RETURN or WITH, and not within another.",
                ),
            );
        };
        if let Some(same) = known
            .iter()
            .find(|k| (&k.name, k.distinct, &k.argument) == (&name, distinct, &argument))
        {
            return Ok(Expr::from(&same.output));
        }
        let shown = argument
            .as_ref()
            .map_or("*".to_owned(), build::explained_name);
        let output = self.namer.variable(
            format!("{name}({}{shown})", if distinct { "DISTINCT " } else { "" }),
            ty,
        );
        known.push(PendingAggregate {
            name,
            distinct,
            argument,
            output: output.clone(),
        });
        Ok(Expr::from(&output))
    }

    /// Adds those of the `waiting` steps that the keys and the aggregates' arguments need. Returns
    /// the variables that have their values only after the grouping.
    fn steps_before_grouping(
        &mut self,
        pending: &[PendingAggregate],
        items: &mut [Term],
        waiting: &mut [&mut Vec<Step>],
    ) -> Result<Variables> {
        let mut late: Variables = pending.iter().map(|one| one.output.clone()).collect();
        for step in waiting.iter().flat_map(|steps| steps.iter()) {
            if !step.reads().is_disjoint(&late) {
                late.extend(step.gives());
            }
        }
        let mut early = Variables::new();
        let arguments = pending.iter().filter_map(|one| one.argument.as_ref());
        arguments.for_each(|argument| argument.add_variables(&mut early));
        if !early.is_disjoint(&late) {
            bail!(
                GroupingError,
                "An aggregate in ORDER BY cannot read an item that has an aggregate."
            );
        }
        let parts = items.iter_mut().flat_map(Term::parts);
        let reads = parts.map(|part| part.variables());
        early.extend(reads.filter(|read| read.is_disjoint(&late)).flatten());
        let mut ahead = Vec::new();
        for steps in waiting.iter_mut().rev() {
            for at in (0..steps.len()).rev() {
                let gives = steps[at].gives();
                if gives.is_disjoint(&early) {
                    late.extend(gives);
                } else {
                    early.extend(steps[at].reads());
                    ahead.push(steps.remove(at));
                }
            }
        }
        self.steps.extend(ahead.into_iter().rev());
        Ok(late)
    }

    fn check_is_given(&self, read: &Variables, given: &Variables) -> Result<()> {
        let Some(stray) = read.difference(given).next() else {
            return Ok(());
        };
        let error = match self.scope.name_of(stray) {
            Some(name) => error!(
                GroupingError,
                "Variable {name} is not in scope after the rows are grouped."
            ),
            None => error!(
                GroupingError,
                "An expression reads a value that is gone after the rows are grouped."
            ),
        };
        Err(error.with_hint("Make it an item of its own, or aggregate it."))
    }

    /// Groups by the items without aggregates. The `waiting` steps are the subqueries and volatile
    /// values of `items` and `order`. Afterwards these, and the steps that are still waiting, read
    /// only what the grouping gives.
    pub(super) fn group(
        &mut self,
        pending: Vec<PendingAggregate>,
        items: &mut [Term],
        order: &mut [Expr],
        waiting: &mut [&mut Vec<Step>],
    ) -> Result<()> {
        let mut given = self.steps_before_grouping(&pending, items, waiting)?;
        let mut definitions = Vec::new();
        let mut keys = self.grouped_nodes(items);
        // What depends on those nodes alone is the same throughout a group, and can wait.
        let nodes: Variables = keys.iter().cloned().collect();
        let is_key = |part: &&mut Expr| {
            let read = part.variables();
            read.is_disjoint(&given) && (nodes.is_empty() || !read.is_subset(&nodes))
        };
        for part in items.iter_mut().flat_map(Term::parts).filter(is_key) {
            let known = definitions
                .iter()
                .find(|(_, expr)| expr == part)
                .map(|(key, _): &(Variable, Expr)| key.clone());
            let key =
                known.unwrap_or_else(|| self.namer.variable_for(part.clone(), &mut definitions));
            *part = Expr::from(&key);
            keys.extend(Some(key).filter(|key| !keys.contains(key)));
        }
        given.extend(keys.iter().cloned());
        let mut as_key = |part: &Expr| {
            let known = definitions.iter().find(|(_, key)| key == part);
            known.map(|(key, _)| Expr::from(key))
        };
        for step in waiting.iter_mut().flat_map(|steps| steps.iter_mut()) {
            step.replace(&mut as_key);
            self.check_is_given(&step.reads(), &given)?;
        }
        for expr in items.iter_mut().flat_map(Term::parts).chain(order) {
            expr.replace(&mut as_key);
            self.check_is_given(&expr.variables(), &given)?;
        }
        let aggregates = pending.into_iter().map(
            |PendingAggregate {
                 name,
                 distinct,
                 argument,
                 output,
             }| {
                let argument =
                    argument.map(|argument| self.namer.variable_for(argument, &mut definitions));
                Aggregation {
                    name,
                    distinct,
                    argument,
                    times: None,
                    output,
                }
            },
        );
        let mut aggregates: Vec<_> = aggregates.collect();
        self.compute(definitions);
        // The set of values within an aggregate cannot spill, and a grouping by them can.
        if let Some(value) = only_distinct_value(&aggregates).filter(|_| keys.is_empty()) {
            self.steps.push(Step::Group {
                keys: vec![value],
                aggregates: Vec::new(),
            });
            aggregates.iter_mut().for_each(|one| one.distinct = false);
        }
        self.steps.push(Step::Group { keys, aggregates });
        Ok(())
    }
}

/// The plain value whose distinct occurrences are all that the aggregates sum up. Nodes have cheaper
/// ways, and `collect` has to hold its values anyway.
fn only_distinct_value(aggregates: &[Aggregation]) -> Option<Variable> {
    let value = aggregates.first()?.argument.as_ref()?;
    let is_plain = !value.ty().is_nested() && *value.ty() != LogicalType::InternalId;
    let sums_it_up = |aggregate: &Aggregation| {
        aggregate.distinct
            && aggregate.name != "collect"
            && aggregate.argument.as_ref() == Some(value)
    };
    (is_plain && aggregates.iter().all(sums_it_up)).then(|| value.clone())
}
