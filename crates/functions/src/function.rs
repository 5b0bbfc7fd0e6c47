//! How a function is declared, and how one of its overloads is chosen for a call.

use std::fmt::Display;

use arrow::array::ArrayRef;
use pergola_types::{Error, Kind, LogicalType, Result, cast, error};

use crate::{Argument, BoundFunction, Call};

type Binder = Box<dyn Fn(&[Argument]) -> Result<BoundFunction> + Send + Sync>;

/// A scalar function or an operator:
///
/// ```text
/// Function::new("sqrt", "The square root.")
///     .overload([Double], Double, |call| unary(call, |x: f64| Ok(x.sqrt())))
/// ```
pub struct Function {
    pub(crate) name: &'static str,
    pub(crate) aliases: &'static [&'static str],
    pub(crate) summary: &'static str,
    pub(crate) overloads: Vec<Overload>,
    is_volatile: bool,
}

pub(crate) struct Overload {
    pub(crate) parameters: Vec<Kind>,
    /// The last parameter stands for any number of arguments, none included.
    pub(crate) is_variadic: bool,
    takes_text: bool,
    pub(crate) returns: Kind,
    bind: Binder,
}

impl Function {
    /// Names are in lower case. `summary` is one sentence of the manual.
    pub fn new(name: &'static str, summary: &'static str) -> Self {
        Self {
            name,
            aliases: &[],
            summary,
            overloads: Vec::new(),
            is_volatile: false,
        }
    }

    pub fn aliases(mut self, aliases: &'static [&'static str]) -> Self {
        self.aliases = aliases;
        self
    }

    /// See [`BoundFunction::is_volatile`].
    pub fn volatile(mut self) -> Self {
        self.is_volatile = true;
        self
    }

    /// Adds an overload whose types are all fixed.
    pub fn overload(
        self,
        parameters: impl Into<Vec<LogicalType>>,
        returns: LogicalType,
        kernel: impl Fn(&Call) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> Self {
        let parameters = parameters.into();
        let kinds: Vec<_> = parameters.iter().map(LogicalType::kind).collect();
        let return_kind = returns.kind();
        let bound = BoundFunction::new(parameters, returns, kernel);
        self.generic(kinds, return_kind, move |_| Ok(bound.clone()))
    }

    /// Adds an overload whose types `bind` works out from the arguments.
    ///
    /// Where a parameter's kind names one type, `bind` sees an argument of that type, its constant
    /// cast. An untyped argument for a LIST parameter is an `ANY[]`. Other arguments are as they
    /// were written, so a LIST parameter may meet an ARRAY, and a STRUCT parameter an `Any`.
    pub fn generic(
        self,
        parameters: impl Into<Vec<Kind>>,
        returns: Kind,
        bind: impl Fn(&[Argument]) -> Result<BoundFunction> + Send + Sync + 'static,
    ) -> Self {
        let (parameters, bind) = (parameters.into(), Box::new(bind));
        self.with(Overload {
            parameters,
            is_variadic: false,
            takes_text: true,
            returns,
            bind,
        })
    }

    /// Like [`generic`](Self::generic), but the last parameter takes zero or more arguments.
    pub fn variadic(
        self,
        parameters: impl Into<Vec<Kind>>,
        returns: Kind,
        bind: impl Fn(&[Argument]) -> Result<BoundFunction> + Send + Sync + 'static,
    ) -> Self {
        let (parameters, bind) = (parameters.into(), Box::new(bind));
        self.with(Overload {
            parameters,
            is_variadic: true,
            takes_text: true,
            returns,
            bind,
        })
    }

    /// Keeps the overload just added from taking another type's text for a STRING.
    pub fn strings_only(mut self) -> Self {
        if let Some(overload) = self.overloads.last_mut() {
            overload.takes_text = false;
        }
        self
    }

    fn with(mut self, overload: Overload) -> Self {
        self.overloads.push(overload);
        self
    }

    /// Binds the overload that needs the cheapest implicit casts. Of equals, the first wins.
    pub(crate) fn bind(&self, arguments: &[Argument]) -> Result<BoundFunction> {
        let (_, overload) = self
            .overloads
            .iter()
            .filter_map(|overload| {
                Some(((overload.cost(arguments)?, overload.oddness()), overload))
            })
            .min_by_key(|(cost, _)| *cost)
            .ok_or_else(|| {
                let accepted = self.overloads.iter().map(Overload::parameter_list);
                no_overload(self.name, arguments, accepted)
            })?;
        let arguments = arguments.iter().zip(overload.kinds());
        let arguments = arguments.map(|(argument, kind)| as_parameter(argument, kind));
        let mut bound = (overload.bind)(&arguments.collect::<Result<Vec<_>>>()?)?;
        bound.name = self.name;
        bound.is_volatile |= self.is_volatile;
        Ok(bound)
    }

    /// Whether untyped arguments leave overloads with different results equally good.
    pub(crate) fn is_undecided(&self, arguments: &[Argument]) -> bool {
        let fitting = || (self.overloads.iter()).filter(|one| one.cost(arguments).is_some());
        let first = fitting().next().map(|overload| overload.returns);
        fitting().any(|overload| Some(overload.returns) != first)
    }
}

impl Overload {
    fn kinds(&self) -> impl Iterator<Item = Kind> {
        let repeated = self.parameters.last().filter(|_| self.is_variadic);
        self.parameters
            .iter()
            .chain(repeated.into_iter().cycle())
            .copied()
    }

    fn cost(&self, arguments: &[Argument]) -> Option<u64> {
        let count_fits = match self.is_variadic {
            true => arguments.len() + 1 >= self.parameters.len(),
            false => arguments.len() == self.parameters.len(),
        };
        let costs = arguments.iter().zip(self.kinds());
        let costs = costs.map(|(argument, kind)| {
            let given = argument.ty.kind();
            let is_allowed =
                self.takes_text || kind != Kind::String || [kind, Kind::Any].contains(&given);
            // A FLOAT holds a small constant as well as it holds an INT16.
            let is_small = kind == Kind::Float && argument.is_integer_within(&LogicalType::Float);
            cast::cost(if is_small { Kind::Int16 } else { given }, kind)
                .filter(|_| is_allowed)
                .map(u64::from)
        });
        count_fits.then(|| costs.sum()).flatten()
    }

    /// Settles ties as Kùzu does, for STRING parameters and for parameters of one type, so that
    /// `1.5 + $1` adds two DOUBLEs.
    fn oddness(&self) -> usize {
        let parameters = &self.parameters;
        let distinct = (0..parameters.len()).filter(|&i| !parameters[..i].contains(&parameters[i]));
        distinct.count()
            + parameters
                .iter()
                .filter(|kind| **kind != Kind::String)
                .count()
    }

    pub(crate) fn parameter_list(&self) -> String {
        let mut kinds: Vec<_> = self.parameters.iter().map(Kind::to_string).collect();
        kinds.extend(self.is_variadic.then(|| "...".to_owned()));
        type_list(kinds)
    }
}

fn as_parameter(argument: &Argument, kind: Kind) -> Result<Argument> {
    let ty = match (kind, &argument.ty) {
        (Kind::List, LogicalType::Any) => LogicalType::list(LogicalType::Any),
        (Kind::Any, _) => return Ok(argument.clone()),
        _ => kind.only_type().unwrap_or_else(|| argument.ty.clone()),
    };
    let constant = argument.constant.as_ref();
    let constant = constant
        .map(|value| cast::value(value, &argument.ty, &ty))
        .transpose()?;
    Ok(Argument {
        ty,
        constant,
        name: argument.name.clone(),
    })
}

pub(crate) fn type_list(types: impl IntoIterator<Item = impl Display>) -> String {
    let names: Vec<_> = types.into_iter().map(|ty| ty.to_string()).collect();
    format!("({})", names.join(", "))
}

/// The error for arguments that a function does not take.
pub(crate) fn wrong_arguments(name: &str, arguments: &[Argument]) -> Error {
    let given = type_list(arguments.iter().map(|argument| &argument.ty));
    let what = match name.starts_with(char::is_alphabetic) {
        true => "function",
        false => "operator",
    };
    error!(DatatypeMismatch, "{what} {name} does not take {given}")
}

pub(crate) fn no_overload(
    name: &str,
    arguments: &[Argument],
    accepted: impl Iterator<Item = String>,
) -> Error {
    let accepted: Vec<_> = accepted.collect();
    wrong_arguments(name, arguments).with_hint(format!("It takes {}.", accepted.join(", ")))
}
