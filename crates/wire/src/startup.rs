//! The first messages of a connection, up to the point where the client is known.

use bytes::BytesMut;
use pergola_types::{Error, Result, bail, error};
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::response::SslResponse;
use pgwire::messages::startup::{
    GssEncRequest, NegotiateProtocolVersion, SecretKey, SslRequest, Startup,
};
use pgwire::messages::{DecodeContext, Message, ProtocolVersion};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::link::CancelKey;

const PACKET_BYTES: std::ops::RangeInclusive<usize> = 8..=10_000;

pub enum Greeting {
    Login(Login),
    Cancel(CancelKey),
    /// Health checks connect and leave.
    Gone,
}

pub struct Login {
    pub user: String,
    pub graph: String,
    pub settings: Vec<(String, String)>,
    /// The answer to a client that asked for more than protocol 3.0.
    pub negotiation: Option<NegotiateProtocolVersion>,
}

pub async fn greet(socket: &mut TcpStream) -> Result<Greeting> {
    let context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
    // A client may ask for GSS encryption, then for TLS, and then go on without either.
    for _ in 0..3 {
        let Some(mut packet) = read_packet(socket).await? else {
            return Ok(Greeting::Gone);
        };
        if SslRequest::is_ssl_request_packet(&packet)
            || GssEncRequest::is_gss_enc_request_packet(&packet)
        {
            if socket.write_u8(SslResponse::BYTE_REFUSE).await.is_err() {
                return Ok(Greeting::Gone);
            }
        } else if CancelRequest::is_cancel_request_packet(&packet) {
            let request = CancelRequest::decode(&mut packet, &context).ok().flatten();
            let key = request.and_then(|request| match request.secret_key {
                SecretKey::I32(secret) => Some(CancelKey {
                    process_id: request.pid,
                    secret,
                }),
                SecretKey::Bytes(_) => None,
            });
            return Ok(key.map_or(Greeting::Gone, Greeting::Cancel));
        } else {
            let major = u16::from_be_bytes([packet[4], packet[5]]);
            if major != Startup::PG_PROTOCOL_LATEST {
                return Err(Error::unsupported(format!("frontend protocol {major}")));
            }
            let startup = Startup::decode(&mut packet, &context).ok().flatten();
            return Login::new(startup.ok_or_else(malformed)?).map(Greeting::Login);
        }
    }
    Err(malformed())
}

/// Reads exactly one packet, so that what follows it is left for the session.
async fn read_packet(socket: &mut TcpStream) -> Result<Option<BytesMut>> {
    let Ok(length) = socket.read_u32().await else {
        return Ok(None);
    };
    if !PACKET_BYTES.contains(&(length as usize)) {
        return Err(malformed());
    }
    let mut packet = BytesMut::zeroed(length as usize);
    packet[..4].copy_from_slice(&length.to_be_bytes());
    let is_whole = socket.read_exact(&mut packet[4..]).await.is_ok();
    Ok(is_whole.then_some(packet))
}

fn malformed() -> Error {
    error!(ProtocolViolation, "invalid start-up packet")
}

impl Login {
    fn new(startup: Startup) -> Result<Self> {
        let mut parameters = startup.parameters;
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
        let asks_for_more = startup.protocol_number_minor > 0 || !extensions.is_empty();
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
            return Err(
                error!(InvalidParameterValue, "invalid start-up option \"{word}\"")
                    .with_hint("Write each setting as -c name=value."),
            );
        };
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}
