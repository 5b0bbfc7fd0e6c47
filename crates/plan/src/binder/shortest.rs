//! The WHERE of `shortestPath(…)` and `allShortestPaths(…)`, which is a part of the search.
//!
//! A condition on every rel or every node filters each step. For any other condition on the path,
//! the pattern first finds the pairs of ends that are connected, and a subquery then tries the
//! trails between each pair, length by length.

use std::borrow::Cow;

use pergola_cypher::ast::{self, ExprKind};
use pergola_exec::{ByLength, Expr, Op, PathSearch, StepFilter, Variable, Variables};
use pergola_types::{Error, LogicalType, Result, Value};

use super::Binder;
use super::implied_list::call_of;
use super::pattern::{Condition, Shape};
use super::term::{Chain, Entity, EntityKind, Term};
use crate::build;
use crate::logical::{Pattern, Recursion, Step, Subquery, SubqueryKind};
use crate::reads::reads_of;

/// One `shortestPath(…)` or `allShortestPaths(…)`, with the conditions on its path.
pub(super) struct Search {
    /// Its position among the pattern's rels.
    rel: usize,
    chain: Chain,
    /// Those of the path itself, without its ends.
    variables: Variables,
    on_rels: Vec<Expr>,
    on_nodes: Vec<Expr>,
    /// Upper bounds on the length, which no longer path passes if the shortest fails.
    bounds: Vec<Step>,
    others: Vec<Step>,
}

impl Search {
    pub fn all_in(shape: &Shape) -> Vec<Self> {
        let rels = shape.rels.iter().enumerate();
        let searches = rels.filter_map(|(rel, (term, syntax))| {
            let (Term::Chain(chain), true) = (term, syntax.recursion.as_ref()?.is_function) else {
                return None;
            };
            let parts = [&chain.nodes, &chain.rels, &chain.length];
            Some(Self {
                rel,
                chain: (**chain).clone(),
                variables: parts.into_iter().flat_map(Expr::variables).collect(),
                on_rels: Vec::new(),
                on_nodes: Vec::new(),
                bounds: Vec::new(),
                others: Vec::new(),
            })
        });
        searches.collect()
    }
}

/// The name in lower case and the arguments.
fn as_call(expr: &ast::Expr) -> Option<(String, Vec<&ast::Expr>)> {
    let ExprKind::Call(call) = &expr.kind else {
        return None;
    };
    let arguments = call.arguments.iter().map(|argument| &argument.value);
    (!call.distinct).then(|| (call.name.text.to_ascii_lowercase(), arguments.collect()))
}

/// A predicate that says the same of each item of a list.
struct ForEach<'q> {
    list: &'q ast::Expr,
    item: &'q str,
    body: Cow<'q, ast::Expr>,
    /// Whether `body` has to be true of each, or must not be.
    holds: bool,
}

impl<'q> ForEach<'q> {
    fn of(predicate: &'q ast::Expr) -> Option<Self> {
        let (name, arguments) = as_call(predicate)?;
        match (name.as_str(), &arguments[..]) {
            ("all" | "none", &[list, lambda]) => Self::of_lambda(list, lambda, name == "all"),
            ("not", &[negated]) => {
                let (name, arguments) = as_call(negated)?;
                match (name.as_str(), &arguments[..]) {
                    ("any", &[list, lambda]) => Self::of_lambda(list, lambda, false),
                    ("list_contains", &[list, value]) => Some(Self::unlike(list, value)),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn of_lambda(list: &'q ast::Expr, lambda: &'q ast::Expr, holds: bool) -> Option<Self> {
        match &lambda.kind {
            ExprKind::Lambda(names, body) if names.len() == 1 => Some(Self {
                list,
                item: &names[0].text,
                body: Cow::Borrowed(&**body),
                holds,
            }),
            _ => None,
        }
    }

    fn unlike(list: &'q ast::Expr, value: &ast::Expr) -> Self {
        // The space keeps it apart from the query's own variables.
        let item = "each item";
        let (kind, span) = (ExprKind::Variable(item.to_owned()), list.span);
        let operands = vec![ast::Expr { kind, span }, value.clone()];
        Self {
            list,
            item,
            body: Cow::Owned(call_of("<>", operands, span)),
            holds: true,
        }
    }
}

/// Whether it is sure not to depend on a path.
fn is_plain(expr: &ast::Expr) -> bool {
    match &expr.kind {
        ExprKind::Literal(_) | ExprKind::Parameter(_) | ExprKind::Variable(_) => true,
        ExprKind::Property(owner, _) | ExprKind::Cast(owner, _) => is_plain(owner),
        _ => false,
    }
}

/// Has `test` hold for each `item`. What else it reads, the search takes from its row.
fn restrict(known: &mut Option<Expr>, item: &Variable, mut test: Expr, given: &mut Variables) {
    let mut outer = test.variables();
    outer.remove(item);
    test.replace(&mut |part| {
        let variable = part.as_variable().filter(|read| outer.contains(*read))?;
        let captured = Op::Captured(variable.clone());
        Some(Expr::new(captured, [], part.ty.clone()))
    });
    given.extend(outer);
    *known = build::all_of(known.take().into_iter().chain([test]).collect());
}

/// Moves those of the search's step conditions to `filter` that are `wanted`, given what they read.
fn move_to_filter(search: &mut Search, filter: &mut StepFilter, wanted: fn(&Variables) -> bool) {
    let sides = [
        (&mut search.on_rels, &filter.rel, &mut filter.rel_condition),
        (
            &mut search.on_nodes,
            &filter.node,
            &mut filter.node_condition,
        ),
    ];
    for (tests, item, known) in sides {
        let own = Variables::from([item.clone()]);
        for test in tests.extract_if(.., |test| wanted(&(&test.variables() - &own))) {
            restrict(known, item, test, &mut filter.given);
        }
    }
}

fn path_in(pattern: &mut Pattern, rel: usize) -> Result<&mut Recursion> {
    let path = pattern.rels[rel].recursion.as_deref_mut();
    path.ok_or_else(|| Error::internal("a search without a path"))
}

impl Binder<'_> {
    pub(super) fn match_with_searches(
        &mut self,
        mut pattern: Pattern,
        mut searches: Vec<Search>,
        conditions: &[Condition],
    ) -> Result<()> {
        let mut off_paths = Vec::new();
        for &condition in conditions {
            if let Condition::Predicate(predicate) = condition
                && let Some(on_ends) = self.test_each_step(predicate, &mut searches)
            {
                off_paths.extend(on_ends.into_iter().map(Step::Filter));
                continue;
            }
            let (steps, ()) = self.nested(|binder| binder.test(condition))?;
            let read = reads_of(&steps);
            let is_bound = matches!(condition, Condition::Predicate(p) if self.bounds_length(p));
            let mut last_first = searches.iter_mut().rev();
            match last_first.find(|search| !search.variables.is_disjoint(&read)) {
                Some(search) if is_bound => search.bounds.extend(steps),
                Some(search) => search.others.extend(steps),
                None => off_paths.extend(steps),
            }
        }
        let mut afterwards = Vec::new();
        for search in searches {
            afterwards.extend(self.steps_after_pattern(&mut pattern, search)?);
        }
        self.add_pattern(pattern);
        self.add_tests(off_paths.into_iter().chain(afterwards));
        Ok(())
    }

    fn add_tests(&mut self, steps: impl IntoIterator<Item = Step>) {
        for step in steps {
            match step {
                Step::Filter(condition) => self.keep_rows(condition),
                other => self.steps.push(other),
            }
        }
    }

    /// The name of the function in `function(p)`, with the rel and the ends of that path. A
    /// variable-length rel's own variable has no ends.
    fn function_of_path(&self, expr: &ast::Expr) -> Option<(String, &Chain, Vec<&Entity>)> {
        let (function, arguments) = as_call(expr)?;
        let (ExprKind::Variable(name), 1) = (&arguments.first()?.kind, arguments.len()) else {
            return None;
        };
        match self.scope.get(name)? {
            Term::Chain(chain) => Some((function, chain, Vec::new())),
            Term::Path(elements) => match &elements[..] {
                [Term::Entity(from), Term::Chain(chain), Term::Entity(to)] => {
                    Some((function, chain, vec![from, to]))
                }
                _ => None,
            },
            _ => None,
        }
    }

    fn bounds_length(&self, predicate: &ast::Expr) -> bool {
        let Some((operator, operands)) = as_call(predicate) else {
            return false;
        };
        let (("<" | "<=", &[length, most]) | (">" | ">=", &[most, length])) =
            (operator.as_str(), &operands[..])
        else {
            return false;
        };
        let function = self.function_of_path(length);
        is_plain(most) && function.is_some_and(|(name, ..)| name == "length")
    }

    /// Gives a search a predicate that is about each of its rels or nodes by itself. Returns what
    /// the predicate asks of the two ends, or `None` if it is of another form.
    fn test_each_step(
        &mut self,
        predicate: &ast::Expr,
        searches: &mut [Search],
    ) -> Option<Vec<Expr>> {
        let for_each = ForEach::of(predicate)?;
        let implied = self.implied_list(for_each.list);
        let (function, chain, ends) =
            self.function_of_path(implied.as_ref().unwrap_or(for_each.list))?;
        let at = (searches.iter()).position(|search| search.chain.length == chain.length)?;
        let (each, ends) = match function.as_str() {
            "rels" | "relationships" => (chain.rel.clone(), Vec::new()),
            "nodes" => {
                let of_ends = ends.iter().flat_map(|end| &end.declared);
                let mut tables = Vec::from_iter(of_ends.chain(&chain.node.declared).copied());
                tables.sort();
                tables.dedup();
                let node = Entity::new(EntityKind::Node, chain.node.handle.clone(), tables, false);
                (node, ends.iter().map(|end| end.handle.clone()).collect())
            }
            _ => return None,
        };
        let mut scope = self.scope.clone();
        scope.set(for_each.item, Term::Entity(each.clone()));
        // What is wrong with it is reported when it is bound as any other condition.
        let test = self.apart("a lambda", scope, |binder| {
            let test = binder.condition(&for_each.body)?;
            let truth = |value| Expr::literal(&Value::Bool(value), LogicalType::Bool);
            Ok(match for_each.holds {
                true => test,
                false => build::choose(test, truth(false)?, truth(true)?),
            })
        });
        let test = test.ok().filter(|test| !test.is_volatile())?;
        let read = test.variables();
        if (searches.iter()).any(|search| !search.variables.is_disjoint(&read)) {
            return None;
        }
        let on_end = |end: &Expr| {
            let mut test = test.clone();
            test.replace(&mut |part| (*part == each.handle).then(|| end.clone()));
            test
        };
        let on_ends = ends.iter().map(on_end).collect();
        match each.kind {
            EntityKind::Node => searches[at].on_nodes.push(test),
            EntityKind::Rel => searches[at].on_rels.push(test),
        }
        Some(on_ends)
    }

    /// Leaves as much of the search to `pattern` as that can do, and returns the steps for the rest.
    fn steps_after_pattern(
        &mut self,
        pattern: &mut Pattern,
        mut search: Search,
    ) -> Result<Vec<Step>> {
        let filter = &mut path_in(pattern, search.rel)?.filter;
        move_to_filter(&mut search, filter, Variables::is_empty);
        if search.on_rels.is_empty() && search.on_nodes.is_empty() && search.others.is_empty() {
            return Ok(search.bounds);
        }
        let rel = pattern.rels[search.rel].clone();
        let mut between = pattern.part(
            |node| rel.ends.contains(&node),
            |other| other.variable == rel.variable,
            |_| false,
        );
        (between.nodes.iter_mut()).for_each(|node| node.is_bound = true);
        self.find_only_ends(path_in(pattern, search.rel)?);

        let path = path_in(&mut between, 0)?;
        move_to_filter(&mut search, &mut path.filter, |_| true);
        let mut kind = SubqueryKind::Inner;
        if !search.others.is_empty() {
            kind = SubqueryKind::Shortest(ByLength {
                length: path.length.clone(),
                lengths: path.min..=path.max,
                all: matches!(path.search, PathSearch::Shortest { all: true, .. }),
            });
            (path.search, path.is_length_given) = (PathSearch::Trails, true);
        }
        let (steps, ()) = self.nested(|binder| {
            binder.add_pattern(between);
            binder.add_tests(search.bounds.into_iter().chain(search.others));
            Ok(())
        })?;
        Ok(vec![Step::Subquery(Subquery { kind, steps })])
    }

    /// Has a search give each pair of ends once, and leave the path's variables to another.
    fn find_only_ends(&mut self, path: &mut Recursion) {
        path.search = PathSearch::Shortest {
            all: false,
            weight: None,
        };
        let own = [
            &mut path.nodes,
            &mut path.rels,
            &mut path.length,
            &mut path.cost,
        ];
        for variable in own {
            *variable = self.variable("", variable.ty().clone());
        }
    }
}
