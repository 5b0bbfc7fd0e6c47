//! Evaluation of an expression over a frame.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use arrow::compute::{is_null, nullif};
use pergola_functions::Operand;
use pergola_types::{Interrupt, LogicalType, Result, cast, struct_array};

use super::current::current;
use super::{Callee, Expr, Op, conditional};
use crate::{Environment, Frame};

impl Expr {
    /// One value for each row of `frame`.
    pub fn evaluate(&self, frame: &Frame, env: &Environment) -> Result<ArrayRef> {
        if frame.rows() == 0 {
            return Ok(arrow::array::new_empty_array(&self.ty.to_arrow()));
        }
        self.operand(frame, env)?.expand(frame.rows())
    }

    /// Like `evaluate`, for the given rows only, which are ascending and distinct.
    pub(crate) fn evaluate_at(
        &self,
        rows: &[u32],
        frame: &Frame,
        env: &Environment,
    ) -> Result<ArrayRef> {
        if rows.len() == frame.rows() {
            return self.evaluate(frame, env);
        }
        let used = self.variables();
        self.evaluate(
            &frame.take(&rows.to_vec().into(), |v| used.contains(v))?,
            env,
        )
    }

    /// Which rows a condition is true for: null counts as false.
    pub(crate) fn holds(&self, frame: &Frame, env: &Environment) -> Result<BooleanArray> {
        Ok(true_rows(&self.evaluate(frame, env)?))
    }

    fn operand(&self, frame: &Frame, env: &Environment) -> Result<Operand> {
        let first = || self.arguments[0].evaluate(frame, env);
        let map_first = |map: &dyn Fn(&ArrayRef) -> Result<ArrayRef>| {
            self.arguments[0].operand(frame, env)?.map(map)
        };
        Ok(Operand::Array(match &self.op {
            Op::Literal(one) => return Ok(Operand::Scalar(one.clone())),
            Op::Parameter(index) => return Ok(Operand::Scalar(env.parameters[*index].clone())),
            Op::Captured(variable) => {
                return Ok(Operand::Scalar(env.captured.column(variable)?.clone()));
            }
            Op::Call(callee) => return self.call(callee, frame, env),
            Op::Cast => return self.cast(&self.arguments[0], frame, env),
            Op::IsNull => return map_first(&|all| Ok(Arc::new(is_null(all)?))),
            Op::Member(index) => return map_first(&|all| member(all, *index, &self.ty)),
            Op::Current => return map_first(&|all| current(all, &self.ty, env)),
            Op::Variable(variable) => frame.column(variable)?.clone(),
            Op::And => conditional::junction(&self.arguments, false, frame, env)?,
            Op::Or => conditional::junction(&self.arguments, true, frame, env)?,
            Op::Case => conditional::case(&self.arguments, frame, env)?,
            Op::Pack => {
                let members = self.arguments[1..].iter().map(|e| e.evaluate(frame, env));
                let (members, nulls) = (members.collect::<Result<_>>()?, first()?.logical_nulls());
                struct_array(&self.ty, members, nulls, frame.rows())?
            }
            Op::Property(property) => property.fetch(&first()?, &self.ty, env)?,
            Op::PerTable(values) => values.pick(&first()?)?,
            Op::Lambda(_)
                if frame.rows() > 1 && self.variables().is_empty() && !self.is_volatile() =>
            {
                return Ok(Operand::Scalar(self.evaluate(&Frame::blank(1), env)?));
            }
            Op::Lambda(lambda) => lambda.apply(&first()?, &self.arguments[1], frame, env)?,
        }))
    }

    fn cast(&self, argument: &Self, frame: &Frame, env: &Environment) -> Result<Operand> {
        let operand = argument.operand(frame, env)?;
        if !operand.is_long() {
            return operand.map(|all| cast::array(all, &argument.ty, &self.ty));
        }
        let (from, to) = (argument.ty.clone(), self.ty.clone());
        Interrupt::run_apart(move || operand.map(|all| cast::array(all, &from, &to)))
    }

    fn call(&self, callee: &Callee, frame: &Frame, env: &Environment) -> Result<Operand> {
        let operands = self
            .arguments
            .iter()
            .map(|argument| argument.operand(frame, env));
        let operands = operands.collect::<Result<Vec<_>>>()?;
        env.interrupt.check()?;
        let is_constant = !callee.function.is_volatile && operands.iter().all(Operand::is_scalar);
        Ok(match is_constant {
            true => Operand::Scalar(callee.function.invoke(&operands, 1, env)?),
            false => Operand::Array(callee.function.invoke(&operands, frame.rows(), env)?),
        })
    }
}

/// Arrow lets a null struct have members that are not null.
fn member(structs: &ArrayRef, index: usize, ty: &LogicalType) -> Result<ArrayRef> {
    let member = structs.as_struct().column(index);
    match structs.null_count() == 0 || *ty == LogicalType::Any {
        true => Ok(member.clone()),
        false => Ok(nullif(member, &is_null(structs)?)?),
    }
}

pub(super) fn true_rows(condition: &ArrayRef) -> BooleanArray {
    let condition = condition.as_boolean();
    match condition.nulls() {
        Some(valid) => BooleanArray::new(condition.values() & valid.inner(), None),
        None => condition.clone(),
    }
}
