//! The PostgreSQL types that clients see, and the logical types behind them.

use pergola_types::LogicalType;

macro_rules! scalars {
    ($($variant:ident = $oid:literal, $array_oid:literal, $length:literal, $name:literal, $sql:literal;)*) => {
        /// A PostgreSQL type that is not an array.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Scalar { $($variant,)* }

        impl Scalar {
            const ALL: &[Self] = &[$(Self::$variant,)*];

            fn facts(self) -> Facts {
                match self {
                    $(Self::$variant => Facts {
                        oid: $oid,
                        array_oid: $array_oid,
                        length: $length,
                        names: [$name, concat!("_", $name)],
                        sql_names: [$sql, concat!($sql, "[]")],
                    },)*
                }
            }
        }
    };
}

struct Facts {
    oid: u32,
    /// Zero if PostgreSQL has no array of the type.
    array_oid: u32,
    length: i16,
    names: [&'static str; 2],
    sql_names: [&'static str; 2],
}

scalars! {
    Bool = 16, 1000, 1, "bool", "boolean";
    Bytea = 17, 1001, -1, "bytea", "bytea";
    Char = 18, 1002, 1, "char", "\"char\"";
    Name = 19, 1003, 64, "name", "name";
    Int8 = 20, 1016, 8, "int8", "bigint";
    Int2 = 21, 1005, 2, "int2", "smallint";
    Int2Vector = 22, 1006, -1, "int2vector", "int2vector";
    Int4 = 23, 1007, 4, "int4", "integer";
    RegProc = 24, 1008, 4, "regproc", "regproc";
    Text = 25, 1009, -1, "text", "text";
    Oid = 26, 1028, 4, "oid", "oid";
    Xid = 28, 1011, 4, "xid", "xid";
    OidVector = 30, 1013, -1, "oidvector", "oidvector";
    Json = 114, 199, -1, "json", "json";
    PgNodeTree = 194, 0, -1, "pg_node_tree", "pg_node_tree";
    Float4 = 700, 1021, 4, "float4", "real";
    Float8 = 701, 1022, 8, "float8", "double precision";
    Unknown = 705, 0, -2, "unknown", "unknown";
    AclItem = 1033, 1034, 16, "aclitem", "aclitem";
    Bpchar = 1042, 1014, -1, "bpchar", "character";
    Varchar = 1043, 1015, -1, "varchar", "character varying";
    Date = 1082, 1182, 4, "date", "date";
    Time = 1083, 1183, 8, "time", "time without time zone";
    Timestamp = 1114, 1115, 8, "timestamp", "timestamp without time zone";
    TimestampTz = 1184, 1185, 8, "timestamptz", "timestamp with time zone";
    Interval = 1186, 1187, 16, "interval", "interval";
    Numeric = 1700, 1231, -1, "numeric", "numeric";
    RegClass = 2205, 2210, 4, "regclass", "regclass";
    RegType = 2206, 2211, 4, "regtype", "regtype";
    Void = 2278, 0, 4, "void", "void";
    Uuid = 2950, 2951, 16, "uuid", "uuid";
    Jsonb = 3802, 3807, -1, "jsonb", "jsonb";
    RegNamespace = 4089, 4090, 4, "regnamespace", "regnamespace";
    RegRole = 4096, 4097, 4, "regrole", "regrole";
}

impl Scalar {
    /// Whether the binary form is an unsigned 32-bit identifier.
    pub(crate) fn is_identifier(self) -> bool {
        use Scalar::*;
        matches!(
            self,
            Oid | Xid | RegProc | RegClass | RegType | RegNamespace | RegRole
        )
    }

    /// Whether the binary form is the text itself.
    pub(crate) fn is_textual(self) -> bool {
        use Scalar::*;
        matches!(
            self,
            Char | Name | Text | Json | PgNodeTree | Unknown | Bpchar | Varchar | Void
        )
    }

    /// The item type of `int2vector` and `oidvector`.
    pub(crate) fn vector_item(self) -> Option<Self> {
        match self {
            Self::Int2Vector => Some(Self::Int2),
            Self::OidVector => Some(Self::Oid),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PgType {
    pub scalar: Scalar,
    pub is_array: bool,
}

impl From<Scalar> for PgType {
    fn from(scalar: Scalar) -> Self {
        Self {
            scalar,
            is_array: false,
        }
    }
}

impl PgType {
    pub fn array_of(scalar: Scalar) -> Self {
        Self {
            scalar,
            is_array: true,
        }
    }

    /// The type that a client sees for values of `ty`.
    pub fn of(ty: &LogicalType) -> Self {
        match ty.item().map(scalar_of) {
            Some(Some(item)) => Self::array_of(item),
            _ => scalar_of(ty).unwrap_or(Scalar::Json).into(),
        }
    }

    pub fn from_oid(oid: u32) -> Option<Self> {
        Self::all().find(|ty| ty.oid() == oid)
    }

    /// Every type, each followed by its array type if it has one.
    pub fn all() -> impl Iterator<Item = Self> {
        let both = |&scalar: &Scalar| [scalar.into(), Self::array_of(scalar)];
        Scalar::ALL.iter().flat_map(both).filter(|ty| ty.oid() != 0)
    }

    pub fn oid(self) -> u32 {
        let facts = self.scalar.facts();
        if self.is_array {
            facts.array_oid
        } else {
            facts.oid
        }
    }

    /// As in `pg_type.typname`: `int8`, `_int8`.
    pub fn name(self) -> &'static str {
        self.scalar.facts().names[usize::from(self.is_array)]
    }

    /// As `format_type` gives it: `bigint`, `bigint[]`.
    pub fn sql_name(self) -> &'static str {
        self.scalar.facts().sql_names[usize::from(self.is_array)]
    }

    /// As in `pg_type.typlen`: negative if it varies.
    pub fn length(self) -> i16 {
        if self.is_array {
            -1
        } else {
            self.scalar.facts().length
        }
    }

    /// The logical type that holds values of this type. A `time` is microseconds since midnight,
    /// JSON is its text, and a `numeric` of unknown precision is a DOUBLE.
    pub fn logical(self) -> LogicalType {
        use {LogicalType as T, Scalar as S};
        let scalar = match self.scalar {
            S::Bool => T::Bool,
            S::Bytea => T::Blob,
            S::Int2 => T::Int16,
            S::Int4 => T::Int32,
            S::Int8 | S::Time => T::Int64,
            S::Float4 => T::Float,
            S::Float8 | S::Numeric => T::Double,
            S::Date => T::Date,
            S::Timestamp => T::Timestamp,
            S::TimestampTz => T::TimestampTz,
            S::Interval => T::Interval,
            S::Uuid => T::Uuid,
            S::Int2Vector => T::list(T::Int16),
            S::OidVector => T::list(T::UInt32),
            other if other.is_identifier() => T::UInt32,
            _ => T::String,
        };
        if self.is_array {
            T::list(scalar)
        } else {
            scalar
        }
    }
}

/// `None` for the types that travel as JSON.
pub(crate) fn scalar_of(ty: &LogicalType) -> Option<Scalar> {
    use {LogicalType as T, Scalar as S};
    Some(match ty {
        T::Any | T::String => S::Text,
        T::Bool => S::Bool,
        T::Int8 | T::Int16 | T::UInt8 => S::Int2,
        T::Int32 | T::UInt16 => S::Int4,
        T::Int64 | T::Serial | T::UInt32 => S::Int8,
        T::UInt64 | T::Int128 | T::UInt128 | T::Decimal { .. } => S::Numeric,
        T::Float => S::Float4,
        T::Double => S::Float8,
        T::Blob => S::Bytea,
        T::Uuid => S::Uuid,
        T::Date => S::Date,
        T::Timestamp | T::TimestampNs | T::TimestampMs | T::TimestampSec => S::Timestamp,
        T::TimestampTz => S::TimestampTz,
        T::Interval => S::Interval,
        _ => return None,
    })
}

/// The `atttypmod` of a column: a numeric's precision and scale, or -1.
pub fn type_modifier(ty: &LogicalType) -> i32 {
    const HEADER: i32 = 4;
    let (precision, scale) = match ty.item().unwrap_or(ty) {
        LogicalType::Decimal { precision, scale } => (*precision, *scale),
        LogicalType::UInt64 => (20, 0),
        LogicalType::Int128 | LogicalType::UInt128 => (39, 0),
        _ => return -1,
    };
    (i32::from(precision) << 16 | i32::from(scale)) + HEADER
}
