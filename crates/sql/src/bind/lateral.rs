//! Functions and subqueries in FROM. One that reads the tables to its left becomes an array of
//! records for each of their rows, which is then unnested.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, NullHandling};
use datafusion::logical_expr::{Expr, LogicalPlan, ident, lit};
use pergola_types::{Result, bail};
use sqlparser::ast::TableAlias;

use super::choice::case_when;
use super::from::{Item, Tables};
use super::select::unnest;
use super::{
    Binder, Bound, Column, Scope, Typed, all_columns, filter, folded, one_row, projection,
};
use crate::functions::{self, CallSite};
use crate::run::{
    Chunks, Ours, Request, Source, SubqueryKind, chunks_of_rows, constant, is_fixed,
    outer_reference, outer_references,
};
use crate::types::{Datum, NO_MODIFIER, Type};

pub struct Lateral {
    /// An array of records.
    rows: Typed,
    /// The columns that their fields become.
    columns: Vec<Column>,
    pub scope: Scope,
    /// A column that is null in the rows that an outer join has padded.
    presence: Option<String>,
}

impl Lateral {
    pub fn mark_presence(&mut self, name: String) {
        self.scope.relations[0].presence = Some(Column {
            name: String::new(),
            value: Typed::new(ident(&name), Type::Bool),
        });
        self.presence = Some(name);
    }
}

/// A set-returning function of constants, whose rows are made as they are read.
struct FunctionRows {
    site: CallSite,
    arguments: Vec<Expr>,
    shape: Shape,
}

#[derive(Debug, Clone, Copy)]
struct Shape {
    is_record: bool,
    is_numbered: bool,
}

impl Shape {
    fn row(self, item: &Datum, number: i64) -> Datum {
        let fields = if self.is_record {
            item.list()
        } else {
            std::slice::from_ref(item)
        };
        fields
            .iter()
            .cloned()
            .chain(self.is_numbered.then_some(Datum::Int(number)))
            .collect()
    }
}

impl Source for FunctionRows {
    fn estimated_rows(&self) -> usize {
        1000
    }

    fn open(&self, request: Request) -> Result<Chunks> {
        let arguments = self
            .arguments
            .iter()
            .map(|argument| Ok(constant(argument)?.unwrap_or_default()));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        let (rows, shape) = (self.site.rows(&arguments, &request.context)?, self.shape);
        Ok(chunks_of_rows(
            Box::new(
                rows.zip(1..)
                    .map(move |(item, number)| shape.row(&item, number)),
            ),
            request,
        ))
    }
}

impl Binder<'_> {
    pub(super) fn subquery_item(
        &mut self,
        bound: Bound,
        alias: Option<&TableAlias>,
    ) -> Result<Item> {
        let here = self.levels.len() - 1;
        if !outer_references(&bound.plan)?
            .iter()
            .any(|reference| reference.level == here)
        {
            return Ok(Tables {
                plan: bound.plan,
                scope: Scope::of("", bound.columns, alias)?,
            }
            .into());
        }
        let record = self.record(bound.columns.clone())?;
        let name = self.fresh_name();
        let rows = self.subquery(name, SubqueryKind::Array, bound.plan, record, None)?;
        self.lateral(rows, bound.columns, "", alias)
    }

    /// Only the names, types and modifiers of `columns` count.
    pub(super) fn lateral(
        &mut self,
        rows: Typed,
        mut columns: Vec<Column>,
        name: &str,
        alias: Option<&TableAlias>,
    ) -> Result<Item> {
        columns
            .iter_mut()
            .for_each(|column| column.value.expr = ident(self.fresh_name()));
        Ok(Item::Lateral(Box::new(Lateral {
            rows,
            scope: Scope::of(name, columns.clone(), alias)?,
            columns,
            presence: None,
        })))
    }

    pub(super) fn function_item(
        &mut self,
        name: &str,
        values: Vec<Typed>,
        is_numbered: bool,
        alias: Option<&TableAlias>,
    ) -> Result<Item> {
        if name == "cypher" {
            super::refuse(&[(is_numbered, "cypher() WITH ORDINALITY")])?;
            return self.cypher_item(values, alias);
        }
        if alias.is_some_and(|alias| {
            alias
                .columns
                .iter()
                .any(|column| column.data_type.is_some())
        }) {
            // A function that is missing has the better complaint.
            self.resolve(name, values)?;
            bail!(
                SyntaxError,
                "a column definition list is only allowed for functions returning \"record\""
            );
        }
        if let ("pg_show_all_settings", [], false, Some(settings)) = (
            name,
            &values[..],
            is_numbered,
            crate::system::table_named(None, "pg_settings"),
        ) {
            return Ok(self.system_table(settings, alias)?.into());
        }
        let returns_set = functions::overloads()
            .get(name)
            .is_some_and(|overloads| overloads.iter().any(|o| o.function.returns_set()));
        let (mut streamed, is_zip) = (None, name == "unnest" && values.len() > 1);
        let array = if is_zip {
            self.zipped(values)?
        } else if returns_set {
            let (resolved, arguments) = self.resolve(name, values)?;
            if arguments.iter().all(is_fixed) {
                streamed = Some((CallSite::new(resolved.clone()), arguments.clone()));
            }
            self.invocation(name, resolved, arguments)
        } else {
            let value = self.plain_function(name, values)?;
            self.kernel("array", vec![value.expr], value.ty.array(), |values, _| {
                Ok(values.to_vec().into())
            })
        };
        let item = array.ty.item().unwrap_or(&Type::Text);
        let shape = Shape {
            is_record: item.fields().is_some(),
            is_numbered,
        };
        let scalar = [(
            alias.map_or_else(|| name.to_owned(), |alias| folded(&alias.name)),
            item.clone(),
        )];
        let mut fields = item.fields().unwrap_or(&scalar).to_vec();
        let is_scalar = fields.len() == 1;
        fields.extend(is_numbered.then(|| ("ordinality".to_owned(), Type::Int8)));
        let columns = fields
            .iter()
            .map(|(name, ty)| Column::declared(name, ty.clone(), NO_MODIFIER))
            .collect();
        let mut item = match streamed {
            Some((site, arguments)) => {
                let Bound { plan, columns } = self.scan(
                    name,
                    Arc::new(FunctionRows {
                        site,
                        arguments,
                        shape,
                    }),
                    columns,
                )?;
                Tables {
                    plan,
                    scope: Scope::of(name, columns, alias)?,
                }
                .into()
            }
            None => {
                let rows = move |values: &[Datum], _: &_| {
                    Ok(values[0]
                        .list()
                        .iter()
                        .zip(1..)
                        .map(|(item, n)| shape.row(item, n))
                        .collect())
                };
                let rows = self.kernel(
                    format!("{shape:?}"),
                    vec![array.expr],
                    Type::Record(fields.into()).array(),
                    rows,
                );
                let item = self.lateral(rows, columns, name, alias)?;
                self.standalone(item)?
            }
        };
        let scope = match &mut item {
            Item::Plain(tables) => &mut tables.scope,
            Item::Lateral(lateral) => &mut lateral.scope,
        };
        scope.relations[0].is_scalar = is_scalar;
        Ok(item)
    }

    /// Makes a plain table of an item that turns out to read no columns.
    pub(super) fn standalone(&mut self, item: Item) -> Result<Item> {
        match item {
            Item::Lateral(lateral) if !lateral.rows.expr.any_column_refs() => {
                let plan = self.expand(one_row(), &lateral.rows, &lateral.columns, None)?;
                Ok(Tables {
                    plan,
                    scope: lateral.scope,
                }
                .into())
            }
            other => Ok(other),
        }
    }

    /// `unnest(a, b)`: the arrays side by side, the shorter padded with nulls.
    fn zipped(&mut self, arrays: Vec<Typed>) -> Result<Typed> {
        let Some(fields) = arrays
            .iter()
            .map(|array| Some(("unnest".to_owned(), array.ty.item()?.clone())))
            .collect()
        else {
            bail!(UndefinedFunction, "the arguments of unnest must be arrays");
        };
        Ok(self.kernel(
            "zip",
            arrays.into_iter().map(|array| array.expr).collect(),
            Type::Record(fields).array(),
            |arrays, _| {
                let length = arrays
                    .iter()
                    .map(|array| array.list().len())
                    .max()
                    .unwrap_or(0);
                Ok((0..length)
                    .map(|i| {
                        arrays
                            .iter()
                            .map(|array| array.list().get(i).cloned())
                            .collect::<Datum>()
                    })
                    .collect())
            },
        ))
    }

    /// With a name for `presence`, a row without records is kept and padded.
    fn expand(
        &mut self,
        plan: LogicalPlan,
        rows: &Typed,
        columns: &[Column],
        presence: Option<String>,
    ) -> Result<LogicalPlan> {
        let nulls = if presence.is_some() {
            NullHandling::PreserveAndExpandEmpty
        } else {
            NullHandling::Drop
        };
        let (mut exprs, name) = (all_columns(&plan), self.fresh_name());
        let plan = unnest(plan, vec![(rows.expr.clone(), name.clone())], nulls)?;
        let record = Typed::new(ident(name), rows.ty.item().cloned().unwrap_or(Type::Void));
        for (field, column) in self.fields(&record)?.into_iter().zip(columns) {
            exprs.push(field.value.expr.alias(column.value.expr.to_string()));
        }
        exprs.extend(
            presence.map(|name| case_when(record.expr.is_not_null(), lit(true), None).alias(name)),
        );
        projection(plan, exprs)
    }

    pub(super) fn join_lateral(
        &mut self,
        left: Tables,
        right: Lateral,
        kind: JoinType,
        condition: Option<Expr>,
    ) -> Result<LogicalPlan> {
        let Lateral {
            mut rows,
            columns,
            presence,
            ..
        } = right;
        match (kind, condition) {
            (JoinType::Inner, condition) => condition
                .into_iter()
                .try_fold(self.expand(left.plan, &rows, &columns, None)?, filter),
            (JoinType::Left, condition) => {
                if let Some(condition) = condition {
                    rows = self.rows_that_match(&left.scope, &rows, &columns, condition)?;
                }
                self.expand(left.plan, &rows, &columns, presence)
            }
            _ => bail!(
                InvalidColumnReference,
                "the combining JOIN type must be INNER or LEFT for a LATERAL reference"
            ),
        }
    }

    /// The rows that meet a join's condition, found by a subquery over them.
    fn rows_that_match(
        &mut self,
        left: &Scope,
        rows: &Typed,
        columns: &[Column],
        condition: Expr,
    ) -> Result<Typed> {
        let here = self.levels.len() - 1;
        let left: Vec<_> = left
            .relations
            .iter()
            .flat_map(|relation| relation.columns.iter().chain(&relation.presence))
            .chain(&left.columns)
            .collect();
        let from_inside = |expr: Expr| {
            let moved = expr.transform_up(|part| {
                match left.iter().find(|column| column.value.expr == part) {
                    Some(column) => Ok(Transformed::yes(outer_reference(
                        here,
                        &part.to_string(),
                        &column.value.ty,
                    ))),
                    None => Ok(Transformed::no(part)),
                }
            });
            Ok::<_, pergola_types::Error>(moved.ours()?.data)
        };
        let plan = self.expand(
            one_row(),
            &rows.with_expr(from_inside(rows.expr.clone())?),
            columns,
            None,
        )?;
        let record = self.record(columns.to_vec())?;
        let name = self.fresh_name();
        self.subquery(
            name,
            SubqueryKind::Array,
            filter(plan, from_inside(condition)?)?,
            record,
            None,
        )
    }
}
