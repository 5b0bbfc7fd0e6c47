//! Typed expressions, evaluated a batch at a time.

mod conditional;
mod current;
mod display;
mod evaluate;
mod lambda;
mod property;

use std::sync::Arc;

use arrow::array::ArrayRef;
use pergola_functions::BoundFunction;
use pergola_types::{LogicalType, Result, Value};

pub use lambda::{Lambda, LambdaKind};
pub use property::{PerTable, Property, StoredColumn};

use crate::{Variable, Variables};

#[derive(Debug, Clone)]
pub struct Expr {
    pub op: Op,
    pub arguments: Vec<Expr>,
    pub ty: LogicalType,
    /// What the query has for it, for an error to quote. It does not count in comparisons.
    pub written: Option<Arc<str>>,
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.op == other.op && self.arguments == other.arguments && self.ty == other.ty
    }
}

/// What an expression does with its arguments, which already have the types that it takes.
#[derive(Debug, Clone, PartialEq)]
pub enum Op {
    /// An array of one row.
    Literal(ArrayRef),
    /// Counted from 0.
    Parameter(usize),
    Variable(Variable),
    /// A value of [`Environment::captured`](crate::Environment::captured).
    Captured(Variable),
    Call(Callee),
    Cast,
    And,
    Or,
    IsNull,
    /// Conditions and results in turn, then the result for when no condition holds.
    Case,
    /// A member of a struct, by position.
    Member(usize),
    /// A struct of all arguments but the first, and null where the first is.
    Pack,
    /// A stored property of a node or rel.
    Property(Arc<Property>),
    /// Its argument, with the stored properties of the nodes and rels that it holds as values.
    Current,
    /// A value that depends only on the table of a node or rel, such as its label.
    PerTable(Arc<PerTable>),
    /// Applies the second argument to the items of the first.
    Lambda(Arc<Lambda>),
}

#[derive(Debug, Clone)]
pub struct Callee {
    /// Calls of one name on equal arguments give equal results, unless the function is volatile.
    pub name: String,
    pub function: BoundFunction,
}

impl PartialEq for Callee {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && !self.function.is_volatile
    }
}

impl From<&Variable> for Expr {
    fn from(variable: &Variable) -> Self {
        Self::new(Op::Variable(variable.clone()), [], variable.ty().clone())
    }
}

impl Expr {
    pub fn new(op: Op, arguments: impl Into<Vec<Self>>, ty: LogicalType) -> Self {
        Self {
            op,
            arguments: arguments.into(),
            ty,
            written: None,
        }
    }

    pub fn literal(value: &Value, ty: LogicalType) -> Result<Self> {
        Ok(Self::new(Op::Literal(value.to_array(&ty)?), [], ty))
    }

    pub fn as_variable(&self) -> Option<&Variable> {
        match &self.op {
            Op::Variable(variable) => Some(variable),
            _ => None,
        }
    }

    pub fn as_literal(&self) -> Option<Value> {
        match &self.op {
            Op::Literal(array) => Some(Value::from_array(array, 0, &self.ty)),
            _ => None,
        }
    }

    /// Whether `test` holds for this expression or any within it.
    pub fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.arguments.iter().any(|argument| argument.any(test))
    }

    pub fn is_volatile(&self) -> bool {
        self.any(&|e| matches!(&e.op, Op::Call(callee) if callee.function.is_volatile))
    }

    /// The variables that the rows must have for this to be evaluated.
    pub fn variables(&self) -> Variables {
        let mut variables = Variables::new();
        self.add_variables(&mut variables);
        variables
    }

    pub fn add_variables(&self, variables: &mut Variables) {
        variables.extend(self.as_variable().cloned());
        for argument in &self.arguments {
            argument.add_variables(variables);
        }
        if let Op::Lambda(lambda) = &self.op {
            for parameter in &lambda.parameters {
                variables.remove(parameter);
            }
        }
    }

    /// Replaces each outermost part for which `replacement` has something.
    pub fn replace(&mut self, replacement: &mut impl FnMut(&Self) -> Option<Self>) {
        match replacement(self) {
            Some(new) => *self = new,
            None => self
                .arguments
                .iter_mut()
                .for_each(|argument| argument.replace(replacement)),
        }
    }

    /// The arguments that are evaluated for every row, whatever the others give.
    pub fn unconditional_arguments(&mut self) -> &mut [Self] {
        match self.op {
            Op::And | Op::Or | Op::Case | Op::Lambda(_) => &mut self.arguments[..1],
            _ => &mut self.arguments,
        }
    }
}
