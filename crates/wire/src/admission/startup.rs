//! The packets that a client may begin with. They have a code in place of a kind.

use std::collections::BTreeMap;

use pergola_types::{Error, Result, bail, error};
use pgwire::messages::startup::{NegotiateProtocolVersion, Startup};

use crate::link::CancelKey;

/// The code's first half is the major version of the protocol, or this.
const SPECIAL: u16 = 1234;
const CANCEL: u16 = 5678;
const TLS: u16 = 5679;
const GSS: u16 = 5680;

pub enum Packet {
    TlsRequest,
    GssRequest,
    Cancel(CancelKey),
    Login(Login),
}

pub struct Login {
    pub user: String,
    pub graph: String,
    pub settings: Vec<(String, String)>,
    /// The answer to a client that asked for more than protocol 3.0.
    pub(super) negotiation: Option<NegotiateProtocolVersion>,
}

impl Packet {
    /// `bytes` are what follows the length.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let ([a, b, c, d], body) = bytes.split_first_chunk().ok_or_else(malformed)?;
        let (major, minor) = (u16::from_be_bytes([*a, *b]), u16::from_be_bytes([*c, *d]));
        match (major, minor, body.as_chunks()) {
            (SPECIAL, TLS, ([], [])) => Ok(Self::TlsRequest),
            (SPECIAL, GSS, ([], [])) => Ok(Self::GssRequest),
            (SPECIAL, CANCEL, ([process_id, secret], [])) => Ok(Self::Cancel(CancelKey {
                process_id: i32::from_be_bytes(*process_id),
                secret: i32::from_be_bytes(*secret),
            })),
            (SPECIAL, ..) => Err(malformed()),
            (3, ..) => Login::new(parameters(body).ok_or_else(malformed)?, minor).map(Self::Login),
            _ => Err(Error::unsupported(format!("frontend protocol {major}"))),
        }
    }
}

pub fn malformed() -> Error {
    error!(ProtocolViolation, "invalid start-up packet")
}

/// Names and values, each ended by a NUL, up to an empty name. Their encoding is not known yet.
fn parameters(body: &[u8]) -> Option<BTreeMap<String, String>> {
    let texts = body.strip_suffix(&[0])?.split(|byte| *byte == 0);
    let mut texts = texts.map(|text| String::from_utf8_lossy(text).into_owned());
    let mut parameters = BTreeMap::new();
    loop {
        match texts.next()? {
            name if name.is_empty() => return texts.next().is_none().then_some(parameters),
            name => parameters.insert(name, texts.next()?),
        };
    }
}

impl Login {
    fn new(mut parameters: BTreeMap<String, String>, minor_version: u16) -> Result<Self> {
        let mut take = |name| parameters.remove(name).filter(|value| !value.is_empty());
        let Some(user) = take("user") else {
            bail!(InvalidAuthorization, "no user name in the start-up packet");
        };
        let graph = take("database").unwrap_or_else(|| user.clone());
        if take("replication").is_some_and(|mode| !["false", "off", "no", "0"].contains(&&*mode)) {
            return Err(Error::unsupported("replication"));
        }
        let mut settings = parse_options(&take("options").unwrap_or_default())?;
        let mut extensions = Vec::new();
        for (name, value) in parameters {
            match name.starts_with("_pq_.") {
                true => extensions.push(name),
                false => settings.push((name, value)),
            }
        }
        let asks_for_more = minor_version > 0 || !extensions.is_empty();
        Ok(Self {
            user,
            graph,
            settings,
            negotiation: asks_for_more
                .then(|| NegotiateProtocolVersion::new(Startup::PROTOCOL_VERSION_3_0, extensions)),
        })
    }
}

/// Reads `-c name=value` and `--name=value`, between spaces that a backslash does not escape.
fn parse_options(options: &str) -> Result<Vec<(String, String)>> {
    let (mut words, mut word) = (Vec::new(), String::new());
    let mut characters = options.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => word.extend(characters.next()),
            _ if character.is_ascii_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(character),
        }
    }
    words.push(word);

    let mut words = words.iter().filter(|word| !word.is_empty());
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let setting = match word.as_str() {
            "-c" => words.next().map(String::as_str),
            _ => word.strip_prefix("-c").or(word.strip_prefix("--")),
        };
        let Some((name, value)) = setting.and_then(|setting| setting.split_once('=')) else {
            // The message is logged, and a value may be anything.
            let name = word.split('=').next().unwrap_or_default();
            return Err(
                error!(InvalidParameterValue, "invalid start-up option \"{name}\"")
                    .with_hint("Write each setting as -c name=value."),
            );
        };
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}
