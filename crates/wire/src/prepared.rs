//! A statement that a Parse message prepared, and the binding of its parameters.

use std::sync::Arc;

use parking_lot::Mutex;
use pergola_engine::{self as engine, Client, Connection, Prepared};
use pergola_pgcodec::{PgType, Scalar};
use pergola_types::{Error, Result, bail, error};

use crate::portal::State;
use crate::request::Bind;

/// How a statement or one of its portals was last described to the client. Drivers keep the columns
/// and do not ask again, although the next parameters' values may give other types.
pub type Told = Arc<Mutex<Option<Prepared>>>;

pub struct Statement {
    pub text: Arc<str>,
    /// `None` if the text holds no statement.
    pub prepared: Option<Prepared>,
    pub told: Told,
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
        let prepare = |statement| {
            let declared = parameter_oids.iter().map(declared_type);
            connection.prepare(&statement, &declared.collect::<Result<Vec<_>>>()?, client)
        };
        Ok(Self {
            text,
            prepared: statements.pop().map(prepare).transpose()?,
            told: Told::default(),
        })
    }

    /// One that `PREPARE` made.
    pub fn of_prepared(prepared: Prepared) -> Self {
        Self {
            text: prepared.statement().script().into(),
            prepared: Some(prepared),
            told: Told::default(),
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
        let Some(prepared) = &self.prepared else {
            return check_count(bind, 0).map(|()| State::Empty);
        };
        check_count(bind, prepared.parameters().len())?;
        let sent = bind.parameters.iter().enumerate();
        let sent =
            sent.map(|(at, bytes)| bytes.map(|bytes| (bytes, bind.parameter_formats.get(at))));
        let (prepared, values) =
            connection.bind_sent(prepared, &sent.collect::<Vec<_>>(), client)?;
        Ok(State::Bound(prepared, values))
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
