//! A subquery as a function of the outer values that it uses, so that it may stand wherever an
//! expression may.
//!
//! It is run once for each distinct set of outer values. When there are more than a few, it is
//! rewritten to answer for many at once: see [`super::decorrelate`] and [`super::dependent_join`].

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::Field;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use parking_lot::Mutex;
use pergola_types::{Result, bail};

use super::decorrelate::{Decorrelated, decorrelate};
use super::dependent_join::{join_with_values, key_name};
use super::{Operands, Ours, Parallelism, rows_of, stream};
use crate::host::Context;
use crate::types::{Datum, Type};

/// How many runs for single outer values cost about as much as one run for all.
const FEW_RUNS: usize = 8;
const MAX_REMEMBERED_RUNS: usize = 100_000;
const MAX_ROWS: usize = 20_000_000;

/// A column of an enclosing query, as seen from a subquery. `level` counts from the outermost.
pub fn outer_reference(level: usize, column: &str, ty: &Type) -> Expr {
    let field = Arc::new(Field::new(column, ty.arrow(), true));
    Expr::Placeholder(Placeholder {
        id: format!("{level}:{column}"),
        field: Some(field),
    })
}

pub struct OuterReference {
    pub level: usize,
    pub column: String,
    pub expr: Expr,
}

impl OuterReference {
    pub fn of(expr: &Expr) -> Option<Self> {
        let Expr::Placeholder(placeholder) = expr else {
            return None;
        };
        let (level, column) = placeholder.id.split_once(':')?;
        Some(Self {
            level: level.parse().ok()?,
            column: column.to_owned(),
            expr: expr.clone(),
        })
    }
}

pub fn outer_references(plan: &LogicalPlan) -> Result<Vec<OuterReference>> {
    let mut found: Vec<OuterReference> = Vec::new();
    let mut visit = |expr: &Expr| {
        if let Some(reference) = OuterReference::of(expr)
            && !found.iter().any(|known| known.expr == *expr)
        {
            found.push(reference);
        }
        Ok(TreeNodeRecursion::Continue)
    };
    plan.apply(|node| node.apply_expressions(|expr| expr.apply(&mut visit)))
        .ours()?;
    Ok(found)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SubqueryKind {
    Scalar,
    Exists,
    Array,
    /// The value to look for is the last argument.
    In,
}

/// The values of the one column of a result.
#[derive(Default)]
struct Answer {
    values: Arc<[Datum]>,
    /// All of them, and those that are null or hold a null.
    index: OnceLock<(HashSet<Datum>, Vec<Datum>)>,
}

pub struct Subquery {
    kind: SubqueryKind,
    plan: LogicalPlan,
    /// The outer references of the plan. Their values are the first arguments.
    references: Vec<Expr>,
    /// The values of its outer keys are the next arguments.
    decorrelated: Option<Decorrelated>,
    compares_rows: bool,
    runs: Mutex<HashMap<Vec<Datum>, Arc<Answer>>>,
    /// `None` after a failure, which may have come from a key that no outer row has.
    by_key: OnceLock<Option<Arc<Groups>>>,
    context: Arc<Context>,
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
    pub fn new(
        kind: SubqueryKind,
        plan: LogicalPlan,
        item: &Type,
        context: &Arc<Context>,
    ) -> Result<Self> {
        let references: Vec<_> = outer_references(&plan)?
            .into_iter()
            .map(|reference| reference.expr)
            .collect();
        Ok(Self {
            kind,
            decorrelated: if references.is_empty() {
                None
            } else {
                decorrelate(&plan)
            },
            plan,
            references,
            compares_rows: item.fields().is_some(),
            runs: Mutex::default(),
            by_key: OnceLock::new(),
            context: context.clone(),
        })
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
        let groups = self.groups_for(operands)?;
        operands.map_rows(returns, &mut |row, arguments| {
            let (outer, rest) = arguments.split_at(self.references.len());
            let (keys, needle) =
                rest.split_at(rest.len() - usize::from(self.kind == SubqueryKind::In));
            let answer = match &groups {
                None => self.run_for(outer, operands, row)?,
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
    fn groups_for(&self, operands: &Operands) -> Result<Option<Arc<Groups>>> {
        if let Some(groups) = self.by_key.get() {
            return Ok(groups.clone());
        }
        let (mut distinct, mut rows) = (HashSet::new(), Vec::new());
        for row in 0..if self.references.is_empty() {
            0
        } else {
            operands.rows
        } {
            let outer = (0..self.references.len())
                .map(|i| Datum::read(&operands.arrays[i], operands.index(i, row)));
            if distinct.insert(outer.collect::<Result<Vec<_>>>()?) {
                rows.push(row);
            }
        }
        let run = |rewritten: &Decorrelated| self.run_for_all(rewritten).ok().map(Arc::new);
        let new = distinct
            .iter()
            .filter(|outer| !self.runs.lock().contains_key(*outer))
            .count();
        let earlier = self.runs.lock().len();
        Ok(match &self.decorrelated {
            Some(rewritten) if earlier + new > FEW_RUNS => {
                self.by_key.get_or_init(|| run(rewritten)).clone()
            }
            None if new > FEW_RUNS => {
                let values = self.outer_values(operands, &rows)?;
                join_with_values(&self.plan, &self.references, values)
                    .as_ref()
                    .and_then(run)
            }
            _ => None,
        })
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

    fn run_for(&self, outer: &[Datum], operands: &Operands, row: usize) -> Result<Arc<Answer>> {
        if let Some(answer) = self.runs.lock().get(outer) {
            return Ok(answer.clone());
        }
        let substitute = |expr: Expr| {
            let is_reference = matches!(expr, Expr::Placeholder(_));
            match self
                .references
                .iter()
                .position(|reference| is_reference && *reference == expr)
            {
                Some(i) => {
                    let value =
                        ScalarValue::try_from_array(&operands.arrays[i], operands.index(i, row))?;
                    Ok(Transformed::yes(Expr::Literal(value, None)))
                }
                None => Ok(Transformed::no(expr)),
            }
        };
        let plan = self
            .plan
            .clone()
            .transform_up(|node| node.map_expressions(|expr| expr.transform_up(substitute)));
        let answer = self.run(plan.ours()?.data)?;
        let mut runs = self.runs.lock();
        if runs.len() >= MAX_REMEMBERED_RUNS {
            runs.clear();
        }
        // Another thread may have run it meanwhile, and all must see one answer.
        Ok(runs.entry(outer.to_vec()).or_insert(answer).clone())
    }

    fn run(&self, mut plan: LogicalPlan) -> Result<Arc<Answer>> {
        if let Some(rows) = self.rows_needed() {
            plan = LogicalPlanBuilder::new(plan)
                .limit(0, Some(rows))
                .and_then(LogicalPlanBuilder::build)
                .ours()?;
        }
        let mut values = Vec::new();
        for batch in stream(plan, Parallelism::Serial, &self.context)? {
            values.extend(Datum::read_all(batch?.column(0))?);
            check_row_count(values.len())?;
        }
        Ok(Answer::new(values))
    }

    fn run_for_all(&self, decorrelated: &Decorrelated) -> Result<Groups> {
        let kept = self
            .rows_needed()
            .into_iter()
            .chain(decorrelated.fetch)
            .min()
            .unwrap_or(usize::MAX);
        let mut groups: HashMap<Vec<Datum>, (usize, Vec<Datum>)> = HashMap::new();
        let mut total = 0;
        for batch in stream(
            decorrelated.plan.clone(),
            Parallelism::Serial,
            &self.context,
        )? {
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
            without_rows: decorrelated
                .without_rows
                .clone()
                .map_or_else(|| Ok(Arc::default()), |plan| self.run(plan))?,
        })
    }
}

pub fn check_row_count(rows: usize) -> Result<()> {
    if rows > MAX_ROWS {
        bail!(
            ProgramLimitExceeded,
            "a subquery that is kept in memory returned more than {MAX_ROWS} rows"
        );
    }
    Ok(())
}

impl Answer {
    fn new(values: Vec<Datum>) -> Arc<Self> {
        Arc::new(Self {
            values: values.into(),
            ..Self::default()
        })
    }

    /// `None` if nulls leave it open.
    fn contains(&self, needle: &Datum, compares_rows: bool) -> Option<bool> {
        let has_null = |value: &Datum| {
            value.is_null() || compares_rows && value.list().iter().any(Datum::is_null)
        };
        let may_equal = |value: &Datum| {
            let mut pairs = needle.list().iter().zip(value.list());
            !compares_rows || pairs.all(|(a, b)| a.is_null() || b.is_null() || a == b)
        };
        let (all, with_nulls) = self.index.get_or_init(|| {
            (
                self.values.iter().cloned().collect(),
                self.values
                    .iter()
                    .filter(|v| has_null(v))
                    .cloned()
                    .collect(),
            )
        });
        let undecided: &[Datum] = match has_null(needle) {
            true => &self.values,
            false if all.contains(needle) => return Some(true),
            false => with_nulls,
        };
        (!undecided.iter().any(may_equal)).then_some(false)
    }
}
