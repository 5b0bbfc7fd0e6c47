//! Calls of functions and operators.

use pergola_cypher::ast;
use pergola_exec::{Expr, REL_FROM, REL_TO};
use pergola_functions::Argument;
use pergola_types::{Direction, Result, bail};

use super::Binder;
use super::json::null_of;
use super::term::{EntityKind, Term};
use crate::build;

impl Binder<'_> {
    pub(super) fn call(&mut self, call: &ast::Call) -> Result<Term> {
        let name = call.name.text.to_ascii_lowercase();
        let at_name = |error: pergola_types::Error| error.at(call.name.span.start);
        if pergola_functions::is_aggregate(&name) {
            return self.aggregate(name, call).map(Term::Value);
        }
        if call.distinct {
            bail!(
                WrongObjectType,
                "DISTINCT is for aggregates, and {} is not one",
                call.name
            );
        }
        if let Some(spelt_out) = self.with_implied_list(&name, call) {
            return self.term(&spelt_out);
        }
        if let Some(applied) = self.lambda_call(&name, call)? {
            return Ok(Term::Value(applied));
        }
        let mut terms = call
            .arguments
            .iter()
            .map(|a| self.term(&a.value))
            .collect::<Result<Vec<_>>>()?;
        if let Some(definition) = self
            .catalog
            .macro_named(&name)
            .filter(|_| !pergola_functions::is_function(&name))
        {
            return self.expand(definition, call, terms);
        }
        if let Some(term) = self.graph_function(&name, &terms).map_err(at_name)? {
            return Ok(term);
        }
        if matches!(name.as_str(), "=" | "<>")
            && terms.len() == 2
            && let (Some(right), Some(left)) = (terms.pop(), terms.pop())
        {
            return self
                .comparison(&name, left, right)
                .map(Term::Value)
                .map_err(at_name);
        }
        let names = call
            .arguments
            .iter()
            .map(|argument| argument.name.as_ref().map(|name| name.text.clone()));
        let arguments = names
            .zip(terms)
            .map(|(name, term)| Ok((name, self.value(term)?)));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        match (name.as_str(), &arguments[..]) {
            ("cast", [(_, operand), (_, ty)]) => self.cast_to_named(operand.clone(), ty),
            _ => self.function(&name, arguments).map_err(at_name),
        }
        .map(Term::Value)
    }

    pub(super) fn function(
        &mut self,
        name: &str,
        mut arguments: Vec<(Option<String>, Expr)>,
    ) -> Result<Expr> {
        let mut operands: Vec<_> = arguments.iter_mut().map(|(_, value)| value).collect();
        self.meet(name, &mut operands)?;
        let described = arguments.iter().map(|(name, value)| Argument {
            name: name.clone(),
            ..build::argument(value)
        });
        let described: Vec<_> = described.collect();
        let values: Vec<_> = arguments.iter().map(|(_, value)| value).collect();
        // Without values, `r.a + r.b` is a null that fits wherever their sum would have.
        if values.iter().any(|value| self.is_null_json(value))
            && pergola_functions::is_undecided(name, &described)
        {
            return self.fold(null_of(name, arguments.into_iter().map(|(_, value)| value)));
        }
        let function = self.overload(name, &values, &described)?;
        self.advances_sequences |= function.name == "nextval";
        let arguments = arguments.into_iter().zip(&function.parameter_types);
        let arguments = arguments
            .map(|((_, value), ty)| {
                let value = self.argument_of(&function, value)?;
                self.convert(value, ty)
            })
            .collect::<Result<Vec<_>>>()?;
        self.fold(build::invoke(function.name, function, arguments))
    }

    pub(super) fn operator(
        &mut self,
        name: &str,
        operands: impl IntoIterator<Item = Expr>,
    ) -> Result<Expr> {
        self.function(
            name,
            operands
                .into_iter()
                .map(|operand| (None, operand))
                .collect(),
        )
    }

    /// `=` or `<>`, which for two nodes or two rels needs only their ids.
    pub(super) fn comparison(&mut self, name: &str, left: Term, right: Term) -> Result<Expr> {
        let operands = match (left, right) {
            (Term::Entity(left), Term::Entity(right)) if left.kind == right.kind => {
                [left.id(), right.id()]
            }
            (left, right) => [self.value(left)?, self.value(right)?],
        };
        self.operator(name, operands)
    }

    /// `CAST(x, name)`, where the name is computed from constants.
    fn cast_to_named(&mut self, operand: Expr, name: &Expr) -> Result<Expr> {
        let Some(pergola_types::Value::String(name)) = name.as_literal() else {
            bail!(
                DatatypeMismatch,
                "the second argument of CAST has to be the name of a type"
            );
        };
        let ty = pergola_cypher::parse_type(&name).and_then(|ty| self.catalog.resolve_type(&ty));
        self.explicit_cast(operand, &ty.map_err(|error| error.without_position())?)
    }

    /// The functions that a node, rel or path answers without being made a value.
    fn graph_function(&mut self, name: &str, arguments: &[Term]) -> Result<Option<Term>> {
        let value = match (name, arguments) {
            ("id", [Term::Entity(entity)]) => entity.id(),
            ("label" | "labels" | "type", [Term::Entity(entity)]) => {
                self.label(entity, name == "labels")?
            }
            ("start_node" | "startnode", [Term::Entity(rel)]) if rel.kind == EntityKind::Rel => {
                return Ok(Some(self.end_of(rel, REL_FROM, Direction::Forward)));
            }
            ("end_node" | "endnode", [Term::Entity(rel)]) if rel.kind == EntityKind::Rel => {
                return Ok(Some(self.end_of(rel, REL_TO, Direction::Backward)));
            }
            ("length", [Term::Chain(chain)]) => chain.length.clone(),
            ("length", [Term::Path(elements)]) => self.path_length(elements)?,
            ("length", [rel @ Term::Entity(entity)]) if entity.kind == EntityKind::Rel => {
                super::path::unless_absent(rel, build::integer(1)?)?
            }
            ("cost", [Term::Chain(chain)]) if chain.cost.is_some() => {
                return Ok(chain.cost.clone().map(Term::Value));
            }
            ("cost", _) => bail!(
                DatatypeMismatch,
                "cost takes the rel of a WSHORTEST or ALL WSHORTEST pattern"
            ),
            _ => return Ok(None),
        };
        Ok(Some(Term::Value(value)))
    }
}
