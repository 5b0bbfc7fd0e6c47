//! A Parquet file's footer, with what Kùzu and Arrow get wrong in it put right.

use std::sync::Arc;

use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::{ConvertedType, LogicalType as Annotation, Type as Physical};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ParquetMetaDataOptions, ParquetMetaDataReader};
use parquet::file::reader::ChunkReader;
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use super::scalars::Packed;

/// The decoders recurse once for each level.
const DEEPEST_SCHEMA: usize = 100;

/// For each column, what the bytes of each of its leaves stand for.
type Leaves = Vec<Vec<Option<Packed>>>;

pub(super) fn read(file: &impl ChunkReader) -> Result<(ArrowReaderMetadata, Leaves)> {
    let invalid = |problem: &str| ParquetError::General(problem.to_owned());
    let not_parquet = || {
        invalid("the file does not end with a Parquet footer: it is cut short, or is not Parquet")
    };
    let end = file.len().checked_sub(8).ok_or_else(not_parquet)?;
    let [a, b, c, d, b'P', b'A', b'R', b'1'] = file.get_bytes(end, 8)?[..] else {
        return Err(not_parquet());
    };
    let length = u32::from_le_bytes([a, b, c, d]);
    let start = end.checked_sub(length.into()).ok_or_else(not_parquet)?;
    let mut footer = file.get_bytes(start, length as usize)?.to_vec();
    if (Thrift {
        bytes: &mut footer,
        at: 0,
    })
    .mend_schema()
    .is_none()
    {
        return Err(invalid("the schema is damaged or nested too deeply"));
    }

    let mut metadata = ParquetMetaDataReader::decode_metadata(&footer)?;
    let schema = metadata.file_metadata().schema_descr_ptr();
    let leaves = || schema.columns().iter().map(|column| column.self_type());
    let positions: Vec<_> = (0..schema.num_columns()).collect();
    let columns =
        positions.chunk_by(|a, b| schema.get_column_root_idx(*a) == schema.get_column_root_idx(*b));
    let packed = |position: &usize| packed(schema.column(*position).self_type());
    let packed = columns
        .map(|leaves| leaves.iter().map(packed).collect())
        .collect();
    if leaves().any(is_misread) {
        let bare = SchemaDescriptor::new(without_misread_annotations(&schema.root_schema_ptr())?);
        let options = ParquetMetaDataOptions::new().with_schema(Arc::new(bare));
        metadata = ParquetMetaDataReader::decode_metadata_with_options(&footer, Some(&options))?;
    }
    let mut chunks = metadata
        .row_groups()
        .iter()
        .flat_map(|group| group.columns());
    if chunks.any(|chunk| chunk.file_path().is_some_and(|path| !path.is_empty())) {
        return Err(invalid(
            "the file only describes data that is in other files",
        ));
    }
    let metadata = ArrowReaderMetadata::try_new(Arc::new(metadata), ArrowReaderOptions::new())?;
    Ok((metadata, packed))
}

fn packed(leaf: &Type) -> Option<Packed> {
    let info = leaf.get_basic_info();
    match leaf.get_physical_type() {
        Physical::INT96 if info.logical_type_ref().is_none() => Some(Packed::Int96),
        Physical::FIXED_LEN_BYTE_ARRAY if info.converted_type() == ConvertedType::INTERVAL => {
            Some(Packed::Interval)
        }
        _ => None,
    }
}

/// Arrow's reader drops the months of an interval, wraps an INT96 outside the years 1677 to 2262,
/// and gives nulls for Kùzu's UUIDs, which Kùzu annotates as "unknown". All come through as bytes
/// of a fixed length, which are encoded in the same way.
fn is_misread(leaf: &Type) -> bool {
    packed(leaf).is_some()
        || leaf.get_physical_type() == Physical::FIXED_LEN_BYTE_ARRAY
            && leaf.get_basic_info().logical_type_ref() == Some(&Annotation::Unknown)
}

fn without_misread_annotations(node: &TypePtr) -> Result<TypePtr> {
    Ok(match &**node {
        Type::PrimitiveType {
            basic_info,
            physical_type,
            type_length,
            ..
        } if is_misread(node) => {
            let bare =
                Type::primitive_type_builder(basic_info.name(), Physical::FIXED_LEN_BYTE_ARRAY);
            let length = if *physical_type == Physical::INT96 {
                12
            } else {
                *type_length
            };
            Arc::new(
                bare.with_repetition(basic_info.repetition())
                    .with_length(length)
                    .build()?,
            )
        }
        Type::PrimitiveType { .. } => node.clone(),
        Type::GroupType { basic_info, fields } => Arc::new(Type::GroupType {
            basic_info: basic_info.clone(),
            fields: fields
                .iter()
                .map(without_misread_annotations)
                .collect::<Result<_>>()?,
        }),
    })
}

/// Enough of Thrift's compact protocol to walk the schema, which comes first in the footer.
struct Thrift<'a> {
    bytes: &'a mut [u8],
    at: usize,
}

impl Thrift<'_> {
    /// Kùzu gives SERIAL columns a converted type of its own, 22, which makes the whole footer
    /// unreadable. It becomes INT_64. Integers are zigzag-encoded, so doubled.
    fn mend_schema(&mut self) -> Option<()> {
        const SCHEMA: u64 = 2;
        const CHILD_COUNT: u64 = 5;
        const CONVERTED_TYPE: u64 = 6;
        const KUZU_SERIAL: u8 = 2 * 22;
        const INT_64: u8 = 2 * 18;
        let mut id = 0;
        while let Some(kind) = self.field(&mut id)?.filter(|_| id != SCHEMA) {
            self.skip(kind, 0)?;
        }
        // The children still to come of each open group.
        let mut open = Vec::new();
        let elements = self.list_length()?;
        for _ in 0..elements {
            let (mut id, mut children) = (0, 0);
            while let Some(kind) = self.field(&mut id)? {
                match (id, self.bytes.get_mut(self.at)?) {
                    (CHILD_COUNT, _) => children = self.varint()? / 2,
                    (CONVERTED_TYPE, byte @ &mut KUZU_SERIAL) => {
                        (*byte, self.at) = (INT_64, self.at + 1)
                    }
                    _ => self.skip(kind, 0)?,
                }
            }
            if let Some(left) = open.last_mut() {
                *left -= 1;
            }
            open.push(children);
            while open.pop_if(|left| *left == 0).is_some() {}
            if open.len() > DEEPEST_SCHEMA || children > elements {
                return None;
            }
        }
        Some(())
    }

    fn byte(&mut self) -> Option<u8> {
        let byte = *self.bytes.get(self.at)?;
        self.at += 1;
        Some(byte)
    }

    fn varint(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    /// Moves `id` on to the next field of a struct, and gives its kind unless the struct ends.
    fn field(&mut self, id: &mut u64) -> Option<Option<u8>> {
        match self.byte()? {
            0 => Some(None),
            byte => {
                *id = if byte < 16 {
                    self.varint()? / 2
                } else {
                    *id + u64::from(byte >> 4)
                };
                Some(Some(byte & 15))
            }
        }
    }

    fn list_length(&mut self) -> Option<u64> {
        match self.byte()? >> 4 {
            15 => self.varint(),
            length => Some(length.into()),
        }
    }

    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            // A boolean field has its value in its kind.
            1 | 2 => {}
            3 => _ = self.byte()?,
            4..=6 => _ = self.varint()?,
            8 => self.at = usize::try_from(self.varint()?).ok()?.checked_add(self.at)?,
            12 if depth < 8 => {
                while let Some(kind) = self.field(&mut 0)? {
                    self.skip(kind, depth + 1)?;
                }
            }
            _ => return None,
        }
        Some(())
    }
}
