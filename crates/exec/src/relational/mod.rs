//! DataFusion's operators, put on a pipeline in terms of variables.

mod aggregate;
mod expression;

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::{JoinType, NullEquality};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::FilterExecBuilder;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, PartitionMode};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::UnionExec;
use pergola_types::{Error, Result};

pub use aggregate::Aggregate;
use expression::SlotExpr;

use crate::explain::listed;
use crate::variable::Layout;
use crate::{Expr, Pipeline, Variable, Variables, from_datafusion};

/// Above this many rows a heap is slower than a full sort, and cannot spill.
const LARGEST_TOP_K: usize = 100_000;

/// Grouping has a channel from each partition to each other, so a long UNION is gathered first.
const MOST_PARTITIONS: usize = 128;

#[derive(Debug, Clone)]
pub struct SortKey {
    pub variable: Variable,
    pub descending: bool,
}

impl Pipeline {
    fn column(&self, variable: &Variable) -> Result<Arc<dyn PhysicalExpr>> {
        Ok(Arc::new(Column::new(
            &variable.column_name(),
            self.layout.position(variable)?,
        )))
    }

    fn physical(&self, expr: Expr) -> Result<Arc<dyn PhysicalExpr>> {
        match expr.as_variable() {
            Some(variable) => self.column(variable),
            None => Ok(Arc::new(SlotExpr::new(
                expr,
                self.layout.clone(),
                self.site.slot.clone(),
            ))),
        }
    }

    fn then_same(self, exec: impl ExecutionPlan) -> Result<Self> {
        let layout = self.layout.clone();
        self.then(Arc::new(exec), layout)
    }

    pub(crate) fn kept<'a>(&'a self, keep: &'a Variables) -> impl Iterator<Item = Variable> {
        self.variables()
            .iter()
            .filter(|variable| keep.contains(variable))
            .cloned()
    }

    pub fn filter(self, condition: Expr, keep: &Variables, batch_rows: usize) -> Result<Self> {
        let label = format!("Filter {condition}");
        let layout = Layout::new(self.kept(keep));
        let positions = layout
            .variables
            .iter()
            .map(|variable| self.layout.position(variable));
        let exec = FilterExecBuilder::new(self.physical(condition)?, self.exec.clone())
            .with_batch_size(batch_rows)
            .apply_projection(Some(positions.collect::<Result<_>>()?))
            .and_then(FilterExecBuilder::build)
            .map_err(from_datafusion)?;
        self.then(Arc::new(exec), layout)?.labelled(label)
    }

    /// Gives the rows exactly these columns.
    pub fn project(self, columns: Vec<(Variable, Expr)>) -> Result<Self> {
        let computed = columns
            .iter()
            .map(|(_, expr)| expr)
            .filter(|e| e.as_variable().is_none());
        let label = listed(computed);
        let layout = Layout::new(columns.iter().map(|(variable, _)| variable.clone()));
        let sources = columns.iter().map(|(_, expr)| expr.as_variable());
        if layout.variables == self.layout.variables
            && sources.eq(self.variables().iter().map(Some))
        {
            return Ok(self);
        }
        let physical =
            |(variable, expr): (Variable, Expr)| Ok((self.physical(expr)?, variable.column_name()));
        let columns = columns
            .into_iter()
            .map(physical)
            .collect::<Result<Vec<_>>>()?;
        let exec = ProjectionExec::try_new(columns, self.exec.clone()).map_err(from_datafusion)?;
        let projected = self.then(Arc::new(exec), layout)?;
        match label.is_empty() {
            true => Ok(projected),
            false => projected.labelled(format!("Project {label}")),
        }
    }

    /// Drops the columns that are not in `keep`.
    pub fn narrowed(self, keep: &Variables) -> Result<Self> {
        let columns = self
            .kept(keep)
            .map(|variable| (variable.clone(), Expr::from(&variable)));
        let columns = columns.collect();
        self.project(columns)
    }

    /// Nulls sort as the largest values. Only the first `wanted` rows need come out.
    pub fn sort(self, keys: &[SortKey], wanted: Option<usize>) -> Result<Self> {
        let physical = |key: &SortKey| {
            let options = SortOptions {
                descending: key.descending,
                nulls_first: key.descending,
            };
            Ok(PhysicalSortExpr::new(self.column(&key.variable)?, options))
        };
        let ordering = LexOrdering::new(keys.iter().map(physical).collect::<Result<Vec<_>>>()?)
            .ok_or_else(|| Error::internal("a sort without keys"))?;
        let top = wanted.filter(|rows| (1..=LARGEST_TOP_K).contains(rows));
        let sort = SortExec::new(ordering.clone(), self.exec.clone())
            .with_preserve_partitioning(true)
            .with_fetch(top);
        let direction = |key: &SortKey| if key.descending { " DESC" } else { "" };
        let keys = listed(
            keys.iter()
                .map(|key| format!("{}{}", key.variable, direction(key))),
        );
        let label = top.map_or(format!("Sort {keys}"), |rows| {
            format!("TopK {rows} by {keys}")
        });
        let sorted = match top {
            Some(_) => self.then_same(sort)?,
            // Merging gives any number of rows without reading one.
            None => self.then_same(sort)?.watched(None)?,
        };
        let sorted = sorted.labelled(label)?;
        if sorted.partitions() == 1 {
            return Ok(sorted);
        }
        let merge = SortPreservingMergeExec::new(ordering, sorted.exec.clone()).with_fetch(top);
        sorted.then_same(merge)
    }

    pub fn limit(self, skip: usize, limit: Option<usize>) -> Result<Self> {
        let gathered = self.gathered()?;
        let exec = GlobalLimitExec::new(gathered.exec.clone(), skip, limit);
        let limit = limit.map_or("all".to_owned(), |rows| rows.to_string());
        let skip = if skip > 0 {
            format!(" after {skip}")
        } else {
            String::new()
        };
        gathered
            .then_same(exec)?
            .labelled(format!("Limit {limit}{skip}"))
    }

    /// Pairs each row with those of `smaller` that are equal on each `(own, smaller's)` key.
    pub fn join(self, smaller: Self, keys: &[(Variable, Variable)]) -> Result<Self> {
        let smaller = smaller.gathered()?;
        let layout = Layout::new(smaller.variables().iter().chain(self.variables()).cloned());
        let (build, probe) = (smaller.exec.clone(), self.exec.clone());
        let (exec, label): (Arc<dyn ExecutionPlan>, _) = if keys.is_empty() {
            (
                Arc::new(CrossJoinExec::new(build, probe)),
                "CrossJoin".to_owned(),
            )
        } else {
            let on = keys
                .iter()
                .map(|(own, other)| Ok((smaller.column(other)?, self.column(own)?)));
            let exec = HashJoinExec::try_new(
                build,
                probe,
                on.collect::<Result<_>>()?,
                None,
                &JoinType::Inner,
                None,
                PartitionMode::CollectLeft,
                NullEquality::NullEqualsNothing,
                false,
            );
            let on = listed(keys.iter().map(|(own, other)| format!("{own} = {other}")));
            (
                Arc::new(exec.map_err(from_datafusion)?),
                format!("HashJoin {on}"),
            )
        };
        // A join can make any number of rows without reading one, so it needs its own watch.
        self.beside(&smaller)
            .then(exec, layout)?
            .watched(None)?
            .labelled(label)
    }

    /// The rows of this pipeline and of `others`, which have the same variables.
    pub fn union(self, others: &[Self]) -> Result<Self> {
        let inputs = std::iter::once(&self)
            .chain(others)
            .map(|branch| branch.exec.clone());
        let exec = UnionExec::try_new(inputs.collect()).map_err(from_datafusion)?;
        let layout = self.layout.clone();
        let united = others.iter().fold(self, Self::beside).then(exec, layout)?;
        let united = match united.partitions() > MOST_PARTITIONS {
            true => united.gathered()?,
            false => united,
        };
        united.labelled("Union".to_owned())
    }
}
