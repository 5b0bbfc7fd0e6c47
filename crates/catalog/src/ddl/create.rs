//! `CREATE NODE TABLE` and `CREATE REL TABLE`.

use pergola_cypher::ast::{
    CreateNodeTable, CreateRelTable, Endpoints, Literal, Name, NamedOption, OptionValue, TableBody,
};
use pergola_types::{ColumnId, Direction, Field, LogicalType, Result, TableId, error};

use super::{Applied, Derived, columns};
use crate::{Catalog, Column, Entry, Multiplicity, NodeTable, RelChild, RelTable};

impl Catalog {
    pub(crate) fn create_node_table(
        &mut self,
        create: &CreateNodeTable,
        derived: &Derived,
    ) -> Result<Applied> {
        let (name, query_columns) = (&create.name, &derived.columns);
        if let Err(taken) = self.check_name_is_free(name, derived.creator) {
            return Applied::skip_if(create.if_not_exists, taken);
        }
        self.check_tables_may_change()?;
        let id = self.new_table_id()?;
        let mut columns = self.new_columns((id, &name.text), &create.body, query_columns)?;
        let key = choose_key(name, &create.body, &columns)?;
        for column in &mut columns {
            column.not_null |= column.id == key;
        }
        self.node_tables.put(NodeTable {
            id,
            name: name.text.clone(),
            labels: Vec::new(),
            next_column: ColumnId(columns.len() as u32),
            columns,
            key,
            comment: None,
            creator: derived.creator,
        });
        Applied::changed(format!("NodeTable: {name} has been created."))
    }

    pub(crate) fn create_rel_table(
        &mut self,
        create: &CreateRelTable,
        derived: &Derived,
    ) -> Result<Applied> {
        let (name, query_columns) = (&create.name, &derived.columns);
        if let Err(taken) = self.check_name_is_free(name, derived.creator) {
            return Applied::skip_if(create.if_not_exists, taken);
        }
        self.check_tables_may_change()?;
        let mut children: Vec<RelChild> = Vec::new();
        for pair in &create.pairs {
            let (from, to) = self.endpoints(pair)?;
            if children.iter().any(|c| (c.from, c.to) == (from, to)) {
                let error = error!(
                    InvalidTableDefinition,
                    "Rel table {name} has the pair FROM {} TO {} twice.", pair.from, pair.to
                );
                return Err(error.at(pair.from.span.start));
            }
            let id = self.new_table_id()?;
            children.push(RelChild { id, from, to });
        }
        check_rel_body(create, query_columns)?;
        let id = self.new_table_id()?;
        let columns = self.new_columns((id, &name.text), &create.body, query_columns)?;
        self.rel_tables.put(RelTable {
            id,
            name: name.text.clone(),
            labels: Vec::new(),
            next_column: ColumnId(columns.len() as u32),
            columns,
            multiplicity: multiplicity(create.multiplicity.as_ref())?,
            children,
            is_group: create.is_group,
            declared_direction: declared_direction(&create.options)?,
            comment: None,
            creator: derived.creator,
        });
        self.check_children_names(id)
            .map_err(|error| error.at(name.span.start))?;
        Applied::changed(format!("RelTable: {name} has been created."))
    }

    pub(super) fn endpoints(&self, pair: &Endpoints) -> Result<(TableId, TableId)> {
        let node_table = |name: &Name| match self.require_at(name)? {
            Entry::Node(table) => Ok(table.id),
            _ => Err(error!(WrongObjectType, "{name} is not a node table.").at(name.span.start)),
        };
        Ok((node_table(&pair.from)?, node_table(&pair.to)?))
    }
}

fn choose_key(table: &Name, body: &TableBody, columns: &[Column]) -> Result<ColumnId> {
    let invalid = |at: &Name, problem: &str| {
        error!(InvalidTableDefinition, "Node table {table} {problem}.").at(at.span.start)
    };
    let (key, named_at) = match body {
        TableBody::Query(_) => (columns.first(), table),
        TableBody::Columns { keys, .. } => match keys.as_slice() {
            [] => (None, table),
            [key, others @ ..] => match others.iter().find(|other| !other.is(&key.text)) {
                None => (Some(columns::find(columns, &table.text, key)?), key),
                Some(other) => return Err(invalid(other, "has more than one primary key")),
            },
        },
    };
    let key = key.ok_or_else(|| {
        invalid(table, "needs a primary key").with_hint("Write PRIMARY KEY after one property.")
    })?;
    let fits = key.ty.is_numeric()
        || key.ty.is_timestamp()
        || matches!(
            key.ty,
            LogicalType::String | LogicalType::Blob | LogicalType::Date | LogicalType::Uuid
        );
    if !fits {
        let problem = format!(
            "cannot have {} of type {} as its primary key",
            key.name, key.ty
        );
        return Err(invalid(named_at, &problem).with_hint(
            "A key is a STRING, a number, a SERIAL, a DATE, a TIMESTAMP, a UUID or a BLOB.",
        ));
    }
    Ok(key.id)
}

fn check_rel_body(create: &CreateRelTable, query_columns: &[Field]) -> Result<()> {
    let (at, problem) = match (&create.body, create.pairs.get(1)) {
        (TableBody::Columns { keys, .. }, _) => match keys.first() {
            Some(key) => (key, "cannot have a primary key"),
            None => return Ok(()),
        },
        (TableBody::Query(_), Some(second)) => (
            &second.from,
            "is filled by a query, so it has only one FROM/TO pair",
        ),
        (TableBody::Query(_), None) if query_columns.len() < 2 => (
            &create.name,
            "needs a query whose first two columns are the keys of FROM and TO",
        ),
        (TableBody::Query(_), None) => return Ok(()),
    };
    Err(error!(
        InvalidTableDefinition,
        "Rel table {} {problem}.", create.name
    )
    .at(at.span.start))
}

fn multiplicity(word: Option<&Name>) -> Result<Multiplicity> {
    use Multiplicity::*;
    let Some(word) = word else {
        return Ok(ManyMany);
    };
    let all = [ManyMany, ManyOne, OneMany, OneOne];
    let found = all.into_iter().find(|known| word.is(known.keyword()));
    found.ok_or_else(|| {
        error!(
            InvalidTableDefinition,
            "{word} is not a multiplicity: MANY_MANY, MANY_ONE, ONE_MANY or ONE_ONE."
        )
        .at(word.span.start)
    })
}

fn declared_direction(options: &[NamedOption]) -> Result<Option<Direction>> {
    let mut direction = None;
    for NamedOption { name, value } in options {
        let invalid =
            |message: String| error!(InvalidParameterValue, "{message}").at(name.span.start);
        if !name.is("storage_direction") {
            return Err(invalid(format!("A rel table has no option {name}."))
                .suggesting(&name.text, ["storage_direction"]));
        }
        let word = match value {
            OptionValue::Literal(Literal::String(word)) => word.to_ascii_lowercase(),
            _ => String::new(),
        };
        direction = match word.as_str() {
            "both" => None,
            "fwd" => Some(Direction::Forward),
            "bwd" => Some(Direction::Backward),
            _ => return Err(invalid(format!("{name} is 'fwd', 'bwd' or 'both'."))),
        };
    }
    Ok(direction)
}
