//! Prepared statements: describing one, and its arguments.

mod binding;
mod named;

use std::sync::Arc;

use pergola_cypher::ast::{self, CursorCommand};
use pergola_pgcodec::PgType;
use pergola_types::{Error, LogicalType, ParameterType, Result, Value, bail, cast};

use crate::query::explain_fields;
use crate::{Client, Column, Connection, Statement};

/// A statement whose parameters and columns are known. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Prepared(Arc<Described>);

#[derive(Debug)]
struct Described {
    statement: Statement,
    declared: Declared,
    shape: Shape,
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// The type of the value that it takes.
    pub ty: LogicalType,
    /// What the client declared, or else is told.
    pub pg_type: PgType,
}

/// What a statement takes and gives.
#[derive(Debug, Clone, Default)]
pub(crate) struct Shape {
    pub parameters: Vec<Parameter>,
    /// `None` if it gives only a tag.
    pub columns: Option<Arc<[Column]>>,
    /// The columns depend on the values of the parameters.
    pub needs_values: bool,
    /// Why it cannot run until its JSON parameters have values, which show their types.
    pub refusal: Option<Error>,
    /// The values have decided the columns, so rows of other types are converted to these.
    pub converts_rows: bool,
}

/// What the client said of the parameters' types. Either list may stop short.
#[derive(Debug, Clone, Default)]
pub(crate) struct Declared {
    pub pg_types: Vec<Option<PgType>>,
    pub types: Vec<ParameterType>,
}

/// The values for one run of a statement, and how it was described.
#[derive(Clone, Copy)]
pub(crate) struct Arguments<'a> {
    pub prepared: Option<&'a Prepared>,
    pub values: &'a [Value],
}

impl Prepared {
    pub fn statement(&self) -> &Statement {
        &self.0.statement
    }

    pub fn parameters(&self) -> &[Parameter] {
        &self.0.shape.parameters
    }

    /// `None` if the statement gives only a command tag.
    pub fn columns(&self) -> Option<&Arc<[Column]>> {
        self.0.shape.columns.as_ref()
    }

    pub(crate) fn needs_values(&self) -> bool {
        self.0.shape.needs_values
    }

    pub(crate) fn declared(&self) -> &Declared {
        &self.0.declared
    }
}

impl Declared {
    pub fn of_pg_types(pg_types: &[Option<PgType>]) -> Self {
        let declaration = |ty: &Option<PgType>| ty.map(PgType::declaration).unwrap_or_default();
        Self {
            pg_types: pg_types.to_vec(),
            types: pg_types.iter().map(declaration).collect(),
        }
    }

    pub fn of_types(types: &[Option<LogicalType>]) -> Self {
        let declaration =
            |ty: &Option<LogicalType>| ty.clone().map(ParameterType::Declared).unwrap_or_default();
        Self {
            pg_types: vec![None; types.len()],
            types: types.iter().map(declaration).collect(),
        }
    }

    fn parameter(&self, index: usize, inferred: Option<&LogicalType>) -> Parameter {
        let declared = || match self.types.get(index)? {
            ParameterType::Declared(ty) | ParameterType::Json(ty) => Some(ty),
            ParameterType::Open | ParameterType::Awaited => None,
        };
        let ty = inferred.or_else(declared).cloned();
        let ty = ty.unwrap_or(LogicalType::String);
        let pg_type = self.pg_types.get(index).copied().flatten();
        Parameter {
            pg_type: pg_type.unwrap_or_else(|| PgType::of(&ty)),
            ty,
        }
    }
}

impl<'a> Arguments<'a> {
    pub const NONE: Self = Self {
        prepared: None,
        values: &[],
    };

    pub fn of(prepared: &'a Prepared, values: &'a [Value]) -> Self {
        Self {
            prepared: Some(prepared),
            values,
        }
    }

    pub fn declared_types(self) -> &'a [ParameterType] {
        self.prepared.map_or(&[], |known| &known.declared().types)
    }

    /// The values, for a plan whose parameters may have changed type since they were described.
    pub fn values_as(self, types: &[LogicalType]) -> Result<Vec<Value>> {
        let described = self.prepared.map_or(&[][..], Prepared::parameters);
        let convert = |(index, ty): (usize, &LogicalType)| match (
            self.values.get(index),
            described.get(index),
        ) {
            (Some(value), Some(parameter)) if parameter.ty == *ty => Ok(value.clone()),
            (Some(value), Some(parameter)) => cast::value(value, &parameter.ty, ty),
            _ => bail!(UndefinedParameter, "there is no parameter ${}", index + 1),
        };
        types.iter().enumerate().map(convert).collect()
    }
}

impl Connection {
    pub(crate) fn describe(
        &mut self,
        statement: &Statement,
        declared: Declared,
        client: &dyn Client,
    ) -> Result<Prepared> {
        self.check_not_failed(statement)?;
        let mut shape = self.shape(statement, &declared, client)?;
        let unused = shape.parameters.len()..declared.pg_types.len();
        let unused = unused.map(|index| declared.parameter(index, None));
        shape.parameters.extend(unused);
        Ok(Prepared(Arc::new(Described {
            statement: statement.clone(),
            declared,
            shape,
        })))
    }

    /// Keeps the parameters, which the client may have been told of and has bound values to.
    pub(crate) fn describe_again(
        &mut self,
        old: &Prepared,
        client: &dyn Client,
    ) -> Result<Prepared> {
        self.check_not_failed(old.statement())?;
        old.check_describable()?;
        if old.needs_values() {
            return Ok(old.clone());
        }
        let columns = self.shape(old.statement(), old.declared(), client)?.columns;
        if columns.as_ref() == old.columns() {
            return Ok(old.clone());
        }
        Ok(Prepared(Arc::new(Described {
            statement: old.statement().clone(),
            declared: old.declared().clone(),
            shape: Shape {
                columns,
                ..old.0.shape.clone()
            },
        })))
    }

    pub(crate) fn describe_with(&mut self, open: Prepared, values: &[Value]) -> Result<Prepared> {
        let &ast::Statement::Sql(span) = open.statement().tree() else {
            return Ok(open);
        };
        let shape = self.describe_sql_with(open.statement(), span, Arguments::of(&open, values))?;
        Ok(Prepared(Arc::new(Described {
            statement: open.statement().clone(),
            declared: open.declared().clone(),
            shape: Shape {
                needs_values: true,
                ..shape
            },
        })))
    }

    pub(crate) fn shape(
        &mut self,
        statement: &Statement,
        declared: &Declared,
        client: &dyn Client,
    ) -> Result<Shape> {
        use ast::Statement::*;
        let columns = match (statement.tree(), statement.inner()) {
            (Query(query), _) => {
                let snapshot = self.snapshot()?;
                let planned = self.plan(statement, query, &declared.types, &snapshot)?;
                let types = planned.plan.parameter_types().iter().enumerate();
                let parameters = types.map(|(index, ty)| declared.parameter(index, Some(ty)));
                return Ok(Shape {
                    parameters: parameters.collect(),
                    columns: planned.columns.clone(),
                    refusal: planned.plan.refusal().cloned(),
                    ..Shape::default()
                });
            }
            (Sql(span), _) => return self.describe_sql(statement, *span, declared),
            (Use { graph, .. }, Some(inner)) => {
                return self.in_graph(graph, |this| this.shape(inner, declared, client));
            }
            (Prepare { .. }, _) => None,
            (outer, Some(inner)) => {
                let is_explain = matches!(outer, Explain { .. });
                return Ok(Shape {
                    columns: is_explain.then(|| Column::of_fields(&explain_fields())),
                    needs_values: false,
                    ..self.shape(inner, declared, client)?
                });
            }
            (Show(show), _) => Some(self.show(show)?.columns),
            (Cursor(CursorCommand::Fetch { name, discard, .. }), _) if !discard => {
                (self.cursors.columns(&name.text)).or_else(|| client.portal_columns(&name.text))
            }
            (Execute { name, arguments }, _) => {
                return self.shape_of_execute(name, arguments, statement.script(), client);
            }
            _ => None,
        };
        Ok(Shape {
            columns,
            ..Shape::default()
        })
    }
}
