//! What a file is, by its first bytes or its name, and the errors for what is not read or written.

use pergola_types::{Error, Result};

use crate::input::Input;
use crate::options::Endings;
use crate::{Format, Options, binary};

const DECOMPRESS: &str = "Decompress it first. gzip and zstd are read as they are.";
const UNPACK: &str = "Unpack the archive, and load the files in it.";
const CONVERT: &str = "Convert it to CSV, JSON, Parquet or Arrow.";

/// The option wins, then a signature that no text has, and then the name.
pub(crate) fn format_of(input: &Input<'_>, options: &Options) -> Format {
    let certain = match &input.magic[..] {
        [b'P', b'A', b'R', b'1', 0x15, ..] => Some(Format::Parquet),
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => {
            Some(Format::Arrow)
        }
        magic => magic
            .starts_with(binary::SIGNATURE)
            .then_some(Format::Binary),
    };
    let mut visible = text_start(&input.magic)
        .iter()
        .filter(|byte| !byte.is_ascii_whitespace());
    let is_json = matches!(
        [visible.next(), visible.next(), visible.next()],
        [Some(b'{'), Some(b'"'), _] | [Some(b'['), Some(b'{'), Some(b'"')]
    );
    (options.format.or(certain))
        .or(Endings::of(&input.name).format)
        .unwrap_or(if is_json { Format::Json } else { Format::Csv })
}

fn text_start(magic: &[u8]) -> &[u8] {
    let unmarked = magic.strip_prefix("\u{feff}".as_bytes()).unwrap_or(magic);
    unmarked.trim_ascii_start()
}

/// Refuses an input that is something else than `format`, and would load as rubbish or fail for a
/// reason that misleads.
pub(crate) fn check_readable(
    input: &Input<'_>,
    format: Format,
    options: &Options,
    is_stream: bool,
) -> Result<()> {
    let magic = &input.magic[..];
    let is_guessed = !format.is_binary() && options.detects();
    let is_undescribed = options.format.is_none() && options.delimiter.is_none() && !is_stream;
    let foreign = foreign_bytes(magic)
        .or_else(|| foreign_text(magic).filter(|_| is_guessed && is_undescribed))
        .or_else(|| unknown_bytes(magic).filter(|_| is_guessed && options.encoding.is_none()));
    match foreign {
        Some((what, hint)) => Err(Error::unsupported(format_args!("reading {what}"))
            .within(&input.name)
            .with_hint(hint)),
        None => Ok(()),
    }
}

/// What the input is, and a hint.
type Foreign = (&'static str, &'static str);

fn foreign_bytes(magic: &[u8]) -> Option<Foreign> {
    let has = |at: usize, signature: &[u8]| {
        magic
            .get(at..)
            .is_some_and(|rest| rest.starts_with(signature))
    };
    Some(match magic {
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => (
            "a workbook (Excel's xlsx or xls) or a zip archive",
            "Save the sheet as CSV, or unpack the archive.",
        ),
        _ if has(0, b"BZh") && (has(4, b"1AY&SY") || has(4, b"\x17rE8")) => {
            ("data compressed with bzip2", DECOMPRESS)
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => ("data compressed with xz", DECOMPRESS),
        [0x5d, 0, 0, _, _, 0xff, 0xff, ..] => ("data compressed with LZMA", DECOMPRESS),
        [0x04, 0x22, 0x4d, 0x18, ..] => ("data compressed with LZ4", DECOMPRESS),
        _ if has(0, b"\xff\x06\0\0sNaPpY") => ("data compressed with Snappy", DECOMPRESS),
        [0x1f, 0x9d, ..] => ("data compressed with Unix's compress", DECOMPRESS),
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => ("data compressed twice", DECOMPRESS),
        [b'7', b'z', 0xbc, 0xaf, ..] => ("a 7z archive", UNPACK),
        _ if has(0, b"Rar!\x1a\x07") => ("a RAR archive", UNPACK),
        _ if has(257, b"ustar\0") || has(257, b"ustar  \0") => ("a tar archive", UNPACK),
        _ if has(0, b"\x93NUMPY") => ("a NumPy file", CONVERT),
        _ if has(0, b"Obj\x01") => ("an Avro file", CONVERT),
        _ if has(0, b"\x89HDF") => ("an HDF5 file", CONVERT),
        _ if has(0, b"SQLite format 3\0") => ("a SQLite database", CONVERT),
        _ if has(8, b"DUCK") && has(13, b"\0\0\0") => ("a DuckDB database", CONVERT),
        _ if has(0, b"FEA1\0") => ("version 1 of Feather", "Write it again as version 2."),
        _ if has(0, b"PARE") && magic.contains(&0) && str::from_utf8(magic).is_err() => {
            ("encrypted Parquet", "Write it again without encryption.")
        }
        [0x80, 2..=5, ..] => ("a Python pickle", CONVERT),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => ("UTF-32", "Save it as UTF-8."),
        _ => return None,
    })
}

fn foreign_text(magic: &[u8]) -> Option<Foreign> {
    const HINT: &str =
        "Convert it to CSV, JSON, Parquet or Arrow. If it is CSV, give FORMAT='csv'.";
    let start = String::from_utf8_lossy(text_start(magic)).to_lowercase();
    let starts = |words: &[&str]| words.iter().any(|word| start.starts_with(word));
    let line = start.lines().next().unwrap_or_default().trim_end();
    let opens = |word: &str, bracket: char| {
        let rest = start.strip_prefix(word);
        rest.is_some_and(|rest| rest.trim_start().starts_with(bracket))
    };
    let what = if starts(&["version https://git-lfs"]) {
        return Some(("a Git LFS pointer", "git lfs pull fetches the file itself."));
    } else if starts(&["<!doctype html", "<html"]) {
        "HTML"
    } else if starts(&["<?xml", "<graphml", "<gexf", "<rdf:", "<!--", "<!doctype"]) {
        "XML, such as GraphML or GEXF,"
    } else if starts(&["@prefix ", "@base "]) || starts(&["<http", "_:"]) && line.ends_with(" .") {
        "RDF in Turtle or N-Triples"
    } else if opens("graph", '[') || starts(&["creator \""]) {
        "GML"
    } else if starts(&["digraph", "graph ", "strict "]) && line.contains('{') && !line.contains(',')
    {
        "Graphviz's DOT"
    } else if starts(&["*vertices ", "*network "]) {
        "Pajek's format"
    } else if starts(&["nodedef>"]) {
        "GDF"
    } else if starts(&["%pdf-"]) {
        "PDF"
    } else {
        return None;
    };
    Some((what, HINT))
}

/// Text may hold a zero byte, or be in a code page, but only UTF-16 does both.
fn unknown_bytes(magic: &[u8]) -> Option<Foreign> {
    let is_utf16 = matches!(
        magic,
        [0xff, 0xfe, ..]
            | [0xfe, 0xff, ..]
            | [1..=255, 0, 1..=255, 0, ..]
            | [0, 1..=255, 0, 1..=255, ..]
    );
    let is_invalid = str::from_utf8(magic).is_err_and(|cause| cause.error_len().is_some());
    if is_utf16 || !magic.contains(&0) {
        None
    } else if magic.starts_with(b"ORC") {
        Some(("an ORC file", CONVERT))
    } else {
        is_invalid.then_some((
            "binary data of this kind",
            "If it is text, give its ENCODING. Parquet and Arrow through STDIN need a FORMAT.",
        ))
    }
}

/// Refuses a name that promises what the file would not be.
pub(crate) fn check_writable(name: &str, options: &Options) -> Result<()> {
    const PACKED: &str = "7z br bz2 lz4 lzma rar snappy tar tgz xz z zip";
    const OTHER: &str = "avro db dot duckdb gexf gml graphml h5 hdf5 htm html mtx npy npz nt ods orc \
        pdf pickle pkl rdf sqlite ttl xls xlsb xlsm xlsx xml yaml yml";
    let name = name.to_ascii_lowercase();
    let endings = name
        .rsplit('/')
        .next()
        .unwrap_or_default()
        .split('.')
        .skip(1);
    let ending = endings
        .filter(|ending| !["gz", "gzip", "zst", "zstd"].contains(ending))
        .last();
    let is_in = |list: &str| list.split(' ').any(|known| Some(known) == ending);
    let hint = if is_in(PACKED) {
        "Names that end in .gz or .zst are compressed."
    } else if is_in(OTHER) && options.format.is_none() {
        "End the name in .csv, .tsv, .json, .parquet or .arrow, or give a FORMAT."
    } else {
        return Ok(());
    };
    let what = format!("writing a .{} file", ending.unwrap_or_default());
    Err(Error::unsupported(what).with_hint(hint))
}
