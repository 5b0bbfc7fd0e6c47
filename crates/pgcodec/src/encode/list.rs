//! Lists as PostgreSQL arrays of one dimension, and as the catalog's `int2vector` and `oidvector`.

use std::ops::Range;

use arrow::array::{Array, AsArray, ListArray};
use pergola_types::{LogicalType, Result};

use super::{Encoder, Writer};
use crate::{ClientEncoding, Format, PgType, Style};

pub fn item_rows(lists: &ListArray, row: usize) -> Range<usize> {
    let offsets = lists.value_offsets();
    offsets[row] as usize..offsets[row + 1] as usize
}

fn item_type(list: PgType) -> PgType {
    match list.scalar.vector_item() {
        Some(item) if !list.is_array => item.into(),
        _ => list.scalar.into(),
    }
}

pub fn text<'a>(
    array: &'a dyn Array,
    item: &LogicalType,
    pg_type: PgType,
    style: &Style,
) -> Result<Writer<'a>> {
    let lists = array.as_list::<i32>();
    let items = Encoder::new(
        lists.values(),
        item,
        item_type(pg_type),
        Format::Text,
        style,
    )?;
    let (open, separator, close): (&[u8], _, &[u8]) = match pg_type.is_array {
        true => (b"{", b',', b"}"),
        false => (b"", b' ', b""),
    };
    Ok(Box::new(move |row, out| {
        out.extend_from_slice(open);
        for (position, item) in item_rows(lists, row).enumerate() {
            if position > 0 {
                out.push(separator);
            }
            let start = out.len();
            items.write_or(item, b"NULL", out)?;
            if !items.is_null(item) && needs_quotes(&out[start..]) {
                quote(out, start);
            }
        }
        out.extend_from_slice(close);
        Ok(())
    }))
}

fn needs_quotes(item: &[u8]) -> bool {
    let is_special = |c: &u8| matches!(c, b'{' | b'}' | b',' | b'"' | b'\\' | b' ' | b'\t'..=b'\r');
    item.is_empty() || item.eq_ignore_ascii_case(b"NULL") || item.iter().any(is_special)
}

/// Quotes the text from `start` on.
fn quote(out: &mut Vec<u8>, start: usize) {
    let end = out.len();
    out.push(b'"');
    for at in start..end {
        let byte = out[at];
        if matches!(byte, b'"' | b'\\') {
            out.push(b'\\');
        }
        out.push(byte);
    }
    out.push(b'"');
    out.drain(start..end);
}

pub fn binary<'a>(
    array: &'a dyn Array,
    item: &LogicalType,
    pg_type: PgType,
    style: &Style,
    encoding: ClientEncoding,
) -> Result<Writer<'a>> {
    let (lists, item_type) = (array.as_list::<i32>(), item_type(pg_type));
    let items = lists.values();
    let items = Encoder::for_client(items, item, item_type, Format::Binary, style, encoding)?;
    let (item_oid, lower_bound) = (item_type.oid(), u32::from(pg_type.is_array));
    Ok(Box::new(move |row, out| {
        let mut rows = item_rows(lists, row);
        let has_nulls = rows.clone().any(|item| items.is_null(item));
        let dimensions = u32::from(!rows.is_empty());
        let length = rows.len() as u32;
        let header = [dimensions, has_nulls.into(), item_oid, length, lower_bound];
        let header = header.map(u32::to_be_bytes);
        out.extend_from_slice(header[..if length == 0 { 3 } else { 5 }].as_flattened());
        rows.try_for_each(|item| items.write_field(item, out))
    }))
}
