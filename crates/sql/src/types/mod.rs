//! PostgreSQL's types, their Arrow layout, and their values.

pub mod cast;
mod datum;
pub mod graph;
pub mod json;
pub mod key;
mod numeric;
pub mod text;

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, IntervalUnit, TimeUnit};
use pergola_pgcodec::{PgType, Scalar};

pub use datum::{Datum, interval_span};
pub use numeric::Numeric;

/// The type modifier of a value that has none.
pub const NO_MODIFIER: i32 = -1;
pub const MICROS_PER_DAY: i64 = 86_400_000_000;

macro_rules! types {
    ($($name:ident)*) => {
        #[derive(Debug, Clone, PartialEq, Eq, Hash)]
        #[expect(clippy::enum_variant_names, reason = "regtype is PostgreSQL's name")]
        pub enum Type {
            $($name,)*
            /// Of one dimension.
            Array(Arc<Type>),
            Record(Arc<[(String, Type)]>),
        }

        impl Type {
            /// The type that a client sees. A record is shown as its text.
            pub fn pg(&self) -> PgType {
                let scalar = match self {
                    $(Self::$name => Scalar::$name,)*
                    Self::Array(item) => return PgType { is_array: true, ..item.pg() },
                    Self::Record(_) => Scalar::Text,
                };
                PgType { scalar, is_array: false }
            }

            pub fn from_pg(pg: PgType) -> Self {
                let scalar = match pg.scalar {
                    $(Scalar::$name => Self::$name,)*
                };
                if pg.is_array { scalar.array() } else { scalar }
            }
        }
    };
}

// `Unknown` is a quoted literal, a NULL or a parameter that takes its type from its use.
types! {
    Unknown Void Bool Int2 Int4 Int8 Float4 Float8 Numeric Text Varchar Bpchar Name Char Bytea Uuid
    Date Time Timestamp TimestampTz Interval Json Jsonb Oid Xid RegProc RegClass RegType
    RegNamespace RegRole PgNodeTree AclItem Int2Vector OidVector
}

impl Type {
    pub fn array(self) -> Self {
        Self::Array(Arc::new(self))
    }

    /// Finds a type by its name in `pg_type` or in SQL, with `[]` for an array.
    pub fn named(name: &str) -> Option<Self> {
        if let Some(item) = name.strip_suffix("[]") {
            return Self::named(item.trim_end_matches("[]").trim_end()).map(Self::array);
        }
        Some(match name {
            "int" => Self::Int4,
            "float" => Self::Float8,
            "decimal" | "dec" => Self::Numeric,
            "regprocedure" => Self::RegProc,
            _ => {
                Self::from_pg(PgType::all().find(|pg| pg.name() == name || pg.sql_name() == name)?)
            }
        })
    }

    pub fn oid(&self) -> i64 {
        self.pg().oid().into()
    }

    pub fn item(&self) -> Option<&Self> {
        match self {
            Self::Array(item) => Some(item),
            Self::Int2Vector => Some(&Self::Int2),
            Self::OidVector => Some(&Self::Oid),
            _ => None,
        }
    }

    /// The subscript of an array's first item.
    pub fn lower_bound(&self) -> i64 {
        i64::from(!matches!(self, Self::Int2Vector | Self::OidVector))
    }

    pub fn fields(&self) -> Option<&[(String, Self)]> {
        match self {
            Self::Record(fields) => Some(fields),
            _ => None,
        }
    }

    /// A record whose fields have PostgreSQL's default names.
    pub fn row(types: impl IntoIterator<Item = Self>) -> Self {
        Self::Record((1..).map(|n| format!("f{n}")).zip(types).collect())
    }

    pub fn is_integer(&self) -> bool {
        matches!(self, Self::Int2 | Self::Int4 | Self::Int8)
    }

    pub fn is_float(&self) -> bool {
        matches!(self, Self::Float4 | Self::Float8)
    }

    pub fn is_number(&self) -> bool {
        self.is_integer() || self.is_float() || *self == Self::Numeric
    }

    pub fn is_string(&self) -> bool {
        matches!(self, Self::Text | Self::Varchar | Self::Bpchar | Self::Name)
    }

    pub fn is_json(&self) -> bool {
        matches!(self, Self::Json | Self::Jsonb)
    }

    /// An oid that is read and written as the name of its object.
    pub fn is_object_name(&self) -> bool {
        use Type::*;
        matches!(self, RegProc | RegClass | RegType | RegNamespace | RegRole)
    }

    pub fn is_oid(&self) -> bool {
        self.is_object_name() || matches!(self, Self::Oid | Self::Xid)
    }

    pub fn arrow(&self) -> DataType {
        use Type::*;
        match self {
            Bool => DataType::Boolean,
            Int2 => DataType::Int16,
            Int4 => DataType::Int32,
            Int8 | Time | Oid | Xid => DataType::Int64,
            RegProc | RegClass | RegType | RegNamespace | RegRole => DataType::Int64,
            Float4 => DataType::Float32,
            Float8 => DataType::Float64,
            Numeric => numeric::LAYOUT,
            Unknown | Void | Text | Varchar | Bpchar | Name | Char => DataType::Utf8,
            Json | Jsonb | PgNodeTree | AclItem => DataType::Utf8,
            Bytea => DataType::Binary,
            Uuid => DataType::FixedSizeBinary(16),
            Date => DataType::Date32,
            Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            TimestampTz => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Array(item) => DataType::List(item_field(item.arrow())),
            Int2Vector => DataType::List(item_field(DataType::Int16)),
            OidVector => DataType::List(item_field(DataType::Int64)),
            Record(fields) => DataType::Struct(positional_fields(fields.iter().map(|f| &f.1))),
        }
    }

    /// The name with its modifier, as `format_type` gives it.
    pub fn with_modifier(&self, modifier: i32) -> String {
        let length = modifier - 4;
        match self {
            Self::Array(item) => format!("{}[]", item.with_modifier(modifier)),
            Self::Numeric if length >= 0 => {
                format!("numeric({},{})", length >> 16, length & 0xffff)
            }
            Self::Varchar | Self::Bpchar if length >= 0 => format!("{self}({length})"),
            Self::Time | Self::Timestamp | Self::TimestampTz if modifier >= 0 => {
                self.to_string().replacen(' ', &format!("({modifier}) "), 1)
            }
            _ => self.to_string(),
        }
    }
}

pub fn numeric_modifier(precision: i32, scale: i32) -> i32 {
    (precision << 16 | scale) + 4
}

pub fn item_field(item: DataType) -> FieldRef {
    Arc::new(Field::new_list_field(item, true))
}

/// Fields named by position, so that the names in SQL never reach Arrow.
pub fn positional_fields<'a>(types: impl IntoIterator<Item = &'a Type>) -> Fields {
    let field = |(i, ty): (usize, &Type)| Field::new(format!("f{i}"), ty.arrow(), true);
    types.into_iter().enumerate().map(field).collect()
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Record(_) => f.write_str("record"),
            Self::Array(item) => write!(f, "{item}[]"),
            _ => write!(f, "{}", self.pg().sql_name()),
        }
    }
}
