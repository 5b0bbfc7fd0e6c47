//! A node or rel that is held as a value has a copy of its properties, which a SET outdates.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{is_null, nullif};
use pergola_types::{Field, LogicalType, Result, graph_field, struct_array, with_items};

use super::{Property, StoredColumn};
use crate::entity::Entities;
use crate::{Environment, rel_reference_type};

/// `values`, in which each node and rel, at any depth, has the properties that are stored now.
pub(super) fn current(values: &ArrayRef, ty: &LogicalType, env: &Environment) -> Result<ArrayRef> {
    if let Some(item) = ty.stored_item() {
        return with_items(values, |items| current(items, &item, env));
    }
    let Some(fields) = ty.fields() else {
        return Ok(values.clone());
    };
    let (mut members, handles) = (values.as_struct().columns().to_vec(), handles(values, ty)?);
    // A union's tag comes before its members.
    let first = members.len() - fields.len();
    for (member, field) in members[first..].iter_mut().zip(fields) {
        *member = match &handles {
            Some(_) if graph_field::is_own(&field.name) => continue,
            Some(handles) => stored(handles, field, env)?,
            None => current(member, &field.ty, env)?,
        };
    }
    struct_array(ty, members, values.nulls().cloned(), values.len())
}

/// The nodes or rels in the form in which they travel. `None` for any other type.
fn handles(values: &ArrayRef, ty: &LogicalType) -> Result<Option<ArrayRef>> {
    use graph_field::{DST, ID, SRC};
    let member = |name| Some(values.as_struct().column(ty.field(name)?.0).clone());
    Ok(match (ty, [ID, SRC, DST].map(member)) {
        (LogicalType::Node(_), [Some(ids), ..]) => Some(nullif(&ids, &is_null(values)?)?),
        (LogicalType::Rel(_), [Some(ids), Some(from), Some(to)]) => Some(struct_array(
            &rel_reference_type(),
            vec![ids, from, to],
            values.nulls().cloned(),
            values.len(),
        )?),
        _ => None,
    })
}

fn stored(handles: &ArrayRef, field: &Field, env: &Environment) -> Result<ArrayRef> {
    let (catalog, entities) = (env.snapshot.catalog(), Entities::new(handles));
    let columns = entities.by_table().into_iter().filter_map(|group| {
        let columns = match entities.are_rels() {
            true => &catalog.child(group.table)?.0.columns,
            false => &catalog.node_table(group.table)?.columns,
        };
        let column =
            (columns.iter()).find(|column| column.name.eq_ignore_ascii_case(&field.name))?;
        Some(StoredColumn {
            table: group.table,
            column: column.id,
            ty: column.ty.clone(),
        })
    });
    let property = Property {
        name: field.name.clone(),
        columns: columns.collect(),
    };
    property.fetch(handles, &field.ty, env)
}
