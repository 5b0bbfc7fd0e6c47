//! The type of a JSON number, or of a number in a JSON string, where it meets another number.

use pergola_exec::Expr;
use pergola_types::{LogicalType as T, Result};

use super::Binder;
use crate::build;

/// More places than a DOUBLE has digits, which leaves twenty before the point.
const PLACES_BESIDE_A_DECIMAL: u8 = 18;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Meeting {
    Comparison,
    Choice,
    Addition,
    Subtraction,
    Product,
}

impl Meeting {
    fn of(function: &str) -> Option<Self> {
        Some(match function {
            "=" | "<>" | "<" | "<=" | ">" | ">=" | "list_contains" | "list_position" => {
                Self::Comparison
            }
            "coalesce" | "ifnull" => Self::Choice,
            "+" => Self::Addition,
            "-" => Self::Subtraction,
            "*" | "/" | "%" => Self::Product,
            _ => return None,
        })
    }

    /// `peer` is the type of an operand that is no JSON, if there is one.
    fn type_for(self, own: &T, peer: Option<&T>) -> Option<T> {
        let is_arithmetic = !matches!(self, Self::Comparison | Self::Choice);
        match (own, peer) {
            (T::Double | T::String | T::Union(_), Some(&T::Decimal { scale, .. })) => {
                Some(match self {
                    Self::Product => T::Double,
                    _ => T::Decimal {
                        precision: T::MAX_DECIMAL_PRECISION,
                        scale: scale.max(PLACES_BESIDE_A_DECIMAL),
                    },
                })
            }
            // It finds the FLOAT that it was stored as.
            (T::Double, Some(T::Float)) if self == Self::Comparison => Some(T::Float),
            (T::Union(_), Some(peer)) if peer.is_integer() => Some(number_type(own)),
            (T::String, Some(peer)) if peer.is_integer() && is_arithmetic => Some(T::Int64),
            (T::String | T::Union(_), None) if is_arithmetic && self != Self::Addition => {
                Some(number_type(own))
            }
            _ => None,
        }
    }
}

/// That of the numbers among values of several kinds.
fn number_type(own: &T) -> T {
    let mut kinds = own.fields().unwrap_or_default().iter();
    (kinds.find(|kind| kind.ty.is_numeric())).map_or(T::Int64, |numbers| numbers.ty.clone())
}

fn with_item(ty: &T, item: T) -> T {
    match ty.item() {
        Some(inner) => T::list(with_item(inner, item)),
        None => item,
    }
}

impl Binder<'_> {
    /// Casts those of a function's operands that are JSON to the type that they are worked on in.
    pub(super) fn meet(&mut self, function: &str, operands: &mut [&mut Expr]) -> Result<()> {
        let Some(meeting) = Meeting::of(function).filter(|_| self.parameters.has_json()) else {
            return Ok(());
        };
        let mut peers = operands.iter().filter(|operand| !self.is_json(operand));
        let peer = peers.find(|peer| peer.ty != T::Any);
        let peer = peer.map(|peer| peer.ty.innermost_item().clone());
        let is_text = |operand: &&mut Expr| operand.ty == T::String;
        let joins = meeting == Meeting::Addition && peer.is_none() && operands.iter().any(is_text);
        for operand in operands {
            let item = match joins {
                true => operand.ty.is_numeric().then_some(T::String),
                false => meeting.type_for(operand.ty.innermost_item(), peer.as_ref()),
            };
            if let Some(item) = item.filter(|_| self.is_json(operand)) {
                **operand = self.as_number(operand.clone(), item)?;
            }
        }
        Ok(())
    }

    /// `sum` and `avg` read strings as numbers.
    pub(super) fn summand(&mut self, aggregate: &str, value: Expr) -> Result<Expr> {
        let is_readable = matches!(value.ty, T::String | T::Union(_)) && self.is_json(&value);
        let ty = match aggregate {
            "sum" if is_readable => number_type(&value.ty),
            "avg" if is_readable => T::Double,
            _ => return Ok(value),
        };
        self.as_number(value, ty)
    }

    fn as_number(&mut self, value: Expr, item: T) -> Result<Expr> {
        let ty = with_item(&value.ty, item);
        match value.ty == T::String && ty.is_integer() {
            // Cypher's own cast refuses "3.0", whose quotient would be cut.
            true => Ok(build::cast(value, &ty)),
            false => self.cast(value, &ty),
        }
    }
}
