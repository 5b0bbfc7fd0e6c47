//! From a type as written to the type that it means.

use std::collections::HashSet;
use std::sync::Arc;

use pergola_cypher::ast::{Name, TypeName};
use pergola_types::{Field, LogicalType, Result, bail, error};

use crate::Catalog;

/// JSON readers stop at 128 levels, and each level of a type takes up to three of them.
const MAX_STORED_DEPTH: usize = 32;
/// Named types may repeat one another, so a short text could otherwise name a vast type.
const MAX_STORED_PARTS: usize = 10_000;

const COMMON_TYPES: &str = "BOOL INT8 INT16 INT32 INT64 INT128 UINT8 UINT16 UINT32 UINT64 UINT128 \
    SERIAL FLOAT DOUBLE DECIMAL STRING BLOB UUID DATE TIMESTAMP TIMESTAMP_TZ INTERVAL";

impl Catalog {
    pub fn resolve_type(&self, name: &TypeName) -> Result<LogicalType> {
        Ok(match name {
            TypeName::Named(name) => self.resolve_named(name)?,
            TypeName::Decimal {
                precision,
                scale,
                span,
            } => decimal(*precision, *scale).map_err(|error| error.at(span.start))?,
            TypeName::List(item) => LogicalType::list(self.resolve_type(item)?),
            TypeName::Array(item, length) => match u32::try_from(*length) {
                Ok(length @ 1..) => LogicalType::Array(Arc::new(self.resolve_type(item)?), length),
                _ => bail!(
                    InvalidParameterValue,
                    "The length of an array must be between 1 and {}. Given: {length}.",
                    u32::MAX
                ),
            },
            TypeName::Struct(members) => LogicalType::Struct(self.resolve_members(members)?),
            TypeName::Union(members) => LogicalType::Union(self.resolve_members(members)?),
            TypeName::Map(key, value) => {
                LogicalType::map(self.resolve_type(key)?, self.resolve_type(value)?)
            }
        })
    }

    fn resolve_named(&self, name: &Name) -> Result<LogicalType> {
        let own = self.named_type(&name.text).cloned();
        own.or_else(|| LogicalType::from_name(&name.text))
            .ok_or_else(|| {
                let named = self.named_types().map(|known| known.name.as_str());
                error!(
                    UndefinedObject,
                    "{name} is neither an internal type nor a user defined type."
                )
                .at(name.span.start)
                .suggesting(&name.text, COMMON_TYPES.split(' ').chain(named))
            })
    }

    fn resolve_members(&self, members: &[(Name, TypeName)]) -> Result<Arc<[Field]>> {
        if members.len() > usize::from(u16::MAX) {
            bail!(ProgramLimitExceeded, "A type has at most 65535 fields.");
        }
        let mut seen = HashSet::new();
        members
            .iter()
            .map(|(name, ty)| {
                if !seen.insert(&name.text) {
                    let error = error!(DuplicateColumn, "Duplicate field {name} in a type.");
                    return Err(error.at(name.span.start));
                }
                Ok(Field::new(&name.text, self.resolve_type(ty)?))
            })
            .collect()
    }
}

fn decimal(precision: u64, scale: u64) -> Result<LogicalType> {
    if !(1..=38).contains(&precision) {
        bail!(
            InvalidParameterValue,
            "The precision of a DECIMAL must be between 1 and 38. Given: {precision}."
        );
    }
    if scale > precision {
        bail!(
            InvalidParameterValue,
            "The scale of a DECIMAL must not exceed its precision. Given: {scale} and {precision}."
        );
    }
    Ok(LogicalType::Decimal {
        precision: precision as u8,
        scale: scale as u8,
    })
}

/// Refuses a type that a table cannot hold. `owner` is the property or type being defined.
pub(crate) fn check_storable(ty: &LogicalType, owner: &str) -> Result<()> {
    let mut pending = vec![(ty, 0)];
    let mut parts = 0;
    while let Some((ty, depth)) = pending.pop() {
        parts += 1;
        if depth > MAX_STORED_DEPTH || parts > MAX_STORED_PARTS {
            bail!(
                ProgramLimitExceeded,
                "The type of {owner} is too large: the limits are {MAX_STORED_DEPTH} levels of \
                 nesting and {MAX_STORED_PARTS} parts."
            );
        }
        match ty {
            LogicalType::Any
            | LogicalType::Node(_)
            | LogicalType::Rel(_)
            | LogicalType::Path(_) => {
                bail!(
                    InvalidTableDefinition,
                    "{owner} cannot be stored with the type {ty}."
                )
            }
            LogicalType::Map(key, value) => {
                pending.extend([(&**key, depth + 2), (&**value, depth + 2)]);
            }
            _ => {
                let members = ty
                    .fields()
                    .unwrap_or_default()
                    .iter()
                    .map(|field| &field.ty);
                pending.extend(members.chain(ty.item()).map(|inner| (inner, depth + 1)));
            }
        }
    }
    Ok(())
}
