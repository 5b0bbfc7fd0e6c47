//! The types of parameters.
//!
//! One that the client left open starts as ANY and is filled in by its use: `UNWIND $1 AS row`
//! makes it a list, `row.id` makes the item a struct with that member, and `{id: row.id}` gives the
//! member a type. JSON that has arrived starts with its values' types instead, and its use adds
//! only what JSON cannot say.

use std::collections::BTreeMap;

use pergola_cypher::ast::Parameter;
use pergola_exec::{Expr, Op, Variable};
use pergola_types::{Field, LogicalType, ParameterType, Result, bail, error};

use super::coercion::{has_holes, without_holes};
use super::json::refined;
use super::property_map::MAP_VALUE;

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

#[derive(Clone, Default)]
pub(super) struct Parameters {
    are_forbidden: bool,
    given: Vec<ParameterType>,
    types: Vec<LogicalType>,
    /// What their use had shown of the parameters that null now stands for.
    replaced: BTreeMap<usize, LogicalType>,
    places: BTreeMap<Variable, Place>,
    has_news: bool,
}

impl Parameters {
    pub fn declared(given: &[ParameterType]) -> Self {
        let first_type = |given: &ParameterType| match given {
            ParameterType::Open | ParameterType::Awaited => LogicalType::Any,
            ParameterType::Declared(ty) | ParameterType::Json(ty) => ty.clone(),
        };
        Self {
            given: given.to_vec(),
            types: given.iter().map(first_type).collect(),
            ..Self::default()
        }
    }

    /// Starts afresh, with null for each parameter whose value may bring its type, if there are any.
    pub fn with_null_for_json(&self) -> Option<Self> {
        let blank = |(given, ty): (&ParameterType, &LogicalType)| match given {
            ParameterType::Open if !ty.is_nested() => ParameterType::Open,
            ParameterType::Open | ParameterType::Awaited => ParameterType::Json(LogicalType::Any),
            known => known.clone(),
        };
        let given: Vec<_> = self.given.iter().zip(&self.types).map(blank).collect();
        let mut replaced = self.replaced.clone();
        let changed = (0..given.len()).filter(|&index| given[index] != self.given[index]);
        replaced.extend(changed.map(|index| (index, without_holes(&self.types[index]))));
        (given != self.given).then(|| Self {
            replaced,
            ..Self::declared(&given)
        })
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
            self.given.resize(index + 1, ParameterType::Open);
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
                let owner = outer().or_else(|| self.place_by_type(&expr.arguments[0]))?;
                Some(owner.then(Within::Member(name.clone())))
            }
            _ if is_call_of("list_extract", expr) || is_call_of(MAP_VALUE, expr) => {
                Some(outer()?.then(Within::Item))
            }
            _ => None,
        }
    }

    /// Finds JSON objects that have been through `collect`, CASE or the like, by their type.
    fn place_by_type(&self, expr: &Expr) -> Option<Place> {
        let is_candidate = matches!(expr.ty.innermost_item(), LogicalType::Struct(_))
            && !matches!(expr.op, Op::Property(_) | Op::Literal(_));
        let mut parameters = (0..self.types.len()).filter(|_| is_candidate);
        parameters.find_map(|parameter| {
            self.own_type(parameter)?;
            let path = path_to(&self.types[parameter], &expr.ty)?;
            Some(Place { parameter, path })
        })
    }

    fn is_open(&self, parameter: usize) -> bool {
        matches!(
            self.given[parameter],
            ParameterType::Open | ParameterType::Awaited
        )
    }

    fn own_type(&self, parameter: usize) -> Option<&LogicalType> {
        match &self.given[parameter] {
            ParameterType::Json(own) => Some(own),
            _ => None,
        }
    }

    pub fn has_json(&self) -> bool {
        (0..self.given.len()).any(|parameter| self.own_type(parameter).is_some())
    }

    /// As `place_of`, if the client left the type open.
    pub fn open_place_of(&self, expr: &Expr) -> Option<Place> {
        self.place_of(expr)
            .filter(|place| self.is_open(place.parameter))
    }

    /// As `place_of`, if the value is JSON that has arrived.
    pub fn json_place_of(&self, expr: &Expr) -> Option<Place> {
        self.place_of(expr)
            .or_else(|| self.place_by_type(expr))
            .filter(|place| self.own_type(place.parameter).is_some())
    }

    /// Whether `object` is JSON, and none of its objects has the key.
    pub fn lacks_key(&self, object: &Expr, key: &str) -> bool {
        let own = self
            .json_place_of(object)
            .and_then(|at| self.own_type_at(&at));
        own.is_some_and(|own| own.field(key).is_none())
    }

    /// The type of the JSON values in a place.
    fn own_type_at(&self, place: &Place) -> Option<&LogicalType> {
        let own = self.own_type(place.parameter)?;
        place.path.iter().try_fold(own, |ty, within| match within {
            Within::Item => ty.item(),
            Within::Member(name) => Some(ty.field(name)?.1),
        })
    }

    pub fn locate(&mut self, variable: &Variable, place: Option<Place>) {
        self.places
            .extend(place.map(|place| (variable.clone(), place)));
    }

    pub fn alias(&mut self, variable: &Variable, expr: &Expr) {
        self.locate(variable, self.place_of(expr));
    }

    /// Notes that the value of `expr` is used as a `ty`. The first use settles a type.
    pub fn learn(&mut self, expr: &Expr, ty: &LogicalType, is_cast: bool) {
        if let Some(place) = self.open_place_of(expr) {
            self.change(&place, &|known| filled(known, ty));
        } else if let Some(place) = self.json_place_of(expr)
            && self.own_type_at(&place) == Some(&expr.ty)
            && let Some(refined) = refined(&expr.ty, ty, is_cast, place.path.is_empty())
        {
            let first_use = |known: &LogicalType| match *known == expr.ty {
                true => refined.clone(),
                false => known.clone(),
            };
            self.change(&place, &first_use);
        }
        if let (true, Some(item)) = (is_call_of("list_creation", expr), ty.item()) {
            expr.arguments
                .iter()
                .for_each(|argument| self.learn(argument, item, is_cast));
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
                same_name.for_each(|field| self.learn(argument, &field.ty, is_cast));
            }
        }
    }

    /// Notes that `expr` sets properties by name, for which a key that is left out differs from one
    /// that is null.
    pub fn learn_property_map(&mut self, expr: &Expr) {
        if let Some(place) = self.json_place_of(expr) {
            self.change(&place, &|known| match known {
                LogicalType::Struct(fields) if !fields.iter().any(Field::is_presence) => {
                    LogicalType::Struct(fields.iter().cloned().chain([Field::presence()]).collect())
                }
                other => other.clone(),
            });
        }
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
        if changed != *known && nesting(&changed) <= DEEPEST_TYPE.max(nesting(known)) {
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
        for index in 0..self.types.len() {
            if !self.is_open(index) {
                continue;
            }
            let ty = &mut self.types[index];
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

    pub fn into_types(mut self) -> Vec<LogicalType> {
        for (index, ty) in self.replaced {
            self.types[index] = ty;
        }
        self.types
    }
}

fn is_call_of(name: &str, expr: &Expr) -> bool {
    matches!(&expr.op, Op::Call(callee) if callee.name == name)
}

/// Where in `whole` a part of the type `part` is.
fn path_to(whole: &LogicalType, part: &LogicalType) -> Option<Vec<Within>> {
    let (within, mut path) = match whole {
        _ if whole == part => return Some(Vec::new()),
        LogicalType::List(item) => (Within::Item, path_to(item, part)?),
        LogicalType::Struct(fields) => fields.iter().find_map(|field| {
            let path = path_to(&field.ty, part)?;
            Some((Within::Member(field.name.clone()), path))
        })?,
        _ => return None,
    };
    path.insert(0, within);
    Some(path)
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
            match ty.field(name) {
                Some((index, member)) => fields[index].ty = changed_at(member, rest, change),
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
