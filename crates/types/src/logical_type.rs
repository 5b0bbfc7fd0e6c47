//! The types of properties and expressions, and the Arrow type that holds each.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{self, DataType, FieldRef, Fields, IntervalUnit, TimeUnit};
use serde::{Deserialize, Serialize};

/// The names of the fields that nodes, rels and paths have besides their properties.
pub mod graph_field {
    /// Whether a member of a node or rel is not one of its properties.
    pub fn is_own(name: &str) -> bool {
        [ID, LABEL, SRC, DST].contains(&name)
    }

    pub const ID: &str = "_ID";
    pub const LABEL: &str = "_LABEL";
    pub const SRC: &str = "_SRC";
    pub const DST: &str = "_DST";
    pub const NODES: &str = "_NODES";
    pub const RELS: &str = "_RELS";
}

/// A name with a type: a member of a STRUCT or UNION, or a column of a result.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    pub ty: LogicalType,
}

impl Field {
    pub fn new(name: impl Into<String>, ty: LogicalType) -> Self {
        Self {
            name: name.into(),
            ty,
        }
    }

    pub fn to_arrow(&self) -> datatypes::Field {
        datatypes::Field::new(&self.name, self.ty.to_arrow(), true)
    }
}

/// Several logical types share one Arrow type, so an array is always read beside its logical type.
///
/// Stored data names these variants: add new ones at the end and rename none.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LogicalType {
    /// The type of a bare NULL, and of the items of `[]`. It casts to every type.
    Any,
    Bool,
    Int8,
    Int16,
    Int32,
    Int64,
    Int128,
    UInt8,
    UInt16,
    UInt32,
    UInt64,
    UInt128,
    /// An INT64 whose default comes from a sequence.
    Serial,
    Float,
    Double,
    Decimal {
        precision: u8,
        scale: u8,
    },
    String,
    Blob,
    Uuid,
    Date,
    Timestamp,
    TimestampNs,
    TimestampMs,
    TimestampSec,
    TimestampTz,
    Interval,
    InternalId,
    List(Arc<LogicalType>),
    /// A list of a fixed length, laid out like any list.
    Array(Arc<LogicalType>, u32),
    /// Laid out as a list of `{key, value}` structs.
    Map(Arc<LogicalType>, Arc<LogicalType>),
    Struct(Arc<[Field]>),
    /// Laid out as a struct: the position of the active member, then every member.
    Union(Arc<[Field]>),
    /// A struct of `_ID`, `_LABEL` and the properties.
    Node(Arc<[Field]>),
    /// A struct of `_SRC`, `_DST`, `_LABEL`, `_ID` and the properties.
    Rel(Arc<[Field]>),
    /// A struct of `_NODES` and `_RELS`: a named path or a variable-length rel.
    Path(Arc<[Field]>),
}

impl LogicalType {
    pub const UNION_TAG: &str = "_tag";
    pub const MAX_DECIMAL_PRECISION: u8 = 38;

    pub fn list(item: Self) -> Self {
        Self::List(Arc::new(item))
    }

    pub fn map(key: Self, value: Self) -> Self {
        Self::Map(Arc::new(key), Arc::new(value))
    }

    pub fn node(properties: impl IntoIterator<Item = Field>) -> Self {
        let own = [
            Field::new(graph_field::ID, Self::InternalId),
            Field::new(graph_field::LABEL, Self::String),
        ];
        Self::Node(own.into_iter().chain(properties).collect())
    }

    pub fn rel(properties: impl IntoIterator<Item = Field>) -> Self {
        let own = [
            Field::new(graph_field::SRC, Self::InternalId),
            Field::new(graph_field::DST, Self::InternalId),
            Field::new(graph_field::LABEL, Self::String),
            Field::new(graph_field::ID, Self::InternalId),
        ];
        Self::Rel(own.into_iter().chain(properties).collect())
    }

    pub fn path(node: Self, rel: Self) -> Self {
        Self::Path(Arc::new([
            Field::new(graph_field::NODES, Self::list(node)),
            Field::new(graph_field::RELS, Self::list(rel)),
        ]))
    }

    pub fn is_integer(&self) -> bool {
        use LogicalType::*;
        self.is_unsigned() || matches!(self, Int8 | Int16 | Int32 | Int64 | Int128 | Serial)
    }

    pub fn is_unsigned(&self) -> bool {
        use LogicalType::*;
        matches!(self, UInt8 | UInt16 | UInt32 | UInt64 | UInt128)
    }

    pub fn is_numeric(&self) -> bool {
        self.is_integer() || matches!(self, Self::Float | Self::Double | Self::Decimal { .. })
    }

    pub fn is_timestamp(&self) -> bool {
        use LogicalType::*;
        matches!(
            self,
            Timestamp | TimestampNs | TimestampMs | TimestampSec | TimestampTz
        )
    }

    pub fn is_nested(&self) -> bool {
        self.item().is_some() || self.fields().is_some() || matches!(self, Self::Map(..))
    }

    /// The item type of a LIST or ARRAY.
    pub fn item(&self) -> Option<&Self> {
        match self {
            Self::List(item) | Self::Array(item, _) => Some(item),
            _ => None,
        }
    }

    /// The type within all levels of LIST and ARRAY: the type itself if it is neither.
    pub fn innermost_item(&self) -> &Self {
        self.item().map_or(self, Self::innermost_item)
    }

    /// The members of a STRUCT, UNION, node, rel or path.
    pub fn fields(&self) -> Option<&[Field]> {
        use LogicalType::*;
        match self {
            Struct(fields) | Union(fields) | Node(fields) | Rel(fields) | Path(fields) => {
                Some(fields)
            }
            _ => None,
        }
    }

    /// The position and type of the member called `name`, in any case.
    pub fn field(&self, name: &str) -> Option<(usize, &Self)> {
        let fields = self.fields()?;
        let exact = fields.iter().position(|field| field.name == name);
        let position = exact.or_else(|| {
            fields
                .iter()
                .position(|field| field.name.eq_ignore_ascii_case(name))
        })?;
        Some((position, &fields[position].ty))
    }

    /// The item type of the Arrow list behind a LIST, ARRAY or MAP.
    pub fn stored_item(&self) -> Option<Self> {
        match self {
            Self::Map(key, value) => Some(Self::Struct(Arc::new([
                Field::new("key", (**key).clone()),
                Field::new("value", (**value).clone()),
            ]))),
            _ => self.item().cloned(),
        }
    }

    /// The one Arrow type of every array of this type. All nested fields are nullable.
    pub fn to_arrow(&self) -> DataType {
        use LogicalType::*;
        match self {
            Any => DataType::Null,
            Bool => DataType::Boolean,
            Int8 => DataType::Int8,
            Int16 => DataType::Int16,
            Int32 => DataType::Int32,
            Int64 | Serial => DataType::Int64,
            // Decimal128 stops at 38 digits, short of either 128-bit range. The two precisions
            // differ so that the Arrow type tells the two apart.
            Int128 => DataType::Decimal256(39, 0),
            UInt128 => DataType::Decimal256(40, 0),
            UInt8 => DataType::UInt8,
            UInt16 => DataType::UInt16,
            UInt32 => DataType::UInt32,
            UInt64 | InternalId => DataType::UInt64,
            Float => DataType::Float32,
            Double => DataType::Float64,
            Decimal { precision, scale } => DataType::Decimal128(*precision, *scale as i8),
            String => DataType::Utf8,
            Blob => DataType::Binary,
            Uuid => DataType::FixedSizeBinary(16),
            Date => DataType::Date32,
            Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            TimestampNs => DataType::Timestamp(TimeUnit::Nanosecond, None),
            TimestampMs => DataType::Timestamp(TimeUnit::Millisecond, None),
            TimestampSec => DataType::Timestamp(TimeUnit::Second, None),
            TimestampTz => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            List(_) | Array(..) | Map(..) => {
                DataType::List(item_field(self.stored_item().unwrap_or(Any).to_arrow()))
            }
            Struct(_) | Union(_) | Node(_) | Rel(_) | Path(_) => {
                DataType::Struct(self.arrow_fields())
            }
        }
    }

    pub(crate) fn arrow_fields(&self) -> Fields {
        let tag = matches!(self, Self::Union(_)).then(|| Field::new(Self::UNION_TAG, Self::UInt16));
        let members = self.fields().unwrap_or_default();
        tag.iter().chain(members).map(Field::to_arrow).collect()
    }
}

pub(crate) fn item_field(item: DataType) -> FieldRef {
    Arc::new(datatypes::Field::new_list_field(item, true))
}

/// The type as Kùzu's DDL spells it.
impl fmt::Display for LogicalType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use LogicalType::*;
        let members = |fields: &[Field]| {
            let members: Vec<_> = fields
                .iter()
                .filter(|field| !field.is_presence())
                .map(|field| format!("{} {}", field.name, field.ty))
                .collect();
            members.join(", ")
        };
        match self {
            Decimal { precision, scale } => write!(f, "DECIMAL({precision}, {scale})"),
            List(item) => write!(f, "{item}[]"),
            Array(item, length) => write!(f, "{item}[{length}]"),
            Map(key, value) => write!(f, "MAP({key}, {value})"),
            Struct(fields) => write!(f, "STRUCT({})", members(fields)),
            Union(fields) => write!(f, "UNION({})", members(fields)),
            _ => self.kind().fmt(f),
        }
    }
}
