//! Reads the signatures of the function tables, and chooses among overloads as PostgreSQL does.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use pergola_types::{Error, Result, error};

use super::{FUNCTIONS, Function};
use crate::types::Type;
use crate::types::cast::{common_type, is_implicit};

pub const FAMILIES: &[(char, &[&str])] = &[
    ('I', &["int4", "int8", "int2"]),
    ('F', &["float8", "float4"]),
    (
        'N',
        &["int4", "int8", "int2", "float8", "float4", "numeric"],
    ),
    ('J', &["json", "jsonb"]),
    ('T', &["text", "bpchar"]),
    ('S', &["timestamptz", "timestamp"]),
];

/// PostgreSQL's functions and operators that are not here, which is no mistake of the user's.
const MISSING: &str = include_str!("missing.txt");

#[derive(Clone)]
enum Shape {
    Exactly(Type),
    Any,
    /// These two agree on one item type across a call.
    AnyArray,
    AnyElement,
    AnyNonArray,
    Record(Vec<(String, Shape)>),
}

impl Shape {
    fn read(text: &str) -> Option<Self> {
        if let Some(fields) = text.strip_prefix("record(") {
            let field = |field: &str| {
                let (name, shape) = field.split_once(' ')?;
                Some((name.to_owned(), Self::read(shape)?))
            };
            return fields
                .trim_end_matches(')')
                .split(", ")
                .map(field)
                .collect::<Option<_>>()
                .map(Self::Record);
        }
        Some(match text {
            "any" => Self::Any,
            "anyarray" => Self::AnyArray,
            "anyelement" => Self::AnyElement,
            "anynonarray" => Self::AnyNonArray,
            _ => Self::Exactly(Type::named(text)?),
        })
    }

    fn instance(&self, argument: &Type, element: &Type) -> Type {
        match self {
            Self::Exactly(ty) => ty.clone(),
            Self::Any | Self::AnyNonArray if *argument == Type::Unknown => Type::Text,
            Self::Any | Self::AnyNonArray => argument.clone(),
            Self::AnyArray if argument.item() == Some(element) => argument.clone(),
            Self::AnyArray => element.clone().array(),
            Self::AnyElement => element.clone(),
            Self::Record(fields) => Type::Record(
                fields
                    .iter()
                    .map(|(name, shape)| (name.clone(), shape.instance(argument, element)))
                    .collect(),
            ),
        }
    }

    /// The name of the type, or of the pseudo-type.
    fn name(&self) -> String {
        match self {
            Self::Exactly(ty) => ty.to_string(),
            Self::Any => "\"any\"".to_owned(),
            Self::AnyArray => "anyarray".to_owned(),
            Self::AnyElement => "anyelement".to_owned(),
            Self::AnyNonArray => "anynonarray".to_owned(),
            Self::Record(_) => "record".to_owned(),
        }
    }
}

#[derive(Clone)]
pub struct Overload {
    pub function: &'static Function,
    parameters: Vec<Shape>,
    required: usize,
    is_variadic: bool,
    returns: Shape,
}

#[derive(Clone)]
pub struct Resolved {
    pub function: &'static Function,
    pub parameters: Vec<Type>,
    pub returns: Type,
}

static OVERLOADS: LazyLock<BTreeMap<&'static str, Vec<Overload>>> = LazyLock::new(|| {
    let mut by_name: BTreeMap<_, Vec<Overload>> = BTreeMap::new();
    for function in FUNCTIONS.iter().copied().flatten() {
        let (names, types) = function.signature.split_once('(').unwrap_or_default();
        let mut variants = vec![types.to_owned()];
        for (letter, members) in FAMILIES
            .iter()
            .filter(|(letter, _)| types.contains(*letter))
        {
            variants = variants
                .iter()
                .flat_map(|types| members.iter().map(|ty| types.replace(*letter, ty)))
                .collect();
        }
        for types in variants {
            let overload = Overload::read(function, &types);
            debug_assert!(overload.is_some(), "bad signature {}", function.signature);
            for name in names.split(' ') {
                let known = by_name.entry(name).or_default();
                known.extend(overload.clone());
                // Of overloads that fit equally well the first is taken, and for these a literal is `jsonb`.
                if name.starts_with("jsonb_") && types.starts_with("jsonb") {
                    known.rotate_right(1);
                }
            }
        }
    }
    by_name
});

pub fn overloads() -> &'static BTreeMap<&'static str, Vec<Overload>> {
    &OVERLOADS
}

impl Overload {
    fn read(function: &'static Function, types: &str) -> Option<Self> {
        let (parameters, returns) = types.split_once(") ")?;
        let parameters: Vec<_> = parameters
            .split(", ")
            .filter(|text| !text.is_empty())
            .collect();
        Some(Self {
            function,
            required: parameters
                .iter()
                .filter(|text| !text.contains(['?', '.']))
                .count(),
            is_variadic: types.contains("..."),
            parameters: parameters
                .iter()
                .map(|text| Shape::read(text.trim_matches(['?', '.'])))
                .collect::<Option<_>>()?,
            returns: Shape::read(returns)?,
        })
    }

    pub fn parameter_names(&self) -> Vec<String> {
        self.parameters.iter().map(Shape::name).collect()
    }

    pub fn return_name(&self) -> String {
        self.returns.name()
    }

    /// How badly the arguments fit, if they do: the casts needed, then how unwelcome those are.
    fn fit(&self, arguments: &[Type], is_operator: bool) -> Option<((usize, usize), Resolved)> {
        if arguments.len() < self.required
            || arguments.len() > self.parameters.len() && !self.is_variadic
        {
            return None;
        }
        let shapes = || {
            self.parameters
                .iter()
                .chain(self.parameters.last().into_iter().cycle())
        };
        let mut element = Type::Unknown;
        for (argument, shape) in arguments
            .iter()
            .zip(shapes())
            .filter(|pair| *pair.0 != Type::Unknown)
        {
            match shape {
                Shape::AnyArray => element = common_type(&element, argument.item()?)?,
                Shape::AnyElement | Shape::AnyNonArray if argument.item().is_some() => return None,
                Shape::AnyElement => element = common_type(&element, argument)?,
                _ => {}
            }
        }
        let is_element_guessed = element == Type::Unknown;
        if is_element_guessed {
            element = Type::Text;
        }
        let (mut casts, mut penalty, mut parameters) = (0, 0, Vec::new());
        for (argument, shape) in arguments.iter().zip(shapes()) {
            let parameter = shape.instance(argument, &element);
            let is_preferred = matches!(
                parameter,
                Type::Text | Type::Float8 | Type::TimestampTz | Type::Interval
            );
            penalty += match shape {
                Shape::Exactly(_) => 0,
                Shape::AnyArray | Shape::AnyElement if is_element_guessed => 8,
                _ => 1,
            };
            if *argument == Type::Unknown {
                penalty += match parameter {
                    _ if is_operator && arguments.contains(&parameter) => 0,
                    Type::Text => 2,
                    _ if is_preferred => 3,
                    _ => 4,
                };
            } else if *argument != parameter {
                // An integer beside a real is widened with it, not narrowed to it.
                if !is_implicit(argument, &parameter) || parameter == Type::Float4 {
                    return None;
                }
                casts += 1;
                penalty += usize::from(!is_preferred);
            }
            parameters.push(parameter);
        }
        let returns = self.returns.instance(&Type::Unknown, &element);
        Some((
            (casts, penalty),
            Resolved {
                function: self.function,
                parameters,
                returns,
            },
        ))
    }
}

pub fn resolve(name: &str, arguments: &[Type]) -> Result<Resolved> {
    let is_operator = !name.starts_with(|c: char| c.is_alphabetic() || c == '_');
    let candidates = OVERLOADS.get(name).map_or(&[][..], Vec::as_slice);
    let best = candidates
        .iter()
        .filter_map(|overload| overload.fit(arguments, is_operator))
        .min_by_key(|fit| fit.0);
    if let Some((_, resolved)) = best {
        return Ok(resolved);
    }
    if candidates.is_empty() && MISSING.split_whitespace().any(|missing| missing == name) {
        return Err(Error::unsupported(format!(
            "the {} {name}",
            if is_operator { "operator" } else { "function" }
        )));
    }
    let types: Vec<_> = arguments.iter().map(Type::to_string).collect();
    let error = match (is_operator, &types[..]) {
        (true, [left, right]) => error!(
            UndefinedFunction,
            "operator does not exist: {left} {name} {right}"
        ),
        (true, _) => error!(
            UndefinedFunction,
            "operator does not exist: {name} {}",
            types.join(" ")
        ),
        _ => error!(
            UndefinedFunction,
            "function {name}({}) does not exist",
            types.join(", ")
        ),
    };
    Err(match candidates {
        [] => error.suggesting(
            name,
            OVERLOADS.keys().filter(|name| !name.starts_with("__")),
        ),
        _ => error.with_hint("You might need to add explicit type casts."),
    })
}
