//! Cypher queries as tables.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Expr;
use pergola_pgcodec::type_modifier;
use pergola_types::{Error, Field, LogicalType, ParameterType, Result, bail};
use sqlparser::ast::TableAlias;

use super::cypher_call::{CypherCall, Passing};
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
    call: CypherCall,
    arguments: Vec<Expr>,
}

impl Source for CypherRows {
    fn estimated_rows(&self) -> usize {
        10_000
    }

    fn open(&self, request: Request) -> Result<Chunks> {
        let batches = (self.call).run(&constants(&self.arguments)?, None, &request.context)?;
        let fields = self.call.columns.clone();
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

fn constants(arguments: &[Expr]) -> Result<Vec<Datum>> {
    let value = |argument| Ok(constant(argument)?.unwrap_or_default());
    arguments.iter().map(value).collect()
}

fn is_json(ty: &Type) -> bool {
    matches!(ty.item().unwrap_or(ty), Type::Json | Type::Jsonb)
}

fn is_of_row(argument: &Expr) -> bool {
    let is_column =
        |part: &Expr| Ok(matches!(part, Expr::Column(_)) || OuterReference::of(part).is_some());
    argument.exists(is_column).unwrap_or(true)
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
        let (call, _, arguments) = self.cypher_call(text, true, Vec::new())?;
        let columns = columns_of(&call.columns);
        self.scan("cypher", Arc::new(CypherRows { call, arguments }), columns)
    }

    /// Plans the query, and lends each run of the statement its own copy. Also gives the arguments
    /// as the call takes them.
    fn cypher_call(
        &mut self,
        text: &str,
        standard_conforming_strings: bool,
        values: Vec<Typed>,
    ) -> Result<(CypherCall, CypherQuery, Vec<Expr>)> {
        let declaration = |value: &Typed| match &value.ty {
            Type::Unknown => ParameterType::Open,
            ty if is_json(ty) => ParameterType::Awaited,
            ty => ParameterType::Declared(ty.pg().logical()),
        };
        let declared: Vec<_> = values.iter().map(declaration).collect();
        let mut query = (self.host).plan_cypher(text, standard_conforming_strings, &declared)?;
        if query.parameter_types.len() > values.len() {
            let (wanted, given) = (query.parameter_types.len(), values.len());
            bail!(
                UndefinedParameter,
                "the query has {wanted} parameters, but {given} arguments follow it"
            );
        }
        let (mut passing, mut arguments) = (Vec::new(), Vec::new());
        for (value, ty) in values.into_iter().zip(&query.parameter_types) {
            let (way, value) = self.cypher_argument(value, ty)?;
            passing.push(way);
            arguments.push(value.expr);
        }
        let mut call = CypherCall {
            position: self.findings.reliance.cypher_queries.len(),
            passing,
            declared,
            used_as: query.parameter_types.clone(),
            needs_values: query.needs_values,
            columns: Vec::new(),
        };
        if let Some(datums) = self.known_texts(&call.passing, &arguments)? {
            let mut known = call.arguments(&datums, &self.context)?;
            while known.settle(&query.parameter_types, query.needs_values)? {
                query =
                    (self.host).plan_cypher(text, standard_conforming_strings, known.types())?;
            }
        }
        call.columns = query.columns.clone();
        self.context.cypher_queries.lock().push(query.clone());
        self.findings.reliance.cypher_queries.push(CypherLoan {
            text: text.to_owned(),
            standard_conforming_strings,
            declared: query.declared.clone(),
            columns: query.columns.clone(),
        });
        Ok((call, query, arguments))
    }

    fn cypher_argument(&mut self, value: Typed, ty: &LogicalType) -> Result<(Passing, Typed)> {
        if value.ty == Type::Unknown && value.expr.as_literal().is_some() {
            let text = self.coerce(value, &Type::Text, Coercion::Explicit)?;
            return Ok((Passing::Literal, text));
        }
        if value.ty == Type::Numeric {
            return Ok((Passing::Numeric, value));
        }
        let value = match is_json(&value.ty) {
            true => value,
            false => self.coerce(value, &graph::sql_type(ty), Coercion::Explicit)?,
        };
        if !is_json(&value.ty) {
            return Ok((Passing::Typed, value));
        }
        let passing = Passing::Json(value.ty.pg());
        Ok((
            passing,
            self.coerce(value, &Type::Text, Coercion::Explicit)?,
        ))
    }

    /// The arguments that are passed as text, if all are known by now, with null for the others.
    fn known_texts(
        &mut self,
        passing: &[Passing],
        arguments: &[Expr],
    ) -> Result<Option<Vec<Datum>>> {
        let mut datums = Vec::new();
        for (passing, argument) in passing.iter().zip(arguments) {
            let known = match passing {
                Passing::Typed | Passing::Numeric => Some(Datum::Null),
                _ if is_of_row(argument) => return Ok(None),
                _ => self.constant(argument)?,
            };
            self.findings.needs_values |= known.is_none() && self.purpose == Purpose::Describe;
            datums.push(known);
        }
        Ok(datums.into_iter().collect())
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
                self.findings.needs_values |=
                    self.purpose == Purpose::Describe && !text.expr.any_column_refs();
                return Err(Error::unsupported("a cypher() query that is not constant"));
            }
        };
        let conforms = self.context.session.standard_conforming_strings;
        let (call, query, arguments) = self
            .cypher_call(&text, conforms, values)
            .map_err(|error| error.without_position().within("cypher()"))?;
        let columns = columns_of(&call.columns);
        if query.writes
            && (!self.open_views.is_empty() || self.levels.len() > 1 || self.has_writing_cypher)
        {
            return Err(Error::unsupported(
                "a cypher() query that writes, in a view, in a subquery or beside another,",
            ));
        }
        self.has_writing_cypher |= query.writes;
        self.findings.writes |= query.writes;
        let is_lateral = arguments.iter().any(is_of_row);
        let source: Arc<dyn Source> = match (is_lateral, query.writes) {
            (true, true) => bail!(
                FeatureNotSupported,
                "a cypher() query that writes must have constant arguments"
            ),
            (true, false) => return self.lateral_cypher(call, columns, arguments, alias),
            (false, true) if self.will_run() => {
                self.context.observe();
                self.authorize_so_far()?;
                let transaction = Some(self.host.transaction()?);
                let batches = call.run(&constants(&arguments)?, transaction, &self.context)?;
                Memory::new(all_rows(batches, &call.columns, &self.context)?)
            }
            (false, _) => Arc::new(CypherRows { call, arguments }),
        };
        let Bound { plan, columns } = self.scan("cypher", source, columns)?;
        Ok(Tables {
            plan,
            scope: Scope::of("cypher", columns, alias)?,
        }
        .into())
    }

    /// Runs the query once for each row to its left.
    fn lateral_cypher(
        &mut self,
        cypher: CypherCall,
        columns: Vec<Column>,
        arguments: Vec<Expr>,
        alias: Option<&TableAlias>,
    ) -> Result<Item> {
        let ty = Type::row(columns.iter().map(|column| column.value.ty.clone())).array();
        let returns = ty.clone();
        let kernel = move |operands: &Operands| {
            let context = &operands.context;
            operands.map_rows(&returns, &mut |_, arguments| {
                let batches = cypher.run(arguments, None, context)?;
                Ok(all_rows(batches, &cypher.columns, context)?.into())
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
