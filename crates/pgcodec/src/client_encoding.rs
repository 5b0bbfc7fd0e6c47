//! The `client_encoding` setting. Inside the server all text is UTF-8.

use std::borrow::Cow;

use encoding_rs::{self as web, DecoderResult, Encoding, mem};
use pergola_types::{Error, Result, error};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ClientEncoding {
    name: &'static str,
    charset: Charset,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Charset {
    Utf8,
    /// The Encoding Standard reads this name as Windows-1252, which PostgreSQL does not.
    Latin1,
    Other(&'static Encoding),
}

/// PostgreSQL's name, another name for it, and the character set.
static ENCODINGS: &[(&str, &str, Charset)] = &[
    ("UTF8", "UNICODE", Charset::Utf8),
    // It asks for no conversion.
    ("SQL_ASCII", "ASCII", Charset::Utf8),
    ("LATIN1", "ISO88591", Charset::Latin1),
    ("LATIN2", "ISO88592", Charset::Other(web::ISO_8859_2)),
    ("LATIN3", "ISO88593", Charset::Other(web::ISO_8859_3)),
    ("LATIN4", "ISO88594", Charset::Other(web::ISO_8859_4)),
    ("LATIN6", "ISO885910", Charset::Other(web::ISO_8859_10)),
    ("LATIN7", "ISO885913", Charset::Other(web::ISO_8859_13)),
    ("LATIN8", "ISO885914", Charset::Other(web::ISO_8859_14)),
    ("LATIN9", "ISO885915", Charset::Other(web::ISO_8859_15)),
    ("LATIN10", "ISO885916", Charset::Other(web::ISO_8859_16)),
    ("ISO_8859_5", "CYRILLIC", Charset::Other(web::ISO_8859_5)),
    ("ISO_8859_6", "ARABIC", Charset::Other(web::ISO_8859_6)),
    ("ISO_8859_7", "GREEK", Charset::Other(web::ISO_8859_7)),
    ("ISO_8859_8", "HEBREW", Charset::Other(web::ISO_8859_8)),
    ("KOI8R", "KOI8", Charset::Other(web::KOI8_R)),
    ("WIN866", "ALT", Charset::Other(web::IBM866)),
    ("WIN874", "WINDOWS874", Charset::Other(web::WINDOWS_874)),
    ("WIN1250", "WINDOWS1250", Charset::Other(web::WINDOWS_1250)),
    ("WIN1251", "WINDOWS1251", Charset::Other(web::WINDOWS_1251)),
    ("WIN1252", "WINDOWS1252", Charset::Other(web::WINDOWS_1252)),
    ("WIN1253", "WINDOWS1253", Charset::Other(web::WINDOWS_1253)),
    ("WIN1254", "WINDOWS1254", Charset::Other(web::WINDOWS_1254)),
    ("WIN1255", "WINDOWS1255", Charset::Other(web::WINDOWS_1255)),
    ("WIN1256", "WINDOWS1256", Charset::Other(web::WINDOWS_1256)),
    ("WIN1257", "WINDOWS1257", Charset::Other(web::WINDOWS_1257)),
    ("WIN1258", "WINDOWS1258", Charset::Other(web::WINDOWS_1258)),
    ("SJIS", "SHIFTJIS", Charset::Other(web::SHIFT_JIS)),
    ("EUC_JP", "UJIS", Charset::Other(web::EUC_JP)),
    ("UHC", "WIN949", Charset::Other(web::EUC_KR)),
    ("GBK", "WIN936", Charset::Other(web::GBK)),
    ("GB18030", "CP54936", Charset::Other(web::GB18030)),
    ("BIG5", "WIN950", Charset::Other(web::BIG5)),
];

impl Default for ClientEncoding {
    fn default() -> Self {
        Self::UTF8
    }
}

impl ClientEncoding {
    pub const UTF8: Self = Self {
        name: "UTF8",
        charset: Charset::Utf8,
    };

    /// As in PostgreSQL, only the letters and digits of the name count.
    pub fn parse(name: &str) -> Result<Self> {
        let letters = |name: &str| {
            let kept = name.chars().filter(char::is_ascii_alphanumeric);
            kept.map(|c| c.to_ascii_uppercase()).collect::<String>()
        };
        let wanted = letters(name);
        let found = ENCODINGS
            .iter()
            .find(|(name, alias, _)| letters(name) == wanted || *alias == wanted);
        let &(name, _, charset) = found.ok_or_else(|| {
            error!(
                InvalidParameterValue,
                "invalid value for parameter \"client_encoding\": \"{name}\""
            )
            .suggesting(name, ENCODINGS.iter().map(|(name, ..)| name))
        })?;
        Ok(Self { name, charset })
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    pub fn is_utf8(self) -> bool {
        self.charset == Charset::Utf8
    }

    pub fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>> {
        match self.charset {
            Charset::Utf8 => str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
                let byte = bytes.get(error.valid_up_to()).copied().unwrap_or_default();
                error!(
                    CharacterNotInRepertoire,
                    "invalid byte sequence for encoding \"UTF8\": {byte:#04x}"
                )
            }),
            Charset::Latin1 => Ok(mem::decode_latin1(bytes)),
            Charset::Other(encoding) => encoding
                .decode_without_bom_handling_and_without_replacement(bytes)
                .ok_or_else(|| self.invalid_bytes()),
        }
    }

    pub fn encode(self, text: &str) -> Result<Cow<'_, [u8]>> {
        self.try_encode(text).ok_or_else(|| {
            let missing = text.chars().find(|c| !self.has(*c)).unwrap_or_default();
            error!(
                UntranslatableCharacter,
                "character U+{:04X} has no equivalent in encoding \"{}\"",
                u32::from(missing),
                self.name
            )
        })
    }

    /// For messages, which must get through: a character that the encoding lacks becomes `?`.
    pub fn encode_lossy(self, text: &str) -> Cow<'_, [u8]> {
        self.try_encode(text).unwrap_or_else(|| {
            let text = text.replace(|c| !self.has(c), "?");
            Cow::Owned(self.try_encode(&text).unwrap_or_default().into_owned())
        })
    }

    pub fn stream_decoder(self) -> StreamDecoder {
        let decoder = match self.charset {
            Charset::Other(encoding) => Some(encoding.new_decoder_without_bom_handling()),
            _ => None,
        };
        StreamDecoder {
            encoding: self,
            decoder,
        }
    }

    fn try_encode(self, text: &str) -> Option<Cow<'_, [u8]>> {
        match self.charset {
            Charset::Utf8 => Some(Cow::Borrowed(text.as_bytes())),
            Charset::Latin1 => mem::is_str_latin1(text).then(|| mem::encode_latin1_lossy(text)),
            Charset::Other(encoding) => {
                let (bytes, _, replaced) = encoding.encode(text);
                (!replaced).then_some(bytes)
            }
        }
    }

    fn has(self, character: char) -> bool {
        self.try_encode(character.encode_utf8(&mut [0; 4]))
            .is_some()
    }

    fn invalid_bytes(self) -> Error {
        error!(
            CharacterNotInRepertoire,
            "invalid byte sequence for encoding \"{}\"", self.name
        )
    }
}

/// Converts text that arrives in pieces, which may split a character.
pub struct StreamDecoder {
    encoding: ClientEncoding,
    decoder: Option<web::Decoder>,
}

impl StreamDecoder {
    /// UTF-8 passes unchecked, so that its reader can name the line of a bad byte.
    pub fn decode(&mut self, piece: &[u8], is_last: bool, out: &mut Vec<u8>) -> Result<()> {
        let Some(decoder) = &mut self.decoder else {
            match self.encoding.charset {
                Charset::Latin1 => out.extend_from_slice(mem::decode_latin1(piece).as_bytes()),
                _ => out.extend_from_slice(piece),
            }
            return Ok(());
        };
        let start = out.len();
        let room = decoder.max_utf8_buffer_length_without_replacement(piece.len());
        out.resize(start + room.unwrap_or_default(), 0);
        let (result, _, written) =
            decoder.decode_to_utf8_without_replacement(piece, &mut out[start..], is_last);
        out.truncate(start + written);
        match result {
            DecoderResult::InputEmpty => Ok(()),
            _ => Err(self.encoding.invalid_bytes()),
        }
    }
}
