//! The types that values are read as.

use std::sync::{Arc, LazyLock};

use pergola_types::{Field, LogicalType as T};

/// Every type without arguments, and some of each kind that has them.
pub fn sample_types() -> &'static [T] {
    static TYPES: LazyLock<Vec<T>> = LazyLock::new(|| {
        let mut types = Vec::new();
        for (_, ty) in T::names() {
            if !types.contains(&ty) {
                types.push(ty);
            }
        }
        let decimal = |precision, scale| T::Decimal { precision, scale };
        types.extend([decimal(1, 0), decimal(38, 0), decimal(38, 38)]);
        let members = |types: &[T]| -> Arc<[Field]> {
            let named = ["a", "b", "c", "d"].iter().zip(types);
            (named.map(|(name, ty)| Field::new(*name, ty.clone()))).collect()
        };
        let items = [T::Int64, T::Double, T::String, T::Blob, T::TimestampTz];
        let record = T::Struct(members(&[T::Int32, T::list(T::String), T::Date]));
        types.extend(items.map(T::list));
        types.extend([
            T::list(T::list(T::Int16)),
            T::list(record.clone()),
            T::Array(Arc::new(T::Float), 2),
            T::map(T::String, T::Int64),
            T::map(T::list(T::Int8), record.clone()),
            T::Union(members(&[T::Int8, T::Interval, record.clone(), T::String])),
            T::node([Field::new("a", T::Bool)]),
            record,
        ]);
        types
    });
    &TYPES
}
