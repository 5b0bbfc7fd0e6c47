//! Inferring the types of parameters from their use.
//!
//! A type starts as ANY and is filled in piece by piece: `UNWIND $1 AS row` makes it a list,
//! `row.id` makes the item a struct with that member, and `{id: row.id}` gives the member a type.

use std::collections::BTreeMap;

use pergola_cypher::ast::Parameter;
use pergola_exec::{Expr, Op, Variable};
use pergola_types::{Field, LogicalType, Result, bail, error};

use super::coercion::has_holes;

const DEEPEST_TYPE: usize = 32;

/// A parameter, or something within one.
#[derive(Clone)]
pub(super) struct Place {
    parameter: usize,
    path: Vec<Within>,
}

#[derive(Clone)]
pub(super) enum Within {
    Item,
    Member(String),
}

impl Place {
    pub fn then(mut self, within: Within) -> Self {
        self.path.push(within);
        self
    }
}

#[derive(Default)]
pub(super) struct Parameters {
    are_forbidden: bool,
    types: Vec<LogicalType>,
    is_declared: Vec<bool>,
    places: BTreeMap<Variable, Place>,
    has_news: bool,
}

impl Parameters {
    pub fn declared(types: &[Option<LogicalType>]) -> Self {
        Self {
            types: types
                .iter()
                .map(|ty| ty.clone().unwrap_or(LogicalType::Any))
                .collect(),
            is_declared: types.iter().map(Option::is_some).collect(),
            ..Self::default()
        }
    }

    pub fn forbidden() -> Self {
        Self {
            are_forbidden: true,
            ..Self::default()
        }
    }

    pub fn reference(&mut self, parameter: &Parameter) -> Result<Expr> {
        let index = match parameter {
            Parameter::Positional(number) if !self.are_forbidden => number - 1,
            Parameter::Positional(number) => {
                bail!(UndefinedParameter, "there is no parameter ${number} here")
            }
            Parameter::Named(name) => {
                return Err(
                    error!(UndefinedParameter, "there is no parameter ${name}").with_hint(
                        "The PostgreSQL protocol numbers its parameters: write $1, $2 and so on.",
                    ),
                );
            }
        };
        if self.types.len() <= index {
            self.types.resize(index + 1, LogicalType::Any);
            self.is_declared.resize(index + 1, false);
        }
        Ok(Expr::new(
            Op::Parameter(index),
            [],
            self.types[index].clone(),
        ))
    }

    /// Where the value of `expr` comes from, if straight from a parameter.
    pub fn place_of(&self, expr: &Expr) -> Option<Place> {
        let outer = || self.place_of(expr.arguments.first()?);
        match &expr.op {
            Op::Parameter(parameter) => Some(Place {
                parameter: *parameter,
                path: Vec::new(),
            }),
            Op::Variable(variable) => self.places.get(variable).cloned(),
            Op::Member(index) if is_call_of("struct_pack", &expr.arguments[0]) => {
                self.place_of(&expr.arguments[0].arguments[*index])
            }
            Op::Member(index) => {
                let name = &expr.arguments[0].ty.fields()?.get(*index)?.name;
                Some(outer()?.then(Within::Member(name.clone())))
            }
            _ if is_call_of("list_extract", expr) || is_call_of(super::set::MAP_VALUE, expr) => {
                Some(outer()?.then(Within::Item))
            }
            _ => None,
        }
    }

    /// As `place_of`, if the client left the type open.
    pub fn open_place_of(&self, expr: &Expr) -> Option<Place> {
        self.place_of(expr)
            .filter(|place| !self.is_declared[place.parameter])
    }

    pub fn locate(&mut self, variable: &Variable, place: Option<Place>) {
        self.places
            .extend(place.map(|place| (variable.clone(), place)));
    }

    pub fn alias(&mut self, variable: &Variable, expr: &Expr) {
        self.locate(variable, self.place_of(expr));
    }

    /// Notes that the value of `expr` is used as a `ty`. The first use settles a type.
    pub fn learn(&mut self, expr: &Expr, ty: &LogicalType) {
        if let Some(place) = self.open_place_of(expr) {
            self.change(&place, &|known| filled(known, ty));
        }
        if let (true, Some(item)) = (is_call_of("list_creation", expr), ty.item()) {
            expr.arguments
                .iter()
                .for_each(|argument| self.learn(argument, item));
        }
        if let (true, Some(own), Some(wanted)) = (
            is_call_of("struct_pack", expr),
            expr.ty.fields(),
            ty.fields(),
        ) {
            for (argument, own) in expr.arguments.iter().zip(own) {
                let same_name = wanted
                    .iter()
                    .filter(|field| field.name.eq_ignore_ascii_case(&own.name));
                same_name.for_each(|field| self.learn(argument, &field.ty));
            }
        }
    }

    /// Notes that `expr` sets properties by name. Unlike a struct, a map tells a key that is left
    /// out from one that is null.
    pub fn learn_property_map(&mut self, expr: &Expr) {
        if let Some(place) = self.open_place_of(expr) {
            self.change(&place, &|known| match known {
                LogicalType::Any | LogicalType::Struct(_) => {
                    LogicalType::map(LogicalType::String, LogicalType::String)
                }
                other => other.clone(),
            });
        }
    }

    pub fn change(&mut self, place: &Place, change: &dyn Fn(&LogicalType) -> LogicalType) {
        let known = &mut self.types[place.parameter];
        let changed = changed_at(known, &place.path, change);
        // In `$1 = [$1]`, each pass would otherwise learn of one more level.
        if changed != *known && nesting(&changed) <= DEEPEST_TYPE {
            (*known, self.has_news) = (changed, true);
        }
    }

    /// Whether this pass learnt something, so that another is needed.
    pub fn take_news(&mut self) -> bool {
        self.places.clear();
        std::mem::take(&mut self.has_news)
    }

    /// Makes text of each parameter that nothing is known about. Returns whether there were any.
    pub fn settle(&mut self) -> Result<bool> {
        let mut has_settled = false;
        for (index, ty) in self
            .types
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| !self.is_declared[*index])
        {
            if *ty == LogicalType::Any {
                (*ty, has_settled) = (LogicalType::String, true);
            } else if has_holes(ty) {
                let number = index + 1;
                return Err(error!(
                    IndeterminateDatatype,
                    "could not determine the type of parameter ${number} beyond {ty}"
                )
                .with_hint(format!("Give it one, as in CAST(${number} AS INT64[]).")));
            }
        }
        Ok(has_settled)
    }

    pub fn types(&self) -> &[LogicalType] {
        &self.types
    }

    pub fn into_types(self) -> Vec<LogicalType> {
        self.types
    }
}

fn is_call_of(name: &str, expr: &Expr) -> bool {
    matches!(&expr.op, Op::Call(callee) if callee.name == name)
}

fn nesting(ty: &LogicalType) -> usize {
    let members = ty
        .fields()
        .unwrap_or_default()
        .iter()
        .map(|field| &field.ty);
    members
        .chain(ty.item())
        .map(|inner| 1 + nesting(inner))
        .max()
        .unwrap_or(0)
}

fn filled(known: &LogicalType, used_as: &LogicalType) -> LogicalType {
    match (known, used_as) {
        (LogicalType::Any, LogicalType::Serial) => LogicalType::Int64,
        (LogicalType::Any, _) => used_as.clone(),
        (LogicalType::List(item), _) => used_as
            .item()
            .map_or(known.clone(), |used| LogicalType::list(filled(item, used))),
        _ => known.clone(),
    }
}

fn changed_at(
    ty: &LogicalType,
    path: &[Within],
    change: &dyn Fn(&LogicalType) -> LogicalType,
) -> LogicalType {
    let Some((first, rest)) = path.split_first() else {
        return change(ty);
    };
    match (first, ty) {
        (Within::Item, LogicalType::Any) => LogicalType::list(changed_at(ty, rest, change)),
        (Within::Item, LogicalType::List(item)) => {
            LogicalType::list(changed_at(item, rest, change))
        }
        (Within::Member(name), LogicalType::Any | LogicalType::Struct(_)) => {
            let mut fields = ty.fields().unwrap_or_default().to_vec();
            match fields
                .iter_mut()
                .find(|field| field.name.eq_ignore_ascii_case(name))
            {
                Some(field) => field.ty = changed_at(&field.ty, rest, change),
                None => fields.push(Field::new(
                    name,
                    changed_at(&LogicalType::Any, rest, change),
                )),
            }
            LogicalType::Struct(fields.into())
        }
        _ => ty.clone(),
    }
}
