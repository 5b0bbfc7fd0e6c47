//! A statement that a Parse message prepared, and the binding of its parameters.

use std::sync::Arc;

use pergola_engine::{self as engine, Client, Connection, Prepared};
use pergola_pgcodec::{Parameter, PgType, Scalar};
use pergola_types::{Error, LogicalType, Result, SqlState, Value, bail, error};

use crate::portal::State;
use crate::request::Bind;

pub struct Statement {
    pub text: Arc<str>,
    /// `None` if the text holds no statement.
    parsed: Option<Parsed>,
}

struct Parsed {
    statement: engine::Statement,
    declared: Vec<Option<PgType>>,
    /// An error if it cannot be planned until the parameters' values show their types.
    prepared: Result<Prepared>,
}

impl Statement {
    pub fn new(
        text: Arc<str>,
        mut statements: Vec<engine::Statement>,
        parameter_oids: &[u32],
        connection: &mut Connection,
        client: &mut dyn Client,
    ) -> Result<Self> {
        if statements.len() > 1 {
            bail!(
                SyntaxError,
                "cannot insert multiple commands into a prepared statement"
            );
        }
        let Some(statement) = statements.pop() else {
            return Ok(Self { text, parsed: None });
        };
        let declared: Vec<_> = parameter_oids
            .iter()
            .map(declared_type)
            .collect::<Result<_>>()?;
        let prepared = match connection.prepare(&statement, &declared, client) {
            Err(error)
                if error.state() != SqlState::IndeterminateDatatype || statement.is_sql() =>
            {
                return Err(error);
            }
            prepared => prepared,
        };
        let parsed = Some(Parsed {
            statement,
            declared,
            prepared,
        });
        Ok(Self { text, parsed })
    }

    /// One that `PREPARE` made.
    pub fn of_prepared(prepared: Prepared) -> Self {
        Self {
            text: prepared.statement().script().into(),
            parsed: Some(Parsed {
                statement: prepared.statement().clone(),
                declared: Vec::new(),
                prepared: Ok(prepared),
            }),
        }
    }

    pub fn prepared(&self) -> Option<&Prepared> {
        self.parsed.as_ref()?.prepared.as_ref().ok()
    }

    /// Its parameters and columns, or why they cannot be told. `None` if it is empty.
    pub fn description(&self) -> Result<Option<&Prepared>> {
        let prepared = self.parsed.as_ref().map(|parsed| parsed.prepared.as_ref());
        prepared.transpose().map_err(Error::clone)
    }

    pub fn replace_prepared(&mut self, prepared: Prepared) {
        if let Some(parsed) = &mut self.parsed {
            parsed.prepared = Ok(prepared);
        }
    }

    pub fn bind(
        &self,
        bind: &Bind,
        connection: &mut Connection,
        client: &dyn Client,
    ) -> Result<State> {
        bind.parameter_formats
            .check(bind.parameters.len(), "parameters")?;
        let Some(parsed) = &self.parsed else {
            return check_count(bind, 0).map(|()| State::Empty);
        };
        if let Ok(prepared) = &parsed.prepared {
            check_count(bind, prepared.parameters().len())?;
        }
        let (style, encoding) = (connection.style(), connection.client_encoding());
        let (mut values, mut types) = (Vec::new(), Vec::new());
        let mut needs_planning = parsed.prepared.is_err();
        for (position, bytes) in bind.parameters.iter().enumerate() {
            let (pg_type, ty) = parsed.parameter_type(position);
            let format = bind.parameter_formats.get(position);
            let parameter = bytes.map(|bytes| Parameter {
                bytes,
                format,
                pg_type,
                encoding,
            });
            let read = match (parameter, ty) {
                (None, ty) => Ok((Value::Null, ty)),
                (Some(parameter), Some(ty)) => {
                    parameter.read_as(&ty, style).map(|value| (value, Some(ty)))
                }
                (Some(parameter), None) => {
                    needs_planning = true;
                    parameter.infer(style).map(|(value, ty)| (value, Some(ty)))
                }
            };
            let (value, ty) = read.map_err(|error| in_parameter(error, position))?;
            values.push(value);
            types.push(ty);
        }
        let prepared = match &parsed.prepared {
            Ok(prepared) if !needs_planning => prepared.clone(),
            _ => connection.prepare_typed(&parsed.statement, &types, client)?,
        };
        check_count(bind, prepared.parameters().len())?;
        Ok(State::Bound(connection.bind(prepared, &values)?, values))
    }
}

impl Parsed {
    /// How a parameter arrives, and what it is read as. `None` leaves that to its value.
    fn parameter_type(&self, position: usize) -> (PgType, Option<LogicalType>) {
        let declared = self.declared.get(position).copied().flatten();
        let planned = self
            .prepared
            .as_ref()
            .ok()
            .and_then(|prepared| prepared.parameters().get(position));
        match (declared, planned) {
            // The type that its use suggests could round it: `age > $1` with 30.5.
            (Some(declared), _)
                if declared.scalar == Scalar::Numeric && !self.statement.is_sql() =>
            {
                (declared, None)
            }
            (_, Some(planned)) => (
                declared.unwrap_or(planned.pg_type),
                Some(planned.ty.clone()),
            ),
            (Some(declared), None) => (declared, declared.parameter_type()),
            (None, None) => (Scalar::Unknown.into(), None),
        }
    }
}

fn declared_type(&oid: &u32) -> Result<Option<PgType>> {
    if oid == 0 || oid == PgType::from(Scalar::Unknown).oid() {
        return Ok(None);
    }
    let unknown = || Error::unsupported(format!("a parameter of the type with OID {oid}"));
    PgType::from_oid(oid).map(Some).ok_or_else(unknown)
}

fn check_count(bind: &Bind, required: usize) -> Result<()> {
    let (supplied, name) = (bind.parameters.len(), &bind.statement);
    (supplied == required).then_some(()).ok_or_else(|| {
        error!(
            ProtocolViolation,
            "bind message supplies {supplied} parameters, but prepared statement \"{name}\" requires {required}"
        )
    })
}

fn in_parameter(error: Error, position: usize) -> Error {
    error
        .without_position()
        .within(format_args!("parameter ${}", position + 1))
}
