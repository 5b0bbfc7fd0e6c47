//! Cypher queries as tables.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Expr;
use pergola_pgcodec::type_modifier;
use pergola_types::{Error, Field, LogicalType, Result, Value, bail};
use sqlparser::ast::TableAlias;

use super::from::{Item, Tables};
use super::{Binder, Bound, Column, Purpose, Scope, Typed};
use crate::cache::CypherLoan;
use crate::context::Context;
use crate::host::CypherQuery;
use crate::run::{
    Call, Chunk, Chunks, Memory, Operands, OuterReference, Request, Source, check_row_count,
    constant,
};
use crate::types::cast::Coercion;
use crate::types::{Datum, Type, graph};

struct CypherRows {
    /// Among the run's Cypher queries.
    position: usize,
    arguments: Vec<Expr>,
}

impl Source for CypherRows {
    fn estimated_rows(&self) -> usize {
        10_000
    }

    fn open(&self, request: Request) -> Result<Chunks> {
        let query = request.context.cypher_query(self.position)?;
        let batches = (query.run)(
            constant_parameters(&query, &self.arguments, &request.context)?,
            None,
        )?;
        let fields = query.columns;
        let chunk = move |batch: RecordBatch| {
            let columns = request
                .columns
                .iter()
                .map(|&i| graph::import(batch.column(i), &fields[i].ty, &request.context));
            Ok(Chunk {
                columns: columns.collect::<Result<_>>()?,
                rows: batch.num_rows(),
            })
        };
        Ok(Box::new(batches.map(move |batch| chunk(batch?))))
    }
}

fn columns_of(fields: &[Field]) -> Vec<Column> {
    fields
        .iter()
        .map(|field| {
            Column::declared(
                &field.name,
                graph::sql_type(&field.ty),
                type_modifier(&field.ty),
            )
        })
        .collect()
}

fn parameter_values(
    query: &CypherQuery,
    arguments: &[Datum],
    context: &Context,
) -> Result<Vec<Value>> {
    arguments
        .iter()
        .zip(&query.parameter_types)
        .map(|(argument, ty)| graph::value(argument, ty, context))
        .collect()
}

fn constant_parameters(
    query: &CypherQuery,
    arguments: &[Expr],
    context: &Context,
) -> Result<Vec<Value>> {
    let values = arguments
        .iter()
        .map(|argument| Ok(constant(argument)?.unwrap_or_default()));
    parameter_values(query, &values.collect::<Result<Vec<_>>>()?, context)
}

fn all_rows(batches: crate::Batches, fields: &[Field], context: &Context) -> Result<Vec<Datum>> {
    let mut rows = Vec::new();
    for batch in batches {
        let batch = batch?;
        let columns = batch
            .columns()
            .iter()
            .zip(fields)
            .map(|(array, field)| graph::import(array, &field.ty, context));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        for row in 0..batch.num_rows() {
            rows.push(Datum::read_row(&columns, row)?.into());
        }
        check_row_count(rows.len())?;
    }
    Ok(rows)
}

impl Binder<'_> {
    pub(super) fn cypher_view(&mut self, text: &str) -> Result<Bound> {
        let (query, position) = self.borrowed_query(text, true, Vec::new())?;
        let rows = CypherRows {
            position,
            arguments: Vec::new(),
        };
        self.scan("cypher", Arc::new(rows), columns_of(&query.columns))
    }

    /// The query, and where each run of the statement finds its own copy.
    fn borrowed_query(
        &mut self,
        text: &str,
        standard_conforming_strings: bool,
        declared: Vec<Option<LogicalType>>,
    ) -> Result<(CypherQuery, usize)> {
        let query = self
            .host
            .plan_cypher(text, standard_conforming_strings, &declared)?;
        self.context.cypher_queries.lock().push(query.clone());
        let loans = &mut self.findings.reliance.cypher_queries;
        loans.push(CypherLoan {
            text: text.to_owned(),
            standard_conforming_strings,
            declared,
            columns: query.columns.clone(),
        });
        Ok((query, loans.len() - 1))
    }

    /// `cypher(text, argument, …)`.
    pub(super) fn cypher_item(
        &mut self,
        mut values: Vec<Typed>,
        alias: Option<&TableAlias>,
    ) -> Result<Item> {
        if values.is_empty() {
            bail!(
                UndefinedFunction,
                "cypher() takes the text of a query, then its parameters"
            );
        }
        let text = self.implicitly(values.remove(0), &Type::Text)?;
        let text = match self.constant(&text.expr)? {
            Some(Datum::Text(text)) => text,
            Some(_) => bail!(NullValueNotAllowed, "the query given to cypher() is null"),
            None => {
                self.findings.needs_values =
                    self.purpose == Purpose::Describe && !text.expr.any_column_refs();
                return Err(Error::unsupported("a cypher() query that is not constant"));
            }
        };
        let (query, position) = self
            .plan_with_arguments(&text, &values)
            .map_err(|error| error.without_position().within("cypher()"))?;
        if query.parameter_types.len() != values.len() {
            let (wanted, given) = (query.parameter_types.len(), values.len());
            bail!(
                UndefinedParameter,
                "the query given to cypher() has {wanted} parameters, but {given} arguments \
                 follow it"
            );
        }
        let arguments = values.into_iter().zip(&query.parameter_types);
        let arguments = arguments.map(|(value, ty)| {
            Ok(self
                .coerce(value, &graph::sql_type(ty), Coercion::Explicit)?
                .expr)
        });
        let (arguments, columns) = (
            arguments.collect::<Result<Vec<_>>>()?,
            columns_of(&query.columns),
        );
        if query.writes
            && (!self.open_views.is_empty() || self.levels.len() > 1 || self.has_writing_cypher)
        {
            return Err(Error::unsupported(
                "a cypher() query that writes, in a view, in a subquery or beside another,",
            ));
        }
        self.has_writing_cypher |= query.writes;
        self.findings.writes |= query.writes;
        let is_of_row =
            |part: &Expr| Ok(matches!(part, Expr::Column(_)) || OuterReference::of(part).is_some());
        let is_lateral =
            (arguments.iter()).any(|argument| argument.exists(is_of_row).unwrap_or(true));
        let source: Arc<dyn Source> = match (is_lateral, query.writes) {
            (true, true) => bail!(
                FeatureNotSupported,
                "a cypher() query that writes must have constant arguments"
            ),
            (true, false) => return self.lateral_cypher(position, columns, arguments, alias),
            (false, true) if self.will_run() => {
                self.context.observe();
                self.authorize_so_far()?;
                let parameters = constant_parameters(&query, &arguments, &self.context)?;
                let batches = (query.run)(parameters, Some(self.host.transaction()?))?;
                Memory::new(all_rows(batches, &query.columns, &self.context)?)
            }
            (false, _) => Arc::new(CypherRows {
                position,
                arguments,
            }),
        };
        let Bound { plan, columns } = self.scan("cypher", source, columns)?;
        Ok(Tables {
            plan,
            scope: Scope::of("cypher", columns, alias)?,
        }
        .into())
    }

    /// JSON and text of unknown type leave a parameter's type to the query.
    fn plan_with_arguments(
        &mut self,
        text: &str,
        arguments: &[Typed],
    ) -> Result<(CypherQuery, usize)> {
        let hint = |argument: &Typed| match &argument.ty {
            Type::Unknown | Type::Json | Type::Jsonb => None,
            ty => Some(ty.pg().logical()),
        };
        let types: Vec<_> = arguments.iter().map(hint).collect();
        self.borrowed_query(
            text,
            self.context.session.standard_conforming_strings,
            types,
        )
    }

    /// Runs the query once for each row to its left.
    fn lateral_cypher(
        &mut self,
        position: usize,
        columns: Vec<Column>,
        arguments: Vec<Expr>,
        alias: Option<&TableAlias>,
    ) -> Result<Item> {
        let ty = Type::row(columns.iter().map(|column| column.value.ty.clone())).array();
        let returns = ty.clone();
        let kernel = move |operands: &Operands| {
            let context = &operands.context;
            let query = context.cypher_query(position)?;
            operands.map_rows(&returns, &mut |_, arguments| {
                let parameters = parameter_values(&query, arguments, context)?;
                Ok(all_rows((query.run)(parameters, None)?, &query.columns, context)?.into())
            })
        };
        let call = Call::new(
            format!("cypher {}", self.fresh_name()),
            &ty,
            &self.slot,
            Box::new(kernel),
        );
        self.lateral(
            Typed::new(call.deferred(arguments), ty),
            columns,
            "cypher",
            alias,
        )
    }
}
