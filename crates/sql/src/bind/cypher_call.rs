//! Runs the query of a `cypher()` call with the values of its arguments.

use pergola_pgcodec::{
    Argument, Arguments, ClientEncoding, Format, Json, Parameter, PgType, Scalar, as_described,
};
use pergola_storage::Transaction;
use pergola_types::{Field, LogicalType, ParameterType, Result, error};

use crate::Batches;
use crate::context::Context;
use crate::types::{Datum, graph};

/// How an argument reaches the query.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Passing {
    /// As a value of the parameter's type.
    Typed,
    /// As the text of a `json`, a `jsonb` or an array of them.
    Json(PgType),
    /// As a DOUBLE, or as a DECIMAL if it has more digits.
    Numeric,
    /// As the text of a quoted literal, which has no type.
    Literal,
}

pub(super) struct CypherCall {
    /// Among the run's Cypher queries.
    pub position: usize,
    pub passing: Vec<Passing>,
    /// What the arguments' SQL types say of the parameters.
    pub declared: Vec<ParameterType>,
    /// The parameters' types, and whether the query lacks some, before any value is known.
    pub used_as: Vec<LogicalType>,
    pub needs_values: bool,
    /// As the rest of the statement knows them.
    pub columns: Vec<Field>,
}

impl CypherCall {
    /// A typed argument whose value is not known yet may be given as null.
    pub fn arguments<'a>(&self, datums: &'a [Datum], context: &Context) -> Result<Arguments<'a>> {
        let text = |text: &'a str, pg_type| Parameter {
            bytes: text.as_bytes(),
            format: Format::Text,
            pg_type,
            encoding: ClientEncoding::UTF8,
        };
        let mut declared = self.declared.clone();
        let given = datums.iter().zip(&self.passing).zip(&self.used_as);
        let arguments = given
            .zip(&mut declared)
            .map(|(((datum, passing), ty), declared)| {
                Ok(match (datum, passing) {
                    (Datum::Numeric(number), Passing::Numeric) => {
                        let exact = exact_type(&number.to_string()).unwrap_or(ty.clone());
                        *declared = ParameterType::Declared(exact.clone());
                        Argument::Computed(graph::value(datum, &exact, context)?, exact)
                    }
                    (Datum::Null, _) => Argument::Null,
                    (Datum::Text(json), &Passing::Json(ty)) => Argument::Declared(text(json, ty)),
                    (Datum::Text(literal), Passing::Literal) => {
                        Argument::Untyped(text(literal, Scalar::Text.into()))
                    }
                    _ => Argument::Computed(graph::value(datum, ty, context)?, ty.clone()),
                })
            });
        let arguments = arguments.collect::<Result<_>>()?;
        Ok(Arguments::new(arguments, &declared))
    }

    pub fn run(
        &self,
        datums: &[Datum],
        transaction: Option<&mut Transaction>,
        context: &Context,
    ) -> Result<Batches> {
        let mut query = context.cypher_query(self.position)?;
        let mut arguments = self.arguments(datums, context)?;
        // The query may have been planned for these very values, while the statement was bound.
        arguments.settle(&self.used_as, self.needs_values)?;
        while arguments.types() != query.declared {
            query = (query.plan_again)(arguments.types())?;
            arguments.settle(&query.parameter_types, query.needs_values)?;
        }
        self.check_columns(&query.columns)?;
        let style = context.session.style.clone();
        let values = arguments.into_values(&query.parameter_types, &style)?;
        let batches = (query.run)(values, transaction)?;
        let (own, described) = (query.columns, self.columns.clone());
        Ok(Box::new(batches.map(move |batch| {
            as_described(batch?, &own, &described, &style)
        })))
    }

    /// SQL would sort and compare numbers that it was given as text by their characters.
    fn check_columns(&self, own: &[Field]) -> Result<()> {
        let is_text = |field: &Field| *field.ty.innermost_item() == LogicalType::String;
        let mut columns = own.iter().zip(&self.columns);
        match columns.find(|(own, described)| is_text(described) && !is_text(own)) {
            None => Ok(()),
            Some((Field { name, ty }, _)) => Err(error!(
                IndeterminateDatatype,
                "the type of column {name} of cypher() depends on JSON that differs from row to row"
            )
            .with_hint(format!("Give it one, as in CAST(… AS {ty})."))),
        }
    }
}

/// The DECIMAL that holds a number, if a DOUBLE does not.
fn exact_type(number: &str) -> Option<LogicalType> {
    let point = if number.contains('.') { "" } else { ".0" };
    let own = Json::parse(&format!("{number}{point}")).ok()?.own_type();
    matches!(own, LogicalType::Decimal { .. }).then_some(own)
}
