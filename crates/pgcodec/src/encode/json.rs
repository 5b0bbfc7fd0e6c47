//! Any value as JSON. Numbers and booleans are JSON's; other scalars are their PostgreSQL text,
//! in the default styles.

use arrow::array::{Array, AsArray};
use arrow::datatypes::{UInt16Type, UInt64Type};
use pergola_types::{Error, Field, InternalId, LogicalType as T, Result, Value, graph_field};

use super::list::item_rows;
use super::{Encoder, Writer, check_layout, infallible, scalar, text};
use crate::pg_type::scalar_of;
use crate::{Format, PgType, Scalar, Style};

pub fn writer<'a>(array: &'a dyn Array, ty: &T, style: &Style) -> Result<Writer<'a>> {
    Ok(match ty {
        T::Bool => {
            let array = array.as_boolean();
            infallible(|row, out| {
                out.extend_from_slice(if array.value(row) { b"true" } else { b"false" });
            })
        }
        T::String => {
            let array = array.as_string::<i32>();
            infallible(|row, out| string(array.value(row), out))
        }
        T::InternalId => {
            let ids = array.as_primitive::<UInt64Type>();
            infallible(|row, out| {
                let id = InternalId(ids.value(row));
                out.push(b'"');
                text::integer(id.table().0, out);
                out.push(b':');
                text::integer(id.offset(), out);
                out.push(b'"');
            })
        }
        T::List(item) | T::Array(item, _) => {
            let lists = array.as_list::<i32>();
            let items = Encoder::json(lists.values(), item, style)?;
            Box::new(move |row, out| {
                joined(*b"[]", item_rows(lists, row), out, |item, out| {
                    items.write_or(item, b"null", out)
                })
            })
        }
        T::Map(key, value) => map(array, ty, key, value, style)?,
        T::Struct(fields) => object(array, fields, |name| name.to_owned(), style)?,
        T::Node(fields) | T::Rel(fields) | T::Path(fields) => {
            object(array, fields, graph_key, style)?
        }
        T::Union(fields) => {
            let columns = array.as_struct().columns();
            check_layout(&columns[0], &T::UInt16)?;
            let tags = columns[0].as_primitive::<UInt16Type>();
            let members = columns[1..].iter().zip(fields.iter());
            let members = members.map(|(member, field)| Encoder::json(member, &field.ty, style));
            let members = members.collect::<Result<Vec<_>>>()?;
            Box::new(
                move |row, out| match members.get(usize::from(tags.value(row))) {
                    Some(member) => member.write_or(row, b"null", out),
                    None => Err(Error::internal("a union's tag names no member")),
                },
            )
        }
        _ => {
            let scalar = scalar_of(ty).unwrap_or(Scalar::Text);
            let text = scalar::text(array, ty, scalar, &style.exact())?;
            let (is_number, is_float) = (ty.is_numeric(), matches!(ty, T::Float | T::Double));
            Box::new(move |row, out| {
                let start = out.len();
                text(row, out)?;
                // JSON has no number for NaN and the infinities.
                if !(is_number && out.last().is_some_and(u8::is_ascii_digit)) {
                    quote_scalar(out, start);
                } else if is_float && !out[start..].iter().any(|c| matches!(c, b'.' | b'e')) {
                    // Or else clients would read an integer.
                    out.extend_from_slice(b".0");
                }
                Ok(())
            })
        }
    })
}

fn string(text: &str, out: &mut Vec<u8>) {
    // Writing a string to a Vec cannot fail.
    let _ = serde_json::to_writer(out, text);
}

/// Quotes the text, from `start` on, of a scalar that is not a string. Only a blob's needs an escape.
fn quote_scalar(out: &mut Vec<u8>, start: usize) {
    if out.get(start) == Some(&b'\\') {
        out.insert(start, b'\\');
    }
    out.insert(start, b'"');
    out.push(b'"');
}

fn joined<I>(
    [open, close]: [u8; 2],
    items: impl Iterator<Item = I>,
    out: &mut Vec<u8>,
    write: impl Fn(I, &mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    out.push(open);
    for (position, item) in items.enumerate() {
        if position > 0 {
            out.extend_from_slice(b", ");
        }
        write(item, out)?;
    }
    out.push(close);
    Ok(())
}

/// The fields that every node, rel or path has are in lower case, and properties keep their own.
fn graph_key(name: &str) -> String {
    use graph_field::*;
    match name {
        ID | LABEL | SRC | DST | NODES | RELS => name.to_ascii_lowercase(),
        _ => name.to_owned(),
    }
}

fn object<'a>(
    array: &'a dyn Array,
    fields: &[Field],
    key: fn(&str) -> String,
    style: &Style,
) -> Result<Writer<'a>> {
    let members = array.as_struct().columns().iter().zip(fields);
    let members = members.map(|(member, field)| {
        let mut prefix = Vec::new();
        string(&key(&field.name), &mut prefix);
        prefix.extend_from_slice(b": ");
        Ok((prefix, Encoder::json(member, &field.ty, style)?))
    });
    let members = members.collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |row, out| {
        joined(*b"{}", members.iter(), out, |(prefix, member), out| {
            out.extend_from_slice(prefix);
            member.write_or(row, b"null", out)
        })
    }))
}

fn map<'a>(array: &'a dyn Array, ty: &T, key: &T, value: &T, style: &Style) -> Result<Writer<'a>> {
    let maps = array.as_list::<i32>();
    check_layout(maps.values(), &ty.stored_item().unwrap_or(T::Any))?;
    let entries = maps.values().as_struct();
    let keys = map_keys(entries.column(0), key, style)?;
    let values = Encoder::json(entries.column(1), value, style)?;
    Ok(Box::new(move |row, out| {
        joined(*b"{}", item_rows(maps, row), out, |entry, out| {
            keys.write_or(entry, b"\"null\"", out)?;
            out.extend_from_slice(b": ");
            values.write_or(entry, b"null", out)
        })
    }))
}

/// A JSON key is a string. PostgreSQL has no text for a nested key, so that has Kùzu's.
fn map_keys<'a>(array: &'a dyn Array, ty: &T, style: &Style) -> Result<Encoder<'a>> {
    let json = match ty.is_numeric() {
        true => Encoder::new(array, ty, PgType::of(ty), Format::Text, &style.exact())?,
        false => Encoder::json(array, ty, style)?,
    };
    let writer: Writer = if ty.is_nested() {
        let ty = ty.clone();
        infallible(move |row, out| {
            let key = Value::from_array(array, row, &ty);
            string(&pergola_types::text::format(&key, &ty), out);
        })
    } else {
        Box::new(move |row, out| {
            let start = out.len();
            json.write(row, out)?;
            if out.get(start) != Some(&b'"') {
                quote_scalar(out, start);
            }
            Ok(())
        })
    };
    Ok(Encoder::with_writer(array, writer))
}
