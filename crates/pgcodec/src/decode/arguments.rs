//! The arguments of a Cypher statement, whose types may depend on their values.
//!
//! The statement is first planned with what was declared, and each other parameter typed by its
//! use. JSON and numbers with more digits then bring their own types, and it is planned again.

use pergola_types::{Error, LogicalType as T, ParameterType, Result, Value, cast};

use super::{Json, Parameter, Reader};
use crate::{Scalar, Style};

/// The value for one parameter.
pub enum Argument<'a> {
    Null,
    /// With the type that the client declared.
    Declared(Parameter<'a>),
    /// With the type that its use suggests.
    Untyped(Parameter<'a>),
    /// The value of an expression.
    Computed(Value, T),
    /// The same as JSON, which lets the statement refine its type.
    Document(Json<'a>, T),
}

pub struct Arguments<'a> {
    arguments: Vec<Argument<'a>>,
    types: Vec<ParameterType>,
    /// Of each argument that was sent as JSON.
    documents: Vec<Option<Json<'a>>>,
    /// Where each is written, if they are part of a statement.
    offsets: Vec<usize>,
}

impl<'a> Arguments<'a> {
    /// `declared` may stop short.
    pub fn new(arguments: Vec<Argument<'a>>, declared: &[ParameterType]) -> Self {
        let mut types = declared.to_vec();
        types.resize(arguments.len(), ParameterType::Open);
        Self {
            documents: vec![None; arguments.len()],
            arguments,
            types,
            offsets: Vec::new(),
        }
    }

    pub fn written_at(self, offsets: Vec<usize>) -> Self {
        Self { offsets, ..self }
    }

    /// What to plan the statement with.
    pub fn types(&self) -> &[ParameterType] {
        &self.types
    }

    /// Takes the types of a plan's parameters, and whether that plan lacks some to run. Returns
    /// whether the values have changed [`types`](Self::types), so that another plan is needed.
    pub fn settle(&mut self, planned: &[T], needs_values: bool) -> Result<bool> {
        let mut has_changed = false;
        for position in 0..self.arguments.len() {
            if matches!(
                self.types[position],
                ParameterType::Open | ParameterType::Awaited
            ) {
                let used_as = planned.get(position).unwrap_or(&T::String);
                let own = self.own_type(position, used_as, needs_values);
                if let Some(own) =
                    own.map_err(|error| in_parameter(error, position, &self.offsets))?
                {
                    (self.types[position], has_changed) = (own, true);
                }
            }
        }
        Ok(has_changed)
    }

    fn own_type(
        &mut self,
        position: usize,
        used_as: &T,
        needs_values: bool,
    ) -> Result<Option<ParameterType>> {
        let is_awaited = self.types[position] == ParameterType::Awaited;
        let is_needed = needs_values && used_as.is_nested();
        let json = match &self.arguments[position] {
            Argument::Null if is_awaited || is_needed => Json::Null,
            Argument::Declared(sent)
                if matches!(sent.pg_type.scalar, Scalar::Json | Scalar::Jsonb) =>
            {
                sent.json()?
            }
            Argument::Declared(sent) if sent.pg_type.scalar == Scalar::Numeric => {
                return Ok(Some(ParameterType::Declared(sent.numeric_type()?)));
            }
            Argument::Null | Argument::Declared(_) => return Ok(None),
            Argument::Untyped(sent) => {
                let json = used_as.is_nested().then(|| sent.untyped_json(used_as));
                match json.transpose()?.flatten() {
                    Some(json) => json,
                    None if is_needed => sent.strings()?,
                    None => return Ok(sent.finer_type(used_as).map(ParameterType::Declared)),
                }
            }
            Argument::Computed(_, ty) => return Ok(Some(ParameterType::Declared(ty.clone()))),
            Argument::Document(_, ty) => return Ok(Some(ParameterType::Json(ty.clone()))),
        };
        let own = json.own_type();
        self.documents[position] = Some(json);
        Ok(Some(ParameterType::Json(own)))
    }

    /// The values, as the types of the final plan's parameters.
    pub fn into_values(self, planned: &[T], style: &Style) -> Result<Vec<Value>> {
        let reader = Reader {
            skips_unknown_keys: true,
            ..Reader::new(style)
        };
        let read = |argument: Argument, document: Option<Json>, ty: &T| match (argument, document) {
            (Argument::Null, _) => Ok(Value::Null),
            (Argument::Computed(value, own), _) if own == *ty => Ok(value),
            (Argument::Computed(value, own), _) => cast::value(&value, &own, ty),
            // A document that is used as a string is stored as it was written.
            (
                Argument::Declared(sent) | Argument::Untyped(sent),
                Some(Json::Array(_) | Json::Object(_)),
            ) if *ty == T::String => sent.read_as(ty, style),
            (Argument::Document(json, _), _) | (_, Some(json)) => reader.json(&json, ty),
            (Argument::Declared(sent) | Argument::Untyped(sent), None) => sent.read_as(ty, style),
        };
        let given = self.arguments.into_iter().zip(self.documents).zip(planned);
        let values = given.enumerate().map(|(position, ((argument, json), ty))| {
            read(argument, json, ty).map_err(|error| in_parameter(error, position, &self.offsets))
        });
        values.collect()
    }
}

fn in_parameter(error: Error, position: usize, offsets: &[usize]) -> Error {
    let error = error.without_position();
    match offsets.get(position) {
        Some(&offset) => error.at(offset),
        None => error.within(format_args!("parameter ${}", position + 1)),
    }
}
