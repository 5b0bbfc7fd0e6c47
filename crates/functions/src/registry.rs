//! Every function, by name.

use std::collections::HashMap;
use std::sync::LazyLock;

use pergola_types::{Result, error};

use crate::{Argument, BoundFunction, FAMILIES, Function};

static FUNCTIONS: LazyLock<Vec<Function>> =
    LazyLock::new(|| FAMILIES.iter().flat_map(|(_, family)| family()).collect());

static BY_NAME: LazyLock<HashMap<&str, &Function>> = LazyLock::new(|| {
    let mut by_name = HashMap::new();
    for function in FUNCTIONS.iter() {
        for name in function.aliases.iter().chain([&function.name]) {
            let earlier = by_name.insert(*name, function);
            debug_assert!(earlier.is_none(), "two functions are named {name}");
        }
    }
    by_name
});

/// Whether `name`, in any case, is a scalar function or an operator.
pub fn is_function(name: &str) -> bool {
    BY_NAME.contains_key(name.to_ascii_lowercase().as_str())
}

/// Chooses the overload of a scalar function or operator that fits `arguments`.
pub fn bind(name: &str, arguments: &[Argument]) -> Result<BoundFunction> {
    match BY_NAME.get(name.to_ascii_lowercase().as_str()) {
        Some(function) => function.bind(arguments),
        None => {
            let known = signatures().map(|signature| signature.name);
            Err(error!(UndefinedFunction, "function {name} does not exist").suggesting(name, known))
        }
    }
}

/// Whether the type of a call's result depends on what its untyped arguments turn out to be.
pub fn is_undecided(name: &str, arguments: &[Argument]) -> bool {
    let function = BY_NAME.get(name.to_ascii_lowercase().as_str());
    function.is_some_and(|function| function.is_undecided(arguments))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FunctionKind {
    Scalar,
    Aggregate,
}

/// One overload under one of its names, for `show_functions()` and the manual.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Signature {
    pub name: &'static str,
    /// The function's main name, if `name` is an alias.
    pub alias_of: Option<&'static str>,
    pub kind: FunctionKind,
    /// Such as `(STRING, INT64)`.
    pub parameters: String,
    pub returns: String,
    pub summary: &'static str,
}

pub fn signatures() -> impl Iterator<Item = Signature> {
    scalar_signatures().chain(crate::aggregate::signatures())
}

fn scalar_signatures() -> impl Iterator<Item = Signature> {
    FUNCTIONS.iter().flat_map(|function| {
        let names = [&function.name].into_iter().chain(function.aliases);
        names.flat_map(move |&name| {
            function.overloads.iter().map(move |overload| Signature {
                name,
                alias_of: (name != function.name).then_some(function.name),
                kind: FunctionKind::Scalar,
                parameters: overload.parameter_list(),
                returns: overload.returns.to_string(),
                summary: function.summary,
            })
        })
    })
}
