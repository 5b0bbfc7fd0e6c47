//! Reading the nodes and rels that are held as values, once a SET may have changed them.
//!
//! Such a value has a copy of the properties. It is passed on as it is, and the properties are read
//! again by id wherever one is used.

use pergola_exec::{Expr, Op};
use pergola_functions::BoundFunction;
use pergola_types::{LogicalType, Result, graph_field};

use super::Binder;
use super::needs::holds_entity;
use super::term::Term;
use crate::build;

/// Naming a function here only saves work.
const READ_NO_PROPERTIES: [&str; 8] = [
    "=",
    "<>",
    "id",
    "label",
    "length",
    "list_contains",
    "list_position",
    "size",
];

impl Binder<'_> {
    fn may_be_outdated(&self, value: &Expr) -> bool {
        let is_entity = matches!(value.ty, LogicalType::Node(_) | LogicalType::Rel(_));
        let is_read_here = value.op == Op::Current || (is_entity && value.op == Op::Pack);
        self.has_set && !is_read_here && holds_entity(&value.ty)
    }

    pub(super) fn current(&mut self, value: Expr) -> Result<Expr> {
        if !self.may_be_outdated(&value) {
            return Ok(value);
        }
        self.need_to_follow_values()?;
        let ty = value.ty.clone();
        Ok(Expr::new(Op::Current, [value], ty))
    }

    /// A function that gives nodes or rels only passes them on.
    pub(super) fn argument_of(&mut self, function: &BoundFunction, value: Expr) -> Result<Expr> {
        match holds_entity(&function.return_type) || READ_NO_PROPERTIES.contains(&function.name) {
            true => Ok(value),
            false => self.current(value),
        }
    }

    /// A member of a struct, or a property of a node or rel value.
    pub(super) fn member(&mut self, owner: Expr, index: usize) -> Result<Expr> {
        let field = match &owner.ty {
            LogicalType::Node(fields) | LogicalType::Rel(fields) => Some(fields[index].clone()),
            _ => None,
        };
        if let Some(field) = field.filter(|field| !graph_field::is_own(&field.name))
            && self.may_be_outdated(&owner)
            && let Some(entity) = self.as_entity(Term::Value(owner.clone()))?
        {
            let property = self.stored_property(&entity, &field.name)?;
            return Ok(Expr {
                ty: field.ty,
                ..property
            });
        }
        self.fold(build::member(owner, index))
    }
}
