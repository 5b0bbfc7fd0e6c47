//! The names of types, and types without their arguments.

use std::fmt;

use crate::LogicalType;

macro_rules! kinds {
    (plain { $($plain:ident = $plain_name:literal,)* } compound { $($compound:ident = $compound_name:literal,)* }) => {
        /// A [`LogicalType`] without its arguments, as in a function's signature.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Kind { $($plain,)* $($compound,)* }

        impl Kind {
            const PLAIN: &[Self] = &[$(Self::$plain,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$plain => $plain_name,)* $(Self::$compound => $compound_name,)* }
            }

            /// The type of this kind, unless the kind takes arguments.
            pub fn only_type(self) -> Option<LogicalType> {
                match self { $(Self::$plain => Some(LogicalType::$plain),)* _ => None }
            }
        }

        impl LogicalType {
            pub fn kind(&self) -> Kind {
                match self { $(Self::$plain => Kind::$plain,)* $(Self::$compound { .. } => Kind::$compound,)* }
            }
        }
    };
}

kinds! {
    plain {
        Any = "ANY",
        Bool = "BOOL",
        Int8 = "INT8",
        Int16 = "INT16",
        Int32 = "INT32",
        Int64 = "INT64",
        Int128 = "INT128",
        UInt8 = "UINT8",
        UInt16 = "UINT16",
        UInt32 = "UINT32",
        UInt64 = "UINT64",
        UInt128 = "UINT128",
        Serial = "SERIAL",
        Float = "FLOAT",
        Double = "DOUBLE",
        String = "STRING",
        Blob = "BLOB",
        Uuid = "UUID",
        Date = "DATE",
        Timestamp = "TIMESTAMP",
        TimestampNs = "TIMESTAMP_NS",
        TimestampMs = "TIMESTAMP_MS",
        TimestampSec = "TIMESTAMP_SEC",
        TimestampTz = "TIMESTAMP_TZ",
        Interval = "INTERVAL",
        InternalId = "INTERNAL_ID",
    }
    compound {
        Decimal = "DECIMAL",
        List = "LIST",
        Array = "ARRAY",
        Map = "MAP",
        Struct = "STRUCT",
        Union = "UNION",
        Node = "NODE",
        Rel = "REL",
        Path = "RECURSIVE_REL",
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

const DEFAULT_DECIMAL: LogicalType = LogicalType::Decimal {
    precision: 18,
    scale: 3,
};

const KUZU_ALIASES: &[(&str, LogicalType)] = &[
    ("BOOLEAN", LogicalType::Bool),
    ("INT", LogicalType::Int32),
    ("FLOAT4", LogicalType::Float),
    ("REAL", LogicalType::Float),
    ("FLOAT8", LogicalType::Double),
    ("DECIMAL", DEFAULT_DECIMAL),
    ("NUMERIC", DEFAULT_DECIMAL),
    ("BYTEA", LogicalType::Blob),
    ("TIMESTAMP_S", LogicalType::TimestampSec),
    ("DURATION", LogicalType::Interval),
];

/// What drivers write after `::`.
const POSTGRES_ALIASES: &[(&str, LogicalType)] = &[
    ("SMALLINT", LogicalType::Int16),
    ("INT2", LogicalType::Int16),
    ("INTEGER", LogicalType::Int32),
    ("INT4", LogicalType::Int32),
    ("BIGINT", LogicalType::Int64),
    ("DOUBLE PRECISION", LogicalType::Double),
    ("TEXT", LogicalType::String),
    ("VARCHAR", LogicalType::String),
    ("TIMESTAMPTZ", LogicalType::TimestampTz),
];

impl LogicalType {
    /// The type that a name without arguments means, in any case.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::names()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, ty)| ty)
    }

    /// Every name that [`from_name`](Self::from_name) knows.
    pub fn names() -> impl Iterator<Item = (&'static str, Self)> {
        let own = Kind::PLAIN.iter().filter(|kind| **kind != Kind::Any);
        let own = own.filter_map(|kind| Some((kind.name(), kind.only_type()?)));
        own.chain(KUZU_ALIASES.iter().chain(POSTGRES_ALIASES).cloned())
    }

    /// Whether `CREATE TYPE` may not take this name. Kùzu's scripts define PostgreSQL's names.
    pub fn is_reserved_name(name: &str) -> bool {
        let is_borrowed = POSTGRES_ALIASES
            .iter()
            .any(|(known, _)| known.eq_ignore_ascii_case(name));
        !is_borrowed && Self::from_name(name).is_some()
    }
}
