//! Macros and defaults: expressions that the catalog keeps as text.

use pergola_catalog::{Column, ColumnDefault, Macro};
use pergola_cypher::{ParseOptions, ast, parse_expression};
use pergola_exec::Expr;
use pergola_types::{Error, Result, bail, error};

use super::Binder;
use super::expression::MAX_DEPTH;
use super::term::{Scope, Term};
use crate::build;

impl Binder<'_> {
    pub(super) fn expand(
        &mut self,
        definition: &Macro,
        call: &ast::Call,
        arguments: Vec<Term>,
    ) -> Result<Term> {
        let Macro {
            name,
            parameters,
            body,
            ..
        } = definition;
        let mut scope = Scope::default();
        for (position, (argument, term)) in call.arguments.iter().zip(arguments).enumerate() {
            let parameter = match &argument.name {
                Some(named) => parameters
                    .iter()
                    .find(|parameter| named.is(&parameter.name)),
                None => parameters.get(position),
            };
            let Some(parameter) =
                parameter.filter(|parameter| scope.get(&parameter.name).is_none())
            else {
                bail!(
                    UndefinedFunction,
                    "macro {name} has no parameter for argument {}",
                    position + 1
                );
            };
            scope.set(&parameter.name, term);
        }
        for parameter in parameters {
            if scope.get(&parameter.name).is_none() {
                let missing = || {
                    error!(
                        UndefinedFunction,
                        "macro {name} needs a value for {}", parameter.name
                    )
                };
                let default = self.stored(
                    parameter.default.as_deref().ok_or_else(missing)?,
                    Scope::default(),
                )?;
                scope.set(&parameter.name, default);
            }
        }
        // Each expansion counts, so that macros which call each other twice over come to an end.
        self.copied_parts += body.len();
        let expanded = self.stored(body, scope)?;
        let mut expanded = self.copy(expanded)?;
        if expanded
            .parts()
            .into_iter()
            .any(|part| depth(part) > MAX_DEPTH)
        {
            bail!(
                StatementTooComplex,
                "macro {name} expands more than {MAX_DEPTH} deep"
            );
        }
        Ok(expanded)
    }

    /// What a new row gets for a property that it is given no value for.
    pub fn default_of(&mut self, column: &Column) -> Result<Expr> {
        let default = match &column.default {
            ColumnDefault::None => return build::null(column.ty.clone()),
            ColumnDefault::Sequence(id) => {
                let sequence = self
                    .catalog
                    .sequence_by_id(*id)
                    .ok_or_else(|| Error::internal("a SERIAL without a sequence"))?;
                self.operator("nextval", [build::text(&sequence.name)?])
            }
            ColumnDefault::Expression(text) => self
                .stored(text, Scope::default())
                .and_then(|term| self.value(term)),
        };
        // The DDL has checked the cast, by the rules of the release that ran it.
        default
            .and_then(|default| self.cast(default, &column.ty))
            .map_err(|error| error.within(format_args!("the default of {}", column.name)))
    }

    fn stored(&mut self, text: &str, scope: Scope) -> Result<Term> {
        // Its spans are not those of the query.
        let query = std::mem::take(&mut self.text);
        let term = parse_expression(text, &ParseOptions::default())
            .and_then(|expr| self.in_scope(scope, |binder| binder.term(&expr)));
        self.text = query;
        term.map_err(Error::without_position)
    }
}

fn depth(expr: &Expr) -> usize {
    1 + expr.arguments.iter().map(depth).max().unwrap_or(0)
}
