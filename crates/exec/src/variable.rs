//! The names by which operators and expressions refer to columns.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use pergola_types::{Error, LogicalType, Result};

/// A column of the rows in flight. Each is given its value in one place in a plan.
#[derive(Debug, Clone)]
pub struct Variable(Arc<Definition>);

#[derive(Debug)]
struct Definition {
    number: usize,
    name: String,
    ty: LogicalType,
}

pub type Variables = BTreeSet<Variable>;

impl Variable {
    /// `number` tells the variables of one query apart; `name` is only for EXPLAIN.
    pub fn new(number: usize, name: impl Into<String>, ty: LogicalType) -> Self {
        let name = name.into();
        Self(Arc::new(Definition { number, name, ty }))
    }

    /// Empty for an anonymous one.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn ty(&self) -> &LogicalType {
        &self.0.ty
    }

    pub(crate) fn column_name(&self) -> String {
        format!("v{}", self.0.number)
    }
}

impl PartialEq for Variable {
    fn eq(&self, other: &Self) -> bool {
        self.0.number == other.0.number
    }
}

impl Eq for Variable {}

impl PartialOrd for Variable {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Variable {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.number.cmp(&other.0.number)
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.name.as_str() {
            "" => write!(f, "_{}", self.0.number),
            name => f.write_str(name),
        }
    }
}

/// Which variable each column of a batch holds.
#[derive(Debug, Clone)]
pub(crate) struct Layout {
    pub variables: Arc<[Variable]>,
    pub schema: SchemaRef,
}

impl Layout {
    pub fn new(variables: impl IntoIterator<Item = Variable>) -> Self {
        let variables: Arc<[Variable]> = variables.into_iter().collect();
        let field = |v: &Variable| Field::new(v.column_name(), v.ty().to_arrow(), true);
        let schema = Schema::new(variables.iter().map(field).collect::<Vec<_>>());
        Self {
            variables,
            schema: Arc::new(schema),
        }
    }

    pub fn position(&self, variable: &Variable) -> Result<usize> {
        let position = self.variables.iter().position(|known| known == variable);
        position.ok_or_else(|| missing(variable))
    }
}

pub(crate) fn missing(variable: &Variable) -> Error {
    Error::internal(format!("the plan does not compute {variable}"))
}
