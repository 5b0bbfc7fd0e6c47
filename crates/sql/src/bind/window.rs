//! Window definitions, and the functions that exist only over windows.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::functions_window::{cume_dist, lead_lag, nth_value, ntile, rank, row_number};
use datafusion::logical_expr::expr::{WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{
    self as df, Expr, ExprSchemable, LogicalPlan, SortExpr, Window, WindowFrame, WindowFrameBound,
    WindowFrameUnits, WindowFunctionDefinition, lit,
};
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast;

use super::call::registered;
use super::choice::case_when;
use super::{Binder, Keep, Typed, folded};
use crate::run::Ours;
use crate::types::cast::Coercion;
use crate::types::{Datum, Type};

pub fn is_window_function(name: &str) -> bool {
    let names = "row_number rank dense_rank percent_rank cume_dist ntile lag lead first_value \
        last_value nth_value";
    names.split(' ').any(|known| known == name)
}

#[derive(Debug, Clone, Copy)]
pub struct Direction {
    is_ascending: bool,
    nulls_first: bool,
}

impl Direction {
    pub fn of(key: &ast::OrderByExpr) -> Self {
        let is_ascending = key.options.asc.unwrap_or(true);
        Self {
            is_ascending,
            nulls_first: key.options.nulls_first.unwrap_or(!is_ascending),
        }
    }

    pub fn sort(self, key: Expr) -> SortExpr {
        key.sort(self.is_ascending, self.nulls_first)
    }

    pub fn compare(self, a: &Datum, b: &Datum) -> Ordering {
        let is_reversed = if a.is_null() || b.is_null() {
            self.nulls_first
        } else {
            !self.is_ascending
        };
        if is_reversed { b.cmp(a) } else { a.cmp(b) }
    }
}

#[derive(Clone)]
pub struct Frame {
    partition: Vec<Expr>,
    order: Vec<SortExpr>,
    bounds: WindowFrame,
}

impl Frame {
    pub fn whole(mut partition: Vec<Expr>, order: Vec<SortExpr>) -> Self {
        partition.retain(|key| key.as_literal().is_none());
        Self {
            partition,
            order,
            bounds: WindowFrame::new(None),
        }
    }

    pub fn slides(&self) -> bool {
        !self.bounds.start_bound.is_unbounded()
    }

    pub fn call(
        &self,
        fun: WindowFunctionDefinition,
        args: Vec<Expr>,
        filter: Option<Expr>,
    ) -> Expr {
        let params = WindowFunctionParams {
            args,
            partition_by: self.partition.clone(),
            order_by: self.order.clone(),
            window_frame: self.bounds.clone(),
            filter: filter.map(Box::new),
            null_treatment: None,
            distinct: false,
        };
        Expr::WindowFunction(Box::new(WindowFunction { fun, params }))
    }
}

impl Binder<'_> {
    /// A definition with what it inherits filled in. It may use the first `visible` named ones.
    fn window_named(&mut self, name: &ast::Ident, visible: usize) -> Result<ast::WindowSpec> {
        let named = &self.level().named_windows;
        let found = named
            .iter()
            .take(visible)
            .position(|window| folded(&window.0) == folded(name));
        let position = found.ok_or_else(|| {
            error!(
                UndefinedObject,
                "window \"{}\" does not exist",
                folded(name)
            )
        })?;
        match named[position].1.clone() {
            ast::NamedWindowExpr::NamedWindow(other) => {
                self.nested(1, |binder| binder.window_named(&other, position))
            }
            ast::NamedWindowExpr::WindowSpec(spec) => {
                self.nested(1, |binder| binder.completed(spec, position))
            }
        }
    }

    fn completed(&mut self, mut spec: ast::WindowSpec, visible: usize) -> Result<ast::WindowSpec> {
        if let Some(name) = spec.window_name.take() {
            let base = self.window_named(&name, visible)?;
            if !spec.partition_by.is_empty()
                || base.window_frame.is_some()
                || !spec.order_by.is_empty() && !base.order_by.is_empty()
            {
                bail!(
                    WindowingError,
                    "cannot override the clauses of window \"{}\"",
                    folded(&name)
                );
            }
            spec.partition_by = base.partition_by;
            spec.order_by.extend(base.order_by);
        }
        Ok(spec)
    }

    pub(super) fn frame(&mut self, over: &ast::WindowType) -> Result<Frame> {
        let spec = match over {
            ast::WindowType::NamedWindow(name) => self.window_named(name, usize::MAX)?,
            ast::WindowType::WindowSpec(spec) => self.completed(spec.clone(), usize::MAX)?,
        };
        let mut keys = |exprs: &mut dyn Iterator<Item = &ast::Expr>| -> Result<Vec<Typed>> {
            self.exprs(exprs)?
                .into_iter()
                .map(|value| self.order_key(value))
                .collect()
        };
        let partition = keys(&mut spec.partition_by.iter())?
            .into_iter()
            .map(|key| key.expr)
            .collect();
        let mut order = keys(&mut spec.order_by.iter().map(|key| &key.expr))?;
        let (units, start, end) = match &spec.window_frame {
            None => (
                ast::WindowFrameUnits::Range,
                &ast::WindowFrameBound::Preceding(None),
                &ast::WindowFrameBound::CurrentRow,
            ),
            Some(frame) => (
                frame.units,
                &frame.start_bound,
                frame
                    .end_bound
                    .as_ref()
                    .unwrap_or(&ast::WindowFrameBound::CurrentRow),
            ),
        };
        let rank = |bound: &ast::WindowFrameBound| match bound {
            ast::WindowFrameBound::Preceding(offset) => usize::from(offset.is_some()),
            ast::WindowFrameBound::CurrentRow => 2,
            ast::WindowFrameBound::Following(offset) => 4 - usize::from(offset.is_some()),
        };
        if rank(start) > rank(end) || rank(start) == 4 || rank(end) == 0 {
            bail!(WindowingError, "the frame ends before it starts");
        }
        let has_offset = rank(start) % 2 == 1 || rank(end) % 2 == 1;
        // A key plus or minus an offset has to be of the key's type.
        if let (true, ast::WindowFrameUnits::Range, [key]) = (has_offset, units, &mut order[..]) {
            match key.ty {
                Type::Int2 | Type::Int4 => *key = self.implicitly(key.clone(), &Type::Int8)?,
                Type::Date => *key = self.implicitly(key.clone(), &Type::Timestamp)?,
                _ => {}
            }
        }
        let sorts = order
            .iter()
            .zip(&spec.order_by)
            .map(|(key, written)| Direction::of(written).sort(key.expr.clone()));
        let mut frame = Frame::whole(partition, sorts.collect());
        let (units, key) = match (units, &order[..]) {
            (ast::WindowFrameUnits::Rows, _) => (WindowFrameUnits::Rows, None),
            (ast::WindowFrameUnits::Groups, []) => {
                bail!(WindowingError, "GROUPS mode requires an ORDER BY clause")
            }
            (ast::WindowFrameUnits::Groups, _) => (WindowFrameUnits::Groups, None),
            (_, []) if !has_offset => return Ok(frame),
            (_, [key]) => (WindowFrameUnits::Range, Some(&key.ty)),
            (_, [key, ..]) if !has_offset => (WindowFrameUnits::Range, Some(&key.ty)),
            _ => bail!(
                WindowingError,
                "RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column"
            ),
        };
        frame.bounds = WindowFrame::new_bounds(
            units,
            self.frame_bound(start, key)?,
            self.frame_bound(end, key)?,
        );
        Ok(frame)
    }

    /// `key` is the type of the sort key if the bound is a distance from it, not a count.
    fn frame_bound(
        &mut self,
        bound: &ast::WindowFrameBound,
        key: Option<&Type>,
    ) -> Result<WindowFrameBound> {
        let (build, offset): (fn(_) -> _, _) = match bound {
            ast::WindowFrameBound::CurrentRow => return Ok(WindowFrameBound::CurrentRow),
            ast::WindowFrameBound::Preceding(offset) => (WindowFrameBound::Preceding, offset),
            ast::WindowFrameBound::Following(offset) => (WindowFrameBound::Following, offset),
        };
        let Some(offset) = offset else {
            return Ok(build(ScalarValue::UInt64(None)));
        };
        let ty = match key {
            None => Type::Int8,
            Some(Type::Timestamp | Type::TimestampTz) => Type::Interval,
            Some(ty) if ty.is_number() => ty.clone(),
            Some(ty) => {
                return Err(Error::unsupported(format!(
                    "RANGE with an offset over type {ty}"
                )));
            }
        };
        let offset = self.expr(offset)?;

        let is_rounded =
            key == Some(&Type::Int8) && (offset.ty.is_float() || offset.ty == Type::Numeric);
        super::refuse(&[(
            is_rounded,
            "over integers, RANGE with an offset of another type",
        )])?;
        let offset = self.coerce(offset, &ty, Coercion::Assignment)?;
        let offset = if ty == Type::Numeric {
            self.key(offset)?
        } else {
            offset
        };
        let Some(value) = self.required_constant(&offset, "a frame's offset")? else {
            return Ok(WindowFrameBound::CurrentRow);
        };
        let is_negative = value.int() < 0 || value.float() < 0.0 || value.numeric().sign() < 0;
        if value.is_null() || is_negative || crate::types::interval_span(value.interval()) < 0 {
            bail!(
                InvalidParameterValue,
                "frame offset must not be null or negative"
            );
        }
        Ok(build(match key {
            None => ScalarValue::UInt64(Some(value.int() as u64)),
            Some(_) => ScalarValue::try_from_array(&value.to_array(&ty)?, 0).ours()?,
        }))
    }

    pub(super) fn over(
        &mut self,
        function: WindowFunctionDefinition,
        arguments: Vec<Expr>,
        filter: Option<Expr>,
        frame: &Frame,
    ) -> Expr {
        let name = self.fresh_name();
        registered(
            &mut self.level().windows,
            frame.call(function, arguments, filter),
            name,
        )
    }

    fn count_argument(&mut self, value: &Typed, function: &str, least: i64) -> Result<Expr> {
        let count = self.coerce(value.clone(), &Type::Int4, Coercion::Assignment)?;
        match self.required_constant(&count, &format!("a count in {function}"))? {
            Some(count) if count.is_null() || count.int() < least => bail!(
                InvalidParameterValue,
                "the count in {function} is out of range"
            ),
            count => Ok(lit(count.map_or(1, |count| count.int()))),
        }
    }

    pub(super) fn window_function(
        &mut self,
        name: &str,
        values: Vec<Typed>,
        frame: &Frame,
    ) -> Result<Typed> {
        let (function, arguments, ty) = match (name, &values[..]) {
            ("row_number", []) => (row_number::row_number_udwf(), Vec::new(), Type::Int8),
            ("rank", []) => (rank::rank_udwf(), Vec::new(), Type::Int8),
            ("dense_rank", []) => (rank::dense_rank_udwf(), Vec::new(), Type::Int8),
            ("percent_rank", []) => (rank::percent_rank_udwf(), Vec::new(), Type::Float8),
            ("cume_dist", []) => (cume_dist::cume_dist_udwf(), Vec::new(), Type::Float8),
            ("ntile", [buckets]) => (
                ntile::ntile_udwf(),
                vec![self.count_argument(buckets, name, 1)?],
                Type::Int4,
            ),
            ("lag" | "lead", [value, offset, default]) => {
                let both = self.unify(vec![value.clone(), default.clone()], name)?;
                let shifted =
                    self.window_function(name, vec![both[0].clone(), offset.clone()], frame)?;
                let exists = self.window_function(
                    name,
                    vec![Typed::literal(true, Type::Bool)?, offset.clone()],
                    frame,
                )?;
                return Ok(Typed::new(
                    case_when(exists.expr, shifted.expr, Some(both[1].expr.clone())),
                    shifted.ty,
                ));
            }
            ("lag" | "lead", [value] | [value, _])
            | ("first_value" | "last_value", [value])
            | ("nth_value", [value, _]) => {
                let function = match name {
                    "lag" => lead_lag::lag_udwf(),
                    "lead" => lead_lag::lead_udwf(),
                    "first_value" => nth_value::first_value_udwf(),
                    "last_value" => nth_value::last_value_udwf(),
                    _ => nth_value::nth_value_udwf(),
                };
                let (value, least) = (
                    self.known(value.clone())?,
                    if name == "nth_value" { 1 } else { i64::MIN },
                );
                let count = values
                    .get(1)
                    .map(|count| self.count_argument(count, name, least))
                    .transpose()?;
                let arguments = [value.expr].into_iter().chain(count).collect();
                return Ok(Typed::new(
                    self.over(function.into(), arguments, None, frame),
                    value.ty,
                ));
            }
            _ => bail!(
                UndefinedFunction,
                "function {name} does not take {} arguments",
                values.len()
            ),
        };
        Ok(Typed::new(
            df::cast(
                self.over(function.into(), arguments, None, frame),
                ty.arrow(),
            ),
            ty,
        ))
    }

    /// Adds a column for each window function: one operator for those that sort alike.
    pub(super) fn apply_windows(
        &mut self,
        mut plan: LogicalPlan,
        mut calls: Vec<(Expr, String)>,
    ) -> Result<LogicalPlan> {
        let sorting = |call: &Expr| match call {
            Expr::WindowFunction(call) => Some((
                call.params.partition_by.clone(),
                call.params.order_by.clone(),
            )),
            _ => None,
        };
        while let Some((mut partition, mut order)) = calls.first().and_then(|call| sorting(&call.0))
        {
            self.add_weight(super::MAX_GROWTH / 100)?;
            let wanted = Some((partition.clone(), order.clone()));
            let mut alike: Vec<_> = calls
                .extract_if(.., |call| sorting(&call.0) == wanted)
                .collect();
            // To save a sort DataFusion runs a window backwards, which would reverse an array.
            let collects = |call: &(Expr, String)| matches!(&call.0, Expr::WindowFunction(call) if call.fun.name() == "array_agg");
            if let Some(key) = order.first_mut().filter(|_| alike.iter().any(collects)) {
                let layout = key.expr.get_type(plan.schema()).ours()?;
                key.expr = self.disguised(key.expr.clone(), layout);
            }
            let mut parameters: Vec<_> = alike
                .iter_mut()
                .filter_map(|call| {
                    if let Expr::WindowFunction(call) = &mut call.0 {
                        Some(&mut call.params)
                    } else {
                        None
                    }
                })
                .collect();
            let arguments = parameters
                .iter_mut()
                .flat_map(|p| p.args.iter_mut().chain(p.filter.as_deref_mut()));
            let arguments = arguments.filter(|argument| argument.as_literal().is_none());
            let keys = partition
                .iter_mut()
                .chain(order.iter_mut().map(|key| &mut key.expr));
            plan = self.compute(plan, Keep::Input, keys.chain(arguments))?;
            for parameters in parameters {
                (parameters.partition_by, parameters.order_by) = (partition.clone(), order.clone());
            }
            let exprs = alike
                .into_iter()
                .map(|(call, name)| call.alias(name))
                .collect();
            plan = LogicalPlan::Window(Window::try_new(exprs, Arc::new(plan)).ours()?);
        }
        Ok(plan)
    }
}
