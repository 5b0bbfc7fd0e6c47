//! Giving a prepared statement its values, which may decide its types.

use std::sync::Arc;

use pergola_pgcodec::{self as pgcodec, Argument, Arguments, Format, Scalar};
use pergola_types::{Result, SqlState, Value};

use super::{Declared, Described, Prepared, Shape};
use crate::{Client, Connection};

impl Prepared {
    /// For a client that expects the columns of `told`, a description from before it sent these
    /// values. Each value is converted, and one that would lose digits fails the statement.
    pub fn described_as(self, told: &Self) -> Self {
        let depends_on_values = |one: &Self| one.needs_values() || one.converts_rows();
        let columns = self.columns().zip(told.columns());
        let differ = || columns.is_some_and(|(own, told)| own != told && !told.is_empty());
        if !((depends_on_values(&self) || depends_on_values(told)) && differ()) {
            return self;
        }
        self.with_shape(Shape {
            columns: told.columns().cloned(),
            converts_rows: true,
            ..self.0.shape.clone()
        })
    }

    pub(crate) fn converts_rows(&self) -> bool {
        self.0.shape.converts_rows
    }

    /// A client that is told of a list has to be told what its items are.
    pub(super) fn check_describable(&self) -> Result<()> {
        let takes_json =
            || (self.parameters().iter()).any(|one| one.pg_type.scalar == Scalar::Json);
        match &self.0.shape.refusal {
            Some(error) if error.state() == SqlState::IndeterminateDatatype && !takes_json() => {
                Err(error.clone())
            }
            _ => Ok(()),
        }
    }

    fn with_shape(&self, shape: Shape) -> Self {
        Self(Arc::new(Described {
            statement: self.statement().clone(),
            declared: self.declared().clone(),
            shape,
        }))
    }

    /// How the client's bytes for a parameter are to be read.
    pub(super) fn argument<'a>(
        &self,
        position: usize,
        sent: pgcodec::Parameter<'a>,
    ) -> Argument<'a> {
        let declared = self.declared().pg_types.get(position);
        match self.statement().is_sql() || declared.is_some_and(Option::is_some) {
            true => Argument::Declared(sent),
            false => Argument::Untyped(sent),
        }
    }
}

impl Connection {
    pub(crate) fn bind_bytes(
        &mut self,
        prepared: &Prepared,
        sent: &[Option<(&[u8], Format)>],
        client: &dyn Client,
    ) -> Result<(Prepared, Vec<Value>)> {
        let sent = sent.iter().zip(prepared.parameters()).enumerate();
        let arguments = sent.map(|(position, (sent, parameter))| match *sent {
            None => Argument::Null,
            Some((bytes, format)) => prepared.argument(
                position,
                pgcodec::Parameter {
                    bytes,
                    format,
                    pg_type: parameter.pg_type,
                    encoding: self.client_encoding(),
                },
            ),
        });
        let arguments = Arguments::new(arguments.collect(), &prepared.declared().types);
        self.bind_arguments(prepared, arguments, client)
    }

    /// The statement as it is for these arguments, and their values.
    pub(super) fn bind_arguments(
        &mut self,
        open: &Prepared,
        mut arguments: Arguments,
        client: &dyn Client,
    ) -> Result<(Prepared, Vec<Value>)> {
        let types_of = |prepared: &Prepared| -> Vec<_> {
            let parameters = prepared.parameters().iter();
            parameters.map(|parameter| parameter.ty.clone()).collect()
        };
        let (mut prepared, mut types) = (open.clone(), types_of(open));
        while !open.statement().is_sql()
            && arguments.settle(&types, prepared.0.shape.refusal.is_some())?
        {
            let declared = Declared {
                pg_types: open
                    .parameters()
                    .iter()
                    .map(|one| Some(one.pg_type))
                    .collect(),
                types: arguments.types().to_vec(),
            };
            let typed = self.describe(open.statement(), declared, client)?;
            prepared = typed.with_shape(Shape {
                converts_rows: true,
                ..typed.0.shape.clone()
            });
            types = types_of(&prepared);
        }
        let values = arguments.into_values(&types, self.style())?;
        if prepared.needs_values() {
            prepared = self.describe_with(prepared, &values)?;
        }
        Ok((prepared, values))
    }
}
