//! The last three digits of a TIMESTAMP_NS, which PostgreSQL's text drops.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray};
use arrow::datatypes::TimestampNanosecondType;
use pergola_types::{Field, LogicalType as T, Result, Value, struct_array, text, with_items};

/// The type with a STRING for each TIMESTAMP_NS.
pub(crate) fn with_nanoseconds_as_text(ty: &T) -> T {
    let inner = with_nanoseconds_as_text;
    let each = |fields: &[Field]| -> Arc<[Field]> {
        (fields
            .iter()
            .map(|field| Field::new(&field.name, inner(&field.ty))))
        .collect()
    };
    match ty {
        T::TimestampNs => T::String,
        T::List(item) => T::list(inner(item)),
        T::Array(item, length) => T::Array(Arc::new(inner(item)), *length),
        T::Map(key, value) => T::map(inner(key), inner(value)),
        T::Struct(fields) => T::Struct(each(fields)),
        T::Union(fields) => T::Union(each(fields)),
        T::Node(fields) => T::Node(each(fields)),
        T::Rel(fields) => T::Rel(each(fields)),
        T::Path(fields) => T::Path(each(fields)),
        _ => ty.clone(),
    }
}

/// The array as one of [`with_nanoseconds_as_text`].
pub(crate) fn nanoseconds_as_text(array: &ArrayRef, ty: &T) -> Result<ArrayRef> {
    let wanted = with_nanoseconds_as_text(ty);
    if wanted == *ty {
        Ok(array.clone())
    } else if let Some(item) = ty.stored_item() {
        with_items(array, |items| nanoseconds_as_text(items, &item))
    } else if let Some(fields) = ty.fields() {
        let members = array.as_struct().columns();
        let (tag, members) = members.split_at(members.len() - fields.len());
        let members = (members.iter().zip(fields))
            .map(|(member, field)| nanoseconds_as_text(member, &field.ty));
        let members = tag.iter().cloned().map(Ok).chain(members);
        struct_array(
            &wanted,
            members.collect::<Result<_>>()?,
            array.nulls().cloned(),
            array.len(),
        )
    } else {
        let format = |nanos| text::format(&Value::Timestamp(nanos), ty);
        let moments = array.as_primitive::<TimestampNanosecondType>().iter();
        Ok(Arc::new(
            moments
                .map(|nanos| nanos.map(format))
                .collect::<StringArray>(),
        ))
    }
}
