//! CREATE TEMPORARY TABLE.

use pergola_types::{Error, Result, bail, error};
use sqlparser::ast::{self, ColumnOption, OnCommit, SetExpr, TableConstraint};

use super::{Action, Write};
use crate::bind::{
    Binder, Clause, Scope, Typed, find_named, folded, refuse, type_of, unqualified,
    unsupported_syntax,
};
use crate::tables::{Attribute, Table, TempDefinition};
use crate::types::{Type, text};

/// `SELECT … INTO` as the CREATE TABLE that it means.
pub fn select_into(query: &ast::Query) -> Option<ast::CreateTable> {
    let SetExpr::Select(select) = &*query.body else {
        return None;
    };
    let into = select.into.as_ref()?;
    let body = Box::new(SetExpr::Select(Box::new(ast::Select {
        into: None,
        ..(**select).clone()
    })));
    let builder = ast::helpers::stmt_create_table::CreateTableBuilder::new(into.name.clone());
    Some(
        builder
            .temporary(into.temporary)
            .query(Some(Box::new(ast::Query {
                body,
                ..query.clone()
            })))
            .build(),
    )
}

/// The write that makes the table and fills it. `None` if it exists and that is no error.
pub fn create_temporary_table(
    binder: &mut Binder,
    create: &ast::CreateTable,
) -> Result<Option<Write>> {
    let (schema, name) = unqualified(&create.name)?;
    if !create.temporary && schema.as_deref() != Some("pg_temp") {
        return Err(Error::unsupported("CREATE TABLE")
            .with_hint("Use CREATE NODE TABLE, CREATE REL TABLE or CREATE TEMPORARY TABLE."));
    }
    refuse(&[
        (
            create
                .on_commit
                .is_some_and(|action| action != OnCommit::PreserveRows),
            "ON COMMIT DROP or DELETE ROWS",
        ),
        (
            create.like.is_some() || create.inherits.is_some() || create.partition_by.is_some(),
            "LIKE, INHERITS or PARTITION BY",
        ),
        (
            create.query.is_some() && !create.columns.is_empty(),
            "a list of columns before AS",
        ),
    ])?;
    let tables = binder.context.this_run().temp_tables.clone();
    match tables.contains(&name.value) {
        true if create.if_not_exists => return Ok(None),
        true => bail!(
            DuplicateTable,
            "relation \"{}\" already exists",
            folded(name)
        ),
        false => {}
    }
    let mut definition = TempDefinition {
        name: folded(name),
        attributes: Vec::new(),
        defaults: Vec::new(),
        key: Vec::new(),
    };
    let rows = match &create.query {
        Some(query) => {
            let rows = binder.query(query).and_then(|rows| binder.settled(rows))?;
            for column in rows.columns {
                add_column(
                    &mut definition,
                    Attribute::new(column.name, column.value.ty, column.value.modifier),
                    None,
                )?;
            }
            rows.plan
        }
        None => {
            create
                .columns
                .iter()
                .try_for_each(|column| define_column(binder, &mut definition, column))?;
            create
                .constraints
                .iter()
                .try_for_each(|constraint| define_key(&mut definition, constraint))?;
            binder
                .scan("no rows", crate::run::Memory::new(Vec::new()), Vec::new())?
                .plan
        }
    };
    let table = Table::Temporary(tables.new_table(definition));
    Ok(Some(Write {
        table,
        rows: crate::run::Query::serial(rows, &binder.slot),
        action: Action::Insert(None),
        returning: None,
    }))
}

fn add_column(
    definition: &mut TempDefinition,
    attribute: Attribute,
    default: Option<ast::Expr>,
) -> Result<()> {
    if definition
        .attributes
        .iter()
        .any(|known| known.name == attribute.name)
    {
        bail!(
            DuplicateColumn,
            "column \"{}\" specified more than once",
            attribute.name
        );
    }
    definition.attributes.push(attribute);
    definition.defaults.push(default);
    Ok(())
}

fn define_column(
    binder: &mut Binder,
    definition: &mut TempDefinition,
    column: &ast::ColumnDef,
) -> Result<()> {
    let (ty, modifier) = type_of(&column.data_type)?;
    let (mut attribute, mut default, mut is_key) = (
        Attribute::new(folded(&column.name), ty, modifier),
        None,
        false,
    );
    for option in &column.options {
        match &option.option {
            ColumnOption::Null => {}
            ColumnOption::NotNull => attribute.not_null = true,
            ColumnOption::PrimaryKey(_) => is_key = true,
            ColumnOption::Default(expr) => {
                let value =
                    binder.in_level(Scope::default(), Clause::Plain("DEFAULT"), |binder| {
                        binder.expr(expr)
                    })?;
                let value = binder.assigned(&attribute, value)?;
                let expr = settled_literal(binder, expr, &value)?;
                (attribute.default, default) = (Some(expr.to_string()), Some(expr));
            }
            other => return Err(unsupported_syntax(other)),
        }
    }
    add_column(definition, attribute, default)?;
    if is_key {
        set_key(definition, vec![definition.attributes.len() - 1])
    } else {
        Ok(())
    }
}

/// A default is bound at each use, so a date is respelt to mean the same under any settings.
fn settled_literal(binder: &Binder, expr: &ast::Expr, value: &Typed) -> Result<ast::Expr> {
    let is_written_date = matches!(expr, ast::Expr::Value(_) | ast::Expr::TypedString(_))
        && matches!(value.ty, Type::Date | Type::Timestamp | Type::TimestampTz)
        && value.expr.as_literal().is_some();
    let known = if is_written_date {
        crate::run::constant(&value.expr)?
    } else {
        None
    };
    Ok(match known.filter(|known| !known.is_null()) {
        Some(known) => {
            let text = text::format_in(&known, &value.ty, &Default::default(), &binder.context)?;
            ast::Expr::value(ast::Value::SingleQuotedString(text))
        }
        None => expr.clone(),
    })
}

fn define_key(definition: &mut TempDefinition, constraint: &TableConstraint) -> Result<()> {
    let TableConstraint::PrimaryKey(key) = constraint else {
        return Err(unsupported_syntax(constraint));
    };
    let position = |column: &ast::IndexColumn| {
        let ast::Expr::Identifier(name) = &column.column.expr else {
            return Err(unsupported_syntax(constraint));
        };
        let found = find_named(
            definition
                .attributes
                .iter()
                .map(|attribute| &*attribute.name),
            name,
        );
        found.first().copied().ok_or_else(|| {
            error!(
                UndefinedColumn,
                "column \"{}\" named in key does not exist",
                folded(name)
            )
        })
    };
    let positions = key.columns.iter().map(position).collect::<Result<_>>()?;
    set_key(definition, positions)
}

fn set_key(definition: &mut TempDefinition, positions: Vec<usize>) -> Result<()> {
    if !definition.key.is_empty() {
        bail!(
            InvalidTableDefinition,
            "multiple primary keys for table \"{}\" are not allowed",
            definition.name
        );
    }
    positions
        .iter()
        .for_each(|&position| definition.attributes[position].not_null = true);
    definition.key = positions;
    Ok(())
}
