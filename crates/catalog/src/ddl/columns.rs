//! Properties: which names and types they may have, and the sequences behind SERIALs.

use std::collections::HashSet;

use pergola_cypher::ast::{ColumnDefinition, Name, TableBody};
use pergola_types::{ColumnId, Field, LogicalType, Result, TableId, Value, bail, error};

use crate::resolve_type::check_storable;
use crate::{Catalog, Column, ColumnDefault, Sequence};

/// A row description counts its columns in 16 bits, and a pattern may return several tables.
const MAX_COLUMNS: usize = 10_000;

const RESERVED: [&str; 12] = [
    "_id",
    "_label",
    "_src",
    "_dst",
    "_nodes",
    "_rels",
    "_length",
    "_direction",
    "_row_offset",
    "_from",
    "_to",
    "_place_holder",
];

pub(super) fn check_not_reserved(name: &str) -> Result<()> {
    if RESERVED.iter().any(|word| word.eq_ignore_ascii_case(name)) {
        bail!(ReservedName, "{name} is a reserved property name.");
    }
    Ok(())
}

pub(super) fn check_column_count(count: usize) -> Result<()> {
    if count > MAX_COLUMNS {
        bail!(
            ProgramLimitExceeded,
            "A table has at most {MAX_COLUMNS} properties."
        );
    }
    Ok(())
}

pub(super) fn already_exists(table: &str, name: &str) -> pergola_types::Error {
    error!(DuplicateColumn, "Property: {name} already exists.")
        .with_hint(format!("Each property of {table} needs a name of its own."))
}

pub(super) fn find<'a>(columns: &'a [Column], table: &str, name: &Name) -> Result<&'a Column> {
    let found = columns.iter().find(|column| name.is(&column.name));
    found.ok_or_else(|| {
        error!(
            UndefinedColumn,
            "{table} table does not have property {name}."
        )
        .at(name.span.start)
        .suggesting(&name.text, columns.iter().map(|column| &column.name))
    })
}

fn plain_column(id: ColumnId, name: &str, ty: LogicalType) -> Result<Column> {
    check_not_reserved(name)?;
    check_storable(&ty, name)?;
    Ok(Column {
        id,
        name: name.to_owned(),
        ty,
        default: ColumnDefault::None,
        fill: Value::Null,
        not_null: false,
        comment: None,
    })
}

/// A query's column as a property: a SERIAL's values are copied, and a bare NULL is text.
fn stored_type(ty: &LogicalType) -> LogicalType {
    let members = |fields: &[Field]| {
        let stored = |field: &Field| Field::new(&field.name, stored_type(&field.ty));
        fields.iter().map(stored).collect()
    };
    match ty {
        LogicalType::Serial => LogicalType::Int64,
        LogicalType::Any => LogicalType::String,
        LogicalType::List(item) => LogicalType::list(stored_type(item)),
        LogicalType::Map(key, value) => LogicalType::map(stored_type(key), stored_type(value)),
        LogicalType::Struct(fields) => LogicalType::Struct(members(fields)),
        other => other.clone(),
    }
}

impl Catalog {
    pub(super) fn new_columns(
        &mut self,
        table: (TableId, &str),
        body: &TableBody,
        query_columns: &[Field],
    ) -> Result<Vec<Column>> {
        let mut columns = Vec::new();
        let mut names = HashSet::new();
        let mut claim = |name: &str| {
            check_column_count(names.len() + 1)?;
            match names.insert(name.to_ascii_lowercase()) {
                true => Ok(ColumnId(names.len() as u32 - 1)),
                false => Err(already_exists(table.1, name)),
            }
        };
        match body {
            TableBody::Columns {
                columns: definitions,
                ..
            } => {
                for definition in definitions {
                    let name = &definition.name;
                    let id = claim(&name.text).map_err(|error| error.at(name.span.start))?;
                    columns.push(self.new_column(table, id, definition)?);
                }
            }
            TableBody::Query(_) => {
                for field in query_columns {
                    let id = claim(&field.name)?;
                    columns.push(plain_column(id, &field.name, stored_type(&field.ty))?);
                }
            }
        }
        Ok(columns)
    }

    pub(super) fn new_column(
        &mut self,
        table: (TableId, &str),
        id: ColumnId,
        definition: &ColumnDefinition,
    ) -> Result<Column> {
        let name = &definition.name;
        let mut column = self
            .resolve_type(&definition.ty)
            .and_then(|ty| plain_column(id, &name.text, ty))
            .map_err(|error| error.at(name.span.start))?;
        column.not_null = definition.not_null;
        column.default = match (&column.ty, &definition.default) {
            (LogicalType::Serial, Some(default)) => {
                let error = error!(
                    InvalidTableDefinition,
                    "{name} is a SERIAL, so it cannot have a DEFAULT."
                );
                return Err(error.at(default.expr.span.start));
            }
            (LogicalType::Serial, None) => self.new_serial(table, &name.text)?,
            (_, Some(default)) => ColumnDefault::Expression(default.text.clone()),
            (_, None) => ColumnDefault::None,
        };
        Ok(column)
    }

    fn new_serial(&mut self, table: (TableId, &str), column: &str) -> Result<ColumnDefault> {
        let stem = format!("{}_{column}_serial", table.1);
        let mut name = stem.clone();
        for number in 1.. {
            if self.holders(&name).next().is_none() {
                break;
            }
            name = format!("{stem}{number}");
        }
        let id = self.new_sequence_id()?;
        self.sequences.put(Sequence {
            id,
            name,
            start: 0,
            increment: 1,
            min: 0,
            max: i64::MAX,
            cycle: false,
            owner: Some(table.0),
            creator: None,
        });
        Ok(ColumnDefault::Sequence(id))
    }
}
