//! What stands for a list where one is wanted, as in Neo4j. A bare pattern is the list of its paths,
//! so `size((a)-->())` counts them. The variable of a variable-length rel is the list of its rels.

use pergola_cypher::ast::{self, ExprKind, Name, SubqueryKind};

use super::Binder;
use super::term::Term;

const COUNT_ITEMS: [&str; 3] = ["size", "cardinality", "length"];

/// Besides the functions whose names say so.
const TAKE_A_LIST_FIRST: [&str; 7] = [
    "all",
    "any",
    "none",
    "single",
    "size",
    "cardinality",
    "reverse",
];

const TAKE_TWO_LISTS: [&str; 6] = [
    "+",
    "list_concat",
    "list_cat",
    "array_concat",
    "array_cat",
    "list_has_all",
];

fn takes_a_list(function: &str, position: usize) -> bool {
    let is_of_lists = (function.starts_with("list_") || function.starts_with("array_"))
        && !matches!(function, "list_creation" | "array_value");
    TAKE_TWO_LISTS.contains(&function)
        || position == 0 && (is_of_lists || TAKE_A_LIST_FIRST.contains(&function))
}

fn bare_pattern(expr: &ast::Expr) -> Option<&ast::Match> {
    match &expr.kind {
        ExprKind::Subquery(subquery) if subquery.kind == SubqueryKind::Pattern => {
            Some(&subquery.body)
        }
        _ => None,
    }
}

fn subquery(kind: SubqueryKind, body: ast::Match, span: ast::Span) -> ast::Expr {
    let kind = ExprKind::Subquery(Box::new(ast::Subquery { kind, body }));
    ast::Expr { kind, span }
}

pub(super) fn call_of(function: &str, operands: Vec<ast::Expr>, span: ast::Span) -> ast::Expr {
    let unnamed = |value| ast::Argument { name: None, value };
    let kind = ExprKind::Call(ast::Call {
        name: Name::new(function, span),
        distinct: false,
        arguments: operands.into_iter().map(unnamed).collect(),
    });
    ast::Expr { kind, span }
}

impl Binder<'_> {
    /// The list that `expr` stands for, spelt out. `None` for anything but the two forms.
    pub(super) fn implied_list(&self, expr: &ast::Expr) -> Option<ast::Expr> {
        if let ExprKind::Variable(name) = &expr.kind {
            let is_chain = matches!(self.scope.get(name)?, Term::Chain(_));
            return is_chain.then(|| call_of("rels", vec![expr.clone()], expr.span));
        }
        let (mut body, span) = (bare_pattern(expr)?.clone(), expr.span);
        // The space keeps it apart from the query's own variables.
        let name = format!("path {}", span.start);
        body.patterns[0].variable = Some(Name::new(&name, span));
        let kind = ExprKind::Variable(name);
        let path = ast::Expr { kind, span };
        Some(subquery(SubqueryKind::Collect(path), body, span))
    }

    /// What the call means, if one of its arguments is such a list.
    pub(super) fn with_implied_list(&self, function: &str, call: &ast::Call) -> Option<ast::Expr> {
        if let ([only], true) = (&call.arguments[..], COUNT_ITEMS.contains(&function))
            && let Some(body) = bare_pattern(&only.value)
        {
            return Some(subquery(SubqueryKind::Count, body.clone(), only.value.span));
        }
        let arguments = call.arguments.iter().enumerate();
        let (position, list) = arguments
            .filter(|(position, _)| takes_a_list(function, *position))
            .find_map(|(position, list)| Some((position, self.implied_list(&list.value)?)))?;
        let (mut call, span) = (call.clone(), list.span);
        call.arguments[position].value = list;
        let kind = ExprKind::Call(call);
        Some(ast::Expr { kind, span })
    }
}
