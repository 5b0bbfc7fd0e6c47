//! WITH RECURSIVE.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, RecursiveQuery};
use pergola_types::{Result, bail};
use sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier};

use super::query::WithQuery;
use super::scope::rename;
use super::{Binder, Bound, Column, all_columns, folded, refuse};
use crate::run::Ours;
use crate::types::cast::Coercion;
use crate::types::{NO_MODIFIER, positional_fields};

/// The rows of the last round, as the next one reads them.
fn work_table(name: &str, columns: &[Column]) -> Result<Bound> {
    let fields = positional_fields(columns.iter().map(|column| &column.value.ty));
    let table = CteWorkTable::new(name, Arc::new(Schema::new(fields)));
    let scan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None);
    let plan = scan.and_then(LogicalPlanBuilder::build).ours()?;
    let mut columns = columns.to_vec();
    for (column, expr) in columns.iter_mut().zip(all_columns(&plan)) {
        column.value.expr = expr;
    }
    Ok(Bound { plan, columns })
}

fn scans(plan: &LogicalPlan, table: &str) -> Result<bool> {
    let is_scan = |node: &LogicalPlan| match node {
        LogicalPlan::TableScan(scan) => Ok(scan.table_name.table() == table),
        _ => Ok(false),
    };
    plan.exists(is_scan).ours()
}

impl Binder<'_> {
    /// `None` if the query does not refer to itself.
    pub(super) fn recursive_query(&mut self, with: &ast::Cte) -> Result<Option<Bound>> {
        self.with(with.query.with.as_ref(), |binder| {
            binder.recursive_union(with)
        })
    }

    fn recursive_union(&mut self, with: &ast::Cte) -> Result<Option<Bound>> {
        let (query, name) = (&with.query, folded(&with.alias.name));
        let SetExpr::SetOperation {
            left,
            op: SetOperator::Union,
            set_quantifier,
            right,
        } = &*query.body
        else {
            return Ok(None);
        };
        let mut start = self
            .query_body(left)
            .and_then(|start| self.settled(start))?;
        rename(&mut start.columns, &with.alias)?;
        for column in &mut start.columns {
            column.value.modifier = NO_MODIFIER;
        }
        let table = self.fresh_name();
        let bound = work_table(&table, &start.columns)?;
        self.with_queries.push(WithQuery {
            name: name.clone(),
            bound,
            weight: 0,
            uses: 0,
        });
        let step = self.query_body(right)?;
        match self.with_queries.pop().map_or(0, |query| query.uses) {
            0 => return Ok(None),
            1 if scans(&step.plan, &table)? => {}
            _ => bail!(
                InvalidRecursion,
                "\"{name}\" may refer to itself only once, and not within a subquery"
            ),
        }
        let is_cut =
            query.order_by.is_some() || query.limit_clause.is_some() || query.fetch.is_some();
        refuse(&[(is_cut, "ORDER BY or LIMIT in a recursive query")])?;
        let step = Arc::new(self.with_types_of(&start.columns, step)?);
        self.findings.needs_order = true;
        let is_distinct = *set_quantifier != SetQuantifier::All;
        let plan = RecursiveQuery::try_new(table, Arc::new(start.plan), step, is_distinct);
        Ok(Some(Bound {
            plan: LogicalPlan::RecursiveQuery(plan.ours()?),
            columns: start.columns,
        }))
    }

    fn with_types_of(&mut self, start: &[Column], mut step: Bound) -> Result<LogicalPlan> {
        if step.columns.len() != start.len() {
            bail!(
                SyntaxError,
                "each UNION query must have the same number of columns"
            );
        }
        for (column, Column { name, value: first }) in step.columns.iter_mut().zip(start) {
            let (ty, wanted) = (column.value.ty.clone(), &first.ty);
            match self.try_coerce(column.value.clone(), wanted, Coercion::Implicit)? {
                Some(value) => column.value = value,
                None => bail!(
                    DatatypeMismatch,
                    "recursive column \"{name}\" starts as type {wanted} but becomes {ty}"
                ),
            }
        }
        Ok(self.project(step.plan, step.columns)?.plan)
    }
}
