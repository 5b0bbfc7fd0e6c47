//! `PREPARE`, `EXECUTE` and `DEALLOCATE`.

use pergola_cypher::ast::{self, Expr, ExprKind, Literal, Name, Spanned, TypeName};
use pergola_pgcodec::{self as pgcodec, Argument, ClientEncoding, Format, Json, PgType, Scalar};
use pergola_plan::Standalone;
use pergola_types::{Error, LogicalType, ParameterType, Result, Value, bail, error};

use super::{Declared, Prepared, Shape};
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
            // SQL has types that Cypher lacks, such as `json`, `time` and a `numeric` of any scale.
            let written = ty.span.of(statement.script());
            if let Some(pg_type) = pergola_sql::parameter_type(written)
                && (statement.is_sql()
                    || matches!(pg_type.scalar, Scalar::Json | Scalar::Jsonb)
                    || written.eq_ignore_ascii_case("numeric"))
            {
                declared.pg_types.push(Some(pg_type));
                declared.types.push(pg_type.declaration());
                continue;
            }
            let ty = snapshot.catalog().resolve_type(&ty.node)?;
            declared.pg_types.push(Some(PgType::of(&ty)));
            declared.types.push(ParameterType::Declared(ty));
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
        let offsets = arguments
            .iter()
            .map(|argument| argument.span.start)
            .collect();
        let arguments = arguments.iter().enumerate().map(|(position, argument)| {
            self.argument(&prepared, position, argument, argument.span.of(script))
                .map_err(|error| error.at(argument.span.start))
        });
        let arguments = arguments.collect::<Result<_>>()?;
        let arguments = pgcodec::Arguments::new(arguments, &prepared.declared().types);
        self.bind_arguments(&prepared, arguments.written_at(offsets), client)
    }

    pub(super) fn shape_of_execute(
        &mut self,
        name: &Name,
        arguments: &[Expr],
        script: &str,
        client: &dyn Client,
    ) -> Result<Shape> {
        let snapshot = self.snapshot()?;
        let has_effect = |argument| {
            Standalone::of_expression(argument, None, &snapshot)
                .is_ok_and(|bound| bound.advances_sequences())
        };
        let prepared = match arguments.iter().any(has_effect) {
            true => self.find_prepared(name, client)?,
            false => self.bind_execute(name, arguments, script, client)?.0,
        };
        let columns = match prepared.needs_values() {
            true => prepared.columns().cloned(),
            false => (self.shape(prepared.statement(), prepared.declared(), client)?).columns,
        };
        Ok(Shape {
            columns,
            converts_rows: prepared.converts_rows() || arguments.iter().any(has_effect),
            ..Shape::default()
        })
    }

    fn argument<'a>(
        &mut self,
        prepared: &Prepared,
        position: usize,
        argument: &'a Expr,
        written: &'a str,
    ) -> Result<Argument<'a>> {
        let parameter = &prepared.parameters()[position];
        let as_text = |text: &'a str| {
            let sent = pgcodec::Parameter {
                bytes: text.as_bytes(),
                format: Format::Text,
                pg_type: parameter.pg_type,
                encoding: ClientEncoding::default(),
            };
            Ok(prepared.argument(position, sent))
        };
        let declared = prepared.declared().types.get(position);
        let has_type =
            prepared.statement().is_sql() || matches!(declared, Some(ParameterType::Declared(_)));
        // Cypher reads 1.25 as a DOUBLE, whose cast would lose some of a numeric's digits.
        let is_number = written.parse().is_ok_and(f64::is_finite);
        let keeps_digits = parameter.pg_type == Scalar::Numeric.into()
            && matches!(
                parameter.ty,
                LogicalType::String | LogicalType::Decimal { .. }
            );
        match &argument.kind {
            // As in PostgreSQL, a quoted literal has the type that it is needed as.
            ExprKind::Literal(Literal::String(text)) => return as_text(text),
            _ if is_number && has_type && keeps_digits => return as_text(written),
            _ if is_number && !has_type => {
                let json = Json::Number(written.into());
                let own = json.own_type();
                return Ok(Argument::Document(json, own));
            }
            _ => {}
        }
        Ok(match self.evaluate(argument)? {
            (Value::Null, _) => Argument::Null,
            (Value::Double(number), _) if has_type && keeps_digits => {
                Argument::Computed(number.to_string().as_str().into(), LogicalType::String)
            }
            (value, ty) if !has_type && is_like_json(&ty) => {
                Argument::Document(pgcodec::to_json(&value, &ty, self.style())?, ty)
            }
            (value, ty) => Argument::Computed(value, ty),
        })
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

fn is_like_json(ty: &LogicalType) -> bool {
    match ty.innermost_item() {
        LogicalType::Struct(fields) => fields.iter().all(|field| is_like_json(&field.ty)),
        LogicalType::Any | LogicalType::Bool | LogicalType::String | LogicalType::Date => true,
        item => item.is_numeric() || *item == LogicalType::Timestamp,
    }
}

fn unknown_statement(name: &Name) -> Error {
    error!(
        InvalidStatementName,
        "prepared statement \"{name}\" does not exist"
    )
}
