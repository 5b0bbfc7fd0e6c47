//! `PREPARE`, `EXECUTE` and `DEALLOCATE`.

use pergola_cypher::ast::{self, Expr, ExprKind, Literal, Name, Spanned, TypeName};
use pergola_pgcodec::{self as pgcodec, ClientEncoding, Format, PgType, Scalar};
use pergola_plan::Standalone;
use pergola_types::{Error, LogicalType, Result, Value, bail, cast, error};

use super::{Declared, Parameter, Prepared};
use crate::{Client, Connection, Outcome, Statement};

impl Connection {
    pub(crate) fn run_prepare(
        &mut self,
        name: &Name,
        parameter_types: &[Spanned<TypeName>],
        statement: &Statement,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        if self.prepared.contains_key(&name.text) || client.prepared(&name.text).is_some() {
            bail!(
                DuplicatePreparedStatement,
                "prepared statement \"{name}\" already exists"
            );
        }
        let snapshot = self.snapshot()?;
        let mut declared = Declared::default();
        for ty in parameter_types {
            // SQL has types that Cypher lacks, such as `json` and `time`.
            if statement.is_sql()
                && let Some(pg_type) = pergola_sql::parameter_type(ty.span.of(statement.script()))
            {
                declared.pg_types.push(Some(pg_type));
                declared.types.push(pg_type.parameter_type());
                continue;
            }
            let ty = snapshot.catalog().resolve_type(&ty.node)?;
            declared.pg_types.push(Some(PgType::of(&ty)));
            declared.types.push(Some(ty));
        }
        let prepared = self.describe(statement, declared, client)?;
        if !client.keep_prepared(&name.text, &prepared)? {
            self.prepared.insert(name.text.clone(), prepared);
        }
        Outcome::done("PREPARE")
    }

    pub(crate) fn find_prepared(&self, name: &Name, client: &dyn Client) -> Result<Prepared> {
        let own = self.prepared.get(&name.text).cloned();
        let prepared = own.or_else(|| client.prepared(&name.text));
        let prepared = prepared.ok_or_else(|| unknown_statement(name))?;
        // The protocol can prepare anything, an EXECUTE of itself included.
        let mut within = std::iter::successors(Some(prepared.statement()), |outer| outer.inner());
        if within.any(|one| matches!(one.tree(), ast::Statement::Execute { .. })) {
            return Err(Error::unsupported("EXECUTE of an EXECUTE"));
        }
        Ok(prepared)
    }

    /// The statement that `EXECUTE` names, and the values of its arguments.
    pub(crate) fn bind_execute(
        &mut self,
        name: &Name,
        arguments: &[Expr],
        script: &str,
        client: &dyn Client,
    ) -> Result<(Prepared, Vec<Value>)> {
        let prepared = self.find_prepared(name, client)?;
        let (wanted, given) = (prepared.parameters().len(), arguments.len());
        if wanted != given {
            bail!(
                UndefinedParameter,
                "prepared statement \"{name}\" takes {wanted} parameters, but got {given}"
            );
        }
        let values = arguments.iter().zip(prepared.parameters());
        let values = values.map(|(argument, parameter)| {
            self.argument_value(argument, argument.span.of(script), parameter)
                .map_err(|error| error.at(argument.span.start))
        });
        let values = values.collect::<Result<_>>()?;
        Ok((prepared, values))
    }

    fn argument_value(
        &mut self,
        argument: &Expr,
        written: &str,
        parameter: &Parameter,
    ) -> Result<Value> {
        // Cypher reads 1.25 as a DOUBLE, whose cast would lose some of a numeric's digits.
        let keeps_digits = parameter.pg_type == Scalar::Numeric.into()
            && matches!(
                parameter.ty,
                LogicalType::String | LogicalType::Decimal { .. }
            );
        let text = match &argument.kind {
            // As in PostgreSQL, a quoted literal has the type that it is needed as.
            ExprKind::Literal(Literal::String(text)) => text.clone(),
            _ if keeps_digits && written.parse().is_ok_and(f64::is_finite) => written.to_owned(),
            _ => match self.evaluate(argument)? {
                (Value::Double(number), _) if keeps_digits => number.to_string(),
                (value, ty) => return cast::value(&value, &ty, &parameter.ty),
            },
        };
        let sent = pgcodec::Parameter {
            bytes: text.as_bytes(),
            format: Format::Text,
            pg_type: parameter.pg_type,
            encoding: ClientEncoding::default(),
        };
        sent.read_as(&parameter.ty, self.style())
    }

    pub(crate) fn evaluate(&mut self, expression: &Expr) -> Result<(Value, LogicalType)> {
        let mut snapshot = self.snapshot()?;
        let bound = Standalone::of_expression(expression, None, &snapshot)?;
        if bound.advances_sequences() {
            snapshot = self.writer("nextval()")?.snapshot();
        }
        let array = bound.evaluate(1, &snapshot)?;
        Ok((Value::from_array(&array, 0, bound.ty()), bound.ty().clone()))
    }

    pub(crate) fn deallocate(
        &mut self,
        name: Option<&Name>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let Some(name) = name else {
            self.prepared.clear();
            client.deallocate(None);
            return Outcome::done("DEALLOCATE ALL");
        };
        if self.prepared.remove(&name.text).is_none() && !client.deallocate(Some(&name.text)) {
            return Err(unknown_statement(name));
        }
        Outcome::done("DEALLOCATE")
    }
}

fn unknown_statement(name: &Name) -> Error {
    error!(
        InvalidStatementName,
        "prepared statement \"{name}\" does not exist"
    )
}
