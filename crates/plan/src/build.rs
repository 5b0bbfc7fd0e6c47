//! Building expressions from parts whose types are already right.

use std::sync::Arc;

use pergola_exec::{Callee, Expr, Lambda, LambdaKind, Op, PerTable, Variable};
use pergola_functions::{Argument, BoundFunction};
use pergola_types::{LogicalType, Result, TableId, Value};

const LONGEST_TEXT: usize = 80;

/// Numbers the variables of one query.
#[derive(Debug, Clone, Default)]
pub(crate) struct Namer(usize);

impl Namer {
    pub fn variable(&mut self, name: impl Into<String>, ty: LogicalType) -> Variable {
        self.0 += 1;
        Variable::new(self.0, name, ty)
    }

    /// A variable with the value of `expr`, and its definition unless `expr` is a variable already.
    pub fn variable_for(
        &mut self,
        expr: Expr,
        definitions: &mut Vec<(Variable, Expr)>,
    ) -> Variable {
        if let Some(variable) = expr.as_variable() {
            return variable.clone();
        }
        let variable = self.variable(explained_name(&expr), expr.ty.clone());
        definitions.push((variable.clone(), expr));
        variable
    }
}

/// A name for EXPLAIN. Names are made of names, so without a limit they could grow exponentially.
pub(crate) fn explained_name(expr: &Expr) -> String {
    Some(expr.to_string())
        .filter(|text| text.len() <= LONGEST_TEXT)
        .unwrap_or_default()
}

/// Notes that `expr` stands for `text` in the query. The text of a macro is not at hand, and empty.
pub(crate) fn note_written(expr: &mut Expr, text: &str) {
    match text.char_indices().nth(LONGEST_TEXT) {
        Some((end, _)) => expr.written = Some(format!("{}…", &text[..end]).into()),
        None if text.is_empty() => {}
        None => expr.written = Some(text.into()),
    }
}

/// How an error quotes an expression: in the query's words, never in the plan's.
pub(crate) fn short_text(expr: &Expr) -> String {
    let first = || short_text(&expr.arguments[0]);
    let is_word = |name: &str| !name.is_empty() && !name.contains(['(', '.', ' ']);
    match (&expr.written, &expr.op) {
        (Some(written), _) => written.to_string(),
        (_, Op::Literal(_) | Op::Parameter(_)) => expr.to_string(),
        (_, Op::Variable(variable)) if is_word(variable.name()) => variable.name().to_owned(),
        (_, Op::Cast | Op::Current) => first(),
        (_, Op::Property(property)) => format!("{}.{}", first(), property.name),
        (_, Op::Member(index)) => match expr.arguments[0].ty.fields() {
            Some(fields) => format!("{}.{}", first(), fields[*index].name),
            None => first(),
        },
        _ => "…".to_owned(),
    }
}

pub(crate) fn integer(value: i64) -> Result<Expr> {
    Expr::literal(&value.into(), LogicalType::Int64)
}

pub(crate) fn text(value: &str) -> Result<Expr> {
    Expr::literal(&value.into(), LogicalType::String)
}

pub(crate) fn null(ty: LogicalType) -> Result<Expr> {
    Expr::literal(&Value::Null, ty)
}

pub(crate) fn cast(expr: Expr, ty: &LogicalType) -> Expr {
    let is_serial =
        |a: &LogicalType, b: &LogicalType| (a, b) == (&LogicalType::Serial, &LogicalType::Int64);
    match expr.ty == *ty || is_serial(&expr.ty, ty) || is_serial(ty, &expr.ty) {
        true => Expr {
            ty: ty.clone(),
            ..expr
        },
        false => Expr::new(Op::Cast, [expr], ty.clone()),
    }
}

pub(crate) fn argument(expr: &Expr) -> Argument {
    Argument {
        ty: expr.ty.clone(),
        constant: (!expr.ty.is_nested()).then(|| expr.as_literal()).flatten(),
        name: None,
    }
}

pub(crate) fn call(name: &str, arguments: impl Into<Vec<Expr>>) -> Result<Expr> {
    let arguments = arguments.into();
    let function =
        pergola_functions::bind(name, &arguments.iter().map(argument).collect::<Vec<_>>())?;
    Ok(invoke(function.name, function, arguments))
}

pub(crate) fn invoke(name: &str, function: BoundFunction, arguments: impl Into<Vec<Expr>>) -> Expr {
    let arguments = arguments.into().into_iter().zip(&function.parameter_types);
    let arguments: Vec<_> = arguments.map(|(argument, ty)| cast(argument, ty)).collect();
    let ty = function.return_type.clone();
    Expr::new(
        Op::Call(Callee {
            name: name.to_owned(),
            function,
        }),
        arguments,
        ty,
    )
}

/// The product of the factors, if there are any.
pub(crate) fn product<'a>(factors: impl IntoIterator<Item = &'a Variable>) -> Result<Option<Expr>> {
    let mut factors = factors.into_iter().map(Expr::from);
    let first = factors.next();
    (first.map(|first| factors.try_fold(first, |product, factor| call("*", [product, factor]))))
        .transpose()
}

pub(crate) fn is_null(expr: Expr) -> Expr {
    Expr::new(Op::IsNull, [expr], LogicalType::Bool)
}

pub(crate) fn choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    let ty = then.ty.clone();
    Expr::new(Op::Case, [condition, then, otherwise], ty)
}

/// The AND of the conditions, if there are any.
pub(crate) fn all_of(mut conditions: Vec<Expr>) -> Option<Expr> {
    match conditions.len() {
        0 | 1 => conditions.pop(),
        _ => Some(Expr::new(Op::And, conditions, LogicalType::Bool)),
    }
}

pub(crate) fn member(structure: Expr, index: usize) -> Expr {
    let member = structure.ty.fields().and_then(|fields| fields.get(index));
    let ty = member.map_or(LogicalType::Any, |field| field.ty.clone());
    Expr::new(Op::Member(index), [structure], ty)
}

/// A struct of `members`, null where `presence` is.
pub(crate) fn pack(
    presence: Expr,
    members: impl IntoIterator<Item = Expr>,
    ty: LogicalType,
) -> Expr {
    Expr::new(
        Op::Pack,
        std::iter::once(presence).chain(members).collect::<Vec<_>>(),
        ty,
    )
}

pub(crate) fn transform(list: Expr, item: Variable, body: Expr) -> Expr {
    let ty = LogicalType::list(body.ty.clone());
    let lambda = Lambda {
        kind: LambdaKind::Transform,
        parameters: vec![item],
    };
    Expr::new(Op::Lambda(Arc::new(lambda)), [list, body], ty)
}

/// The value that `values` has for the table of `entity`, or else `otherwise`.
pub(crate) fn per_table(
    name: String,
    entity: Expr,
    mut values: Vec<(TableId, Value)>,
    otherwise: Value,
    ty: LogicalType,
) -> Result<Expr> {
    values.sort_by_key(|(table, _)| *table);
    let tables = values.iter().map(|(table, _)| *table).collect();
    let values = Value::collect_array(
        values.iter().map(|(_, value)| value).chain([&otherwise]),
        &ty,
    )?;
    Ok(Expr::new(
        Op::PerTable(Arc::new(PerTable {
            name,
            tables,
            values,
        })),
        [entity],
        ty,
    ))
}

/// Whether a node or rel is of one of `tables`.
pub(crate) fn in_tables(entity: Expr, tables: &[TableId]) -> Result<Expr> {
    let values = tables
        .iter()
        .map(|&table| (table, Value::Bool(true)))
        .collect();
    per_table(
        "has_label".to_owned(),
        entity,
        values,
        Value::Bool(false),
        LogicalType::Bool,
    )
}
