//! A subquery as a function of the outer values that it uses, so that it may stand wherever an
//! expression may.
//!
//! It is run once for each distinct set of outer values. When there are more than a few, it is
//! rewritten to answer for many at once: see [`super::decorrelate`] and [`super::dependent_join`].

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::take;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use parking_lot::Mutex;
use pergola_types::{Result, bail};

use super::answer::{Answer, check_row_count, identities};
use super::decorrelate::{Decorrelated, decorrelate};
use super::dependent_join::{join_with_values, key_name};
use super::{Call, Meaning, Operands, Ours, Query, has_volatile_calls, outer_references, rows_of};
use crate::context::{Context, Memo, Slot};
use crate::types::{Datum, Type};

/// Up to this many runs for single outer values cost less than planning one run for all.
const FEW_RUNS: usize = 8;
/// Of starting a run, and of each row that a run for all gives, as [`crate::join::Estimate`] counts.
const RUN_COST: f64 = 3000.0;
const ROW_COST: f64 = 30.0;
const MAX_REMEMBERED_RUNS: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SubqueryKind {
    Scalar,
    Exists,
    Array,
    /// The value to look for is the last argument.
    In,
}

pub struct Subquery {
    kind: SubqueryKind,
    plan: LogicalPlan,
    /// The outer references of the plan. Their values are the first arguments.
    references: Vec<Expr>,
    /// The values of its outer keys are the next arguments.
    decorrelated: Option<Decorrelated>,
    compares_rows: bool,
    /// It has to be run for every row, even with the same outer values.
    is_volatile: bool,
    /// Answers for all outer values: the decorrelated plan, or the plan if it uses none.
    whole: Option<Arc<Query>>,
    without_rows: Option<Query>,
    /// Those that no thread is running.
    singles: Mutex<Vec<Single>>,
    answers: Memo<Answers>,
    slot: Slot,
}

/// The plan for one set of outer values at a time.
struct Single {
    /// An array of one for each outer reference.
    values: Arc<Mutex<Vec<ArrayRef>>>,
    query: Query,
}

/// What one run of the statement has found.
#[derive(Default)]
struct Answers {
    runs: Mutex<HashMap<Vec<Datum>, Arc<Answer>>>,
    /// `None` after a failure, which may have come from a key that no outer row has.
    by_key: OnceLock<Option<Arc<Groups>>>,
}

struct Groups {
    answers: HashMap<Vec<Datum>, Arc<Answer>>,
    without_rows: Arc<Answer>,
}

impl Groups {
    fn answer(&self, key: &[Datum]) -> Arc<Answer> {
        self.answers.get(key).unwrap_or(&self.without_rows).clone()
    }
}

impl Subquery {
    /// The plan has one column, of type `item`.
    pub fn new(kind: SubqueryKind, plan: LogicalPlan, item: &Type, slot: &Slot) -> Result<Self> {
        let references: Vec<_> = outer_references(&plan)?
            .into_iter()
            .map(|reference| reference.expr)
            .collect();
        let is_volatile = !references.is_empty() && has_volatile_calls(&plan)?;
        let decorrelated = (!references.is_empty() && !is_volatile)
            .then(|| decorrelate(&plan))
            .flatten();
        let whole = match &decorrelated {
            Some(rewritten) => Some(rewritten.plan.clone()),
            None => references.is_empty().then(|| plan.clone()),
        };
        let without_rows = decorrelated
            .as_ref()
            .and_then(|rewritten| rewritten.without_rows.clone());
        Ok(Self {
            kind,
            plan,
            references,
            decorrelated,
            is_volatile,
            compares_rows: item.fields().is_some(),
            whole: whole.map(|plan| Arc::new(Query::serial(plan, slot))),
            without_rows: without_rows.map(|plan| Query::serial(plan, slot)),
            singles: Mutex::default(),
            answers: Memo::new(),
            slot: slot.clone(),
        })
    }

    pub fn kind(&self) -> SubqueryKind {
        self.kind
    }

    pub fn is_volatile(&self) -> bool {
        self.is_volatile
    }

    pub fn plan(&self) -> &LogicalPlan {
        &self.plan
    }

    pub fn references(&self) -> &[Expr] {
        &self.references
    }

    pub fn whole(&self) -> Option<&Arc<Query>> {
        self.whole.as_ref()
    }

    /// For an EXISTS or an IN to be true, each of these of its `arguments` has to be among the
    /// values of a column of [`Self::whole`].
    pub fn matched_columns<'e>(&self, arguments: &'e [Expr]) -> Vec<(usize, &'e Expr)> {
        let (keys, needle) = self.keys_and_needle(arguments);
        let columns = (0..).zip(needle).chain((1..).zip(keys));
        columns.filter(|_| self.without_rows.is_none()).collect()
    }

    fn keys_and_needle<'a, T>(&self, arguments: &'a [T]) -> (&'a [T], &'a [T]) {
        let rest = &arguments[self.references.len()..];
        rest.split_at(rest.len() - usize::from(self.kind == SubqueryKind::In))
    }

    /// What to pass, in terms of outer references.
    pub fn arguments(&self) -> Vec<Expr> {
        let keys = self
            .decorrelated
            .iter()
            .flat_map(|decorrelated| &decorrelated.outer_keys);
        self.references.iter().chain(keys).cloned().collect()
    }

    pub fn evaluate(&self, operands: &Operands, returns: &Type) -> Result<ArrayRef> {
        let answers = self.answers.of(&operands.context);
        let groups = self.groups_for(operands, &answers)?;
        operands.map_rows(returns, &mut |row, arguments| {
            let outer = &arguments[..self.references.len()];
            let (keys, needle) = self.keys_and_needle(arguments);
            let answer = match &groups {
                None => self.run_for(outer, operands, row, &answers)?,
                Some(groups) if self.decorrelated.is_none() => groups.answer(outer),
                // Null equals nothing.
                Some(groups) if keys.iter().any(Datum::is_null) => groups.without_rows.clone(),
                Some(groups) => groups.answer(keys),
            };
            Ok(match (self.kind, &*answer.values) {
                (SubqueryKind::Exists, values) => (!values.is_empty()).into(),
                (SubqueryKind::Array, _) => Datum::List(answer.values.clone()),
                (SubqueryKind::In, _) => answer.contains(&needle[0], self.compares_rows).into(),
                (SubqueryKind::Scalar, []) => Datum::Null,
                (SubqueryKind::Scalar, [value]) => value.clone(),
                _ => bail!(
                    CardinalityViolation,
                    "more than one row returned by a subquery used as an expression"
                ),
            })
        })
    }

    /// The answers for all the rows, if there are enough of them and the plan can be rewritten.
    fn groups_for(&self, operands: &Operands, answers: &Answers) -> Result<Option<Arc<Groups>>> {
        if self.references.is_empty() || self.is_volatile || answers.by_key.get().is_some() {
            return Ok(answers.by_key.get().cloned().flatten());
        }
        let (mut distinct, mut unequal, mut rows) = (HashSet::new(), HashSet::new(), Vec::new());
        for row in 0..operands.rows {
            let outer = (0..self.references.len())
                .map(|i| Datum::read(&operands.arrays[i], operands.index(i, row)));
            let outer = outer.collect::<Result<Vec<_>>>()?;
            if distinct.insert(identities(&outer)) {
                unequal.insert(outer);
                rows.push(row);
            }
        }
        let (new, earlier) = {
            let runs = answers.runs.lock();
            (
                distinct
                    .iter()
                    .filter(|outer| !runs.contains_key(*outer))
                    .count(),
                runs.len(),
            )
        };
        let run = |rewritten: &Decorrelated, whole: &Query, without_rows: Option<&Query>| {
            let groups = self.run_for_all(rewritten, whole, without_rows, &operands.context);
            groups.ok().map(Arc::new)
        };
        Ok(match self.decorrelated.as_ref().zip(self.whole.as_ref()) {
            Some((rewritten, whole)) if self.is_cheaper_at_once(whole, earlier + new)? => {
                let run = || run(rewritten, whole, self.without_rows.as_ref());
                answers.by_key.get_or_init(run).clone()
            }
            None if new > FEW_RUNS && unequal.len() == distinct.len() => {
                let values = self.outer_values(operands, &rows)?;
                join_with_values(&self.plan, &self.references, values).and_then(|rewritten| {
                    let query = |plan: &LogicalPlan| Query::serial(plan.clone(), &self.slot);
                    let without_rows = rewritten.without_rows.as_ref().map(query);
                    run(&rewritten, &query(&rewritten.plan), without_rows.as_ref())
                })
            }
            _ => None,
        })
    }

    fn is_cheaper_at_once(&self, whole: &Query, runs: usize) -> Result<bool> {
        if runs <= FEW_RUNS || runs > MAX_REMEMBERED_RUNS / 2 {
            return Ok(runs > FEW_RUNS);
        }
        let single = self.with_single(|single| single.query.estimate())?;
        Ok(whole.estimate().is_ok_and(|whole| {
            whole.cost + whole.rows * ROW_COST < runs as f64 * (RUN_COST + single.cost)
        }))
    }

    fn outer_values(&self, operands: &Operands, rows: &[usize]) -> Result<LogicalPlan> {
        let mut columns = Vec::new();
        for i in 0..self.references.len() {
            let indices: UInt64Array = rows
                .iter()
                .map(|&row| operands.index(i, row) as u64)
                .collect();
            columns.push((key_name(i), take(&operands.arrays[i], &indices, None)?));
        }
        let batch = RecordBatch::try_from_iter(columns)?;
        let table = provider_as_source(Arc::new(
            MemTable::try_new(batch.schema(), vec![vec![batch]]).ours()?,
        ));
        let scan = LogicalPlanBuilder::scan("outer", table, None).ours()?;
        let unqualified = scan
            .schema()
            .columns()
            .into_iter()
            .map(|column| Expr::Column(column.clone()).alias(column.name));
        scan.project(unqualified)
            .and_then(LogicalPlanBuilder::build)
            .ours()
    }

    fn rows_needed(&self) -> Option<usize> {
        match self.kind {
            SubqueryKind::Exists => Some(1),
            SubqueryKind::Scalar => Some(2),
            _ => None,
        }
    }

    fn single(&self) -> Result<Single> {
        let values = Arc::<Mutex<Vec<ArrayRef>>>::default();
        let substitute = |expr: Expr| {
            let Expr::Placeholder(Placeholder {
                id,
                field: Some(field),
            }) = &expr
            else {
                return Ok(Transformed::no(expr));
            };
            let Some(position) = self.references.iter().position(|known| *known == expr) else {
                return Ok(Transformed::no(expr));
            };
            let values = values.clone();
            let read = Box::new(move |_: &Operands| Ok(values.lock()[position].clone()));
            let call = Call::laid_out(
                format!("outer {id}"),
                field.data_type().clone(),
                &self.slot,
                read,
            );
            Ok(Transformed::yes(
                call.meaning(Meaning::OuterValue).deferred(Vec::new()),
            ))
        };
        let plan = (self.plan.clone())
            .transform_up(|node| node.map_expressions(|expr| expr.transform_up(substitute)));
        let mut plan = plan.ours()?.data;
        if let Some(rows) = self.rows_needed() {
            plan = LogicalPlanBuilder::new(plan)
                .limit(0, Some(rows))
                .and_then(LogicalPlanBuilder::build)
                .ours()?;
        }
        Ok(Single {
            query: Query::serial(plan, &self.slot),
            values,
        })
    }

    fn with_single<T>(&self, work: impl FnOnce(&Single) -> Result<T>) -> Result<T> {
        let idle = self.singles.lock().pop();
        let single = idle.map_or_else(|| self.single(), Ok)?;
        let result = work(&single);
        self.singles.lock().push(single);
        result
    }

    fn run_for(
        &self,
        outer: &[Datum],
        operands: &Operands,
        row: usize,
        answers: &Answers,
    ) -> Result<Arc<Answer>> {
        let identities = identities(outer);
        if let Some(answer) = answers.runs.lock().get(&identities) {
            return Ok(answer.clone());
        }
        let answer = self.with_single(|Single { values, query }| {
            // A copy, because a slice would keep the whole batch alive with the plan.
            let value = |i: usize| {
                let index = UInt64Array::from(vec![operands.index(i, row) as u64]);
                Ok(take(&operands.arrays[i], &index, None)?)
            };
            *values.lock() = (0..outer.len()).map(value).collect::<Result<_>>()?;
            Answer::of(query, &operands.context)
        })?;
        if self.is_volatile {
            return Ok(answer);
        }
        let mut runs = answers.runs.lock();
        if runs.len() >= MAX_REMEMBERED_RUNS {
            runs.clear();
        }
        // Another thread may have run it meanwhile, and all must see one answer.
        Ok(runs.entry(identities).or_insert(answer).clone())
    }

    fn run_for_all(
        &self,
        decorrelated: &Decorrelated,
        whole: &Query,
        without_rows: Option<&Query>,
        context: &Arc<Context>,
    ) -> Result<Groups> {
        let kept = self
            .rows_needed()
            .into_iter()
            .chain(decorrelated.fetch)
            .min()
            .unwrap_or(usize::MAX);
        let mut groups: HashMap<Vec<Datum>, (usize, Vec<Datum>)> = HashMap::new();
        let mut total = 0;
        for batch in whole.start(context)? {
            for mut row in rows_of(&batch?)? {
                let key = row.split_off(1);
                let (seen, values) = groups.entry(key).or_default();
                *seen += 1;
                if *seen > decorrelated.skip && values.len() < kept {
                    values.append(&mut row);
                    total += 1;
                }
            }
            check_row_count(total)?;
        }
        Ok(Groups {
            answers: groups
                .into_iter()
                .map(|(key, (_, values))| (key, Answer::new(values)))
                .collect(),
            without_rows: without_rows
                .map_or_else(|| Ok(Arc::default()), |query| Answer::of(query, context))?,
        })
    }
}
