//! What is known of a Cypher parameter's type before its statement is bound.

use crate::{Field, LogicalType};

#[derive(Debug, Clone, Default, PartialEq)]
pub enum ParameterType {
    /// The statement's use of the parameter decides.
    #[default]
    Open,
    Declared(LogicalType),
    /// Its value decides, and has not arrived yet: it is JSON or a `numeric`.
    Awaited,
    /// JSON whose values have this type. The binder may refine what JSON cannot express, such as
    /// whether an object is a STRUCT or a MAP.
    Json(LogicalType),
}

const PRESENCE: &str = "<present>";

impl Field {
    /// A hidden member of a STRUCT that is read from a JSON object. It has one byte for each field,
    /// which is 1 if the object has that key, so that a missing key can be told from a null.
    pub fn presence() -> Self {
        Self::new(PRESENCE, LogicalType::Blob)
    }

    pub fn is_presence(&self) -> bool {
        self.ty == LogicalType::Blob && self.name == PRESENCE
    }
}
