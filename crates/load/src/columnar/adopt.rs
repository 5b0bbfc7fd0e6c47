//! A file's arrays in the one layout that each logical type has.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{self, DataType, UInt16Type};
use pergola_types::{
    Field, Interval, LogicalType as T, Result, Value, bail, list_array, struct_array, with_items,
};

use super::portable::{interval_parts, map_values};
use super::scalars::{self, Packed};

pub(super) fn arrow_cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    Ok(cast_with_options(array, to, &strict)?)
}

/// Where an Arrow type has several readings, `wanted` chooses one. The result may yet be of another
/// type. `packed` says for each leaf of the array, in order, what its bytes stand for.
pub(super) fn adopt(
    array: &ArrayRef,
    wanted: Option<&T>,
    packed: &mut std::slice::Iter<'_, Option<Packed>>,
) -> Result<(ArrayRef, T)> {
    use DataType as A;
    let plain = match array.data_type() {
        A::Dictionary(_, values) => (**values).clone(),
        A::RunEndEncoded(_, values) => values.data_type().clone(),
        A::LargeList(item) | A::ListView(item) | A::LargeListView(item) => list_of(item),
        A::FixedSizeList(item, length) => {
            let (lists, ty) = adopt(&arrow_cast(array, &list_of(item))?, wanted, packed)?;
            let item = Arc::new(ty.item().cloned().unwrap_or(T::Any));
            return Ok((lists, T::Array(item, length.unsigned_abs())));
        }
        A::List(_) => {
            let mut item = T::Any;
            let lists = with_items(array, |items| {
                let adopted;
                (adopted, item) = adopt(items, wanted.and_then(T::item), packed)?;
                Ok(adopted)
            })?;
            return Ok((lists, T::list(item)));
        }
        A::Map(..) => return maps(array, wanted, packed),
        A::Struct(_) => return structs(array, wanted, packed),
        _ => return scalars::adopt(array, wanted, packed.next().copied().flatten()),
    };
    adopt(&arrow_cast(array, &plain)?, wanted, packed)
}

fn list_of(item: &datatypes::Field) -> DataType {
    DataType::new_list(item.data_type().clone(), true)
}

fn maps(
    array: &ArrayRef,
    wanted: Option<&T>,
    packed: &mut std::slice::Iter<'_, Option<Packed>>,
) -> Result<(ArrayRef, T)> {
    let (wanted_key, wanted_value) = match wanted {
        Some(T::Map(key, value)) => (Some(&**key), Some(&**value)),
        _ => (None, None),
    };
    let maps = array.as_map();
    let pairs = Arc::new(maps.entries().clone());
    let lists = list_array(maps.offsets().clone(), pairs, array.nulls().cloned())?;
    let mut ty = T::Any;
    let lists = with_items(&lists, |pairs| {
        let (keys, key) = adopt(pairs.as_struct().column(0), wanted_key, packed)?;
        let (values, value) = adopt(pairs.as_struct().column(1), wanted_value, packed)?;
        ty = T::map(key, value);
        struct_array(
            &ty.stored_item().unwrap_or(T::Any),
            vec![keys, values],
            None,
            pairs.len(),
        )
    })?;
    Ok((lists, ty))
}

/// Some structs stand for a UNION or an INTERVAL.
fn structs(
    array: &ArrayRef,
    wanted: Option<&T>,
    packed: &mut std::slice::Iter<'_, Option<Packed>>,
) -> Result<(ArrayRef, T)> {
    let (structs, nulls) = (array.as_struct(), array.nulls().cloned());
    let (mut fields, mut members) = (Vec::new(), Vec::new());
    for (name, member) in structs.column_names().into_iter().zip(structs.columns()) {
        let wanted = wanted.and_then(|ty| ty.field(name)).map(|(_, ty)| ty);
        let (member, ty) = adopt(member, wanted, packed)?;
        fields.push(Field::new(name, ty));
        members.push(member);
    }
    let wants_a_struct = matches!(wanted, Some(T::Struct(_)));
    // Kùzu calls the tag `tag`, as any struct might call a member.
    if let [tag, alternatives @ ..] = &fields[..]
        && (tag.name == T::UNION_TAG || matches!(wanted, Some(T::Union(_))) && tag.name == "tag")
        && tag.ty == T::UInt16
        && !wants_a_struct
    {
        let mut tags = members[0].as_primitive::<UInt16Type>().iter().enumerate();
        let is_known =
            |tag: Option<u16>| tag.is_some_and(|tag| usize::from(tag) < alternatives.len());
        if !tags.all(|(row, tag)| array.is_null(row) || is_known(tag)) {
            bail!(
                BadCopyFileFormat,
                "the tag of a UNION names none of its members"
            );
        }
        let ty = T::Union(alternatives.into());
        return Ok((struct_array(&ty, members, nulls, array.len())?, ty));
    }
    let ty = T::Struct(fields.into());
    let structs = struct_array(&ty, members, nulls, array.len())?;
    if ty != interval_parts() || wants_a_struct {
        return Ok((structs, ty));
    }
    let intervals = map_values(&structs, &ty, &T::Interval, |parts| {
        let parts = parts.as_slice()?;
        let part = |at: usize| parts.get(at).and_then(Value::as_int).unwrap_or(0);
        Some(Value::Interval(Interval {
            months: part(0) as i32,
            days: part(1) as i32,
            micros: part(2) as i64,
        }))
    });
    Ok((intervals?, T::Interval))
}
