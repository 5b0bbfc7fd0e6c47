//! The server's side of SCRAM-SHA-256: RFC 5802 and RFC 7677, with RFC 5929's channel binding.
//!
//! pgwire's needs the salted password, which is as good as the password, where this has a verifier.

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use pergola_engine::Verifier;
use pergola_types::{Error, Result, bail, error};
use ring::{digest, hmac};
use subtle::ConstantTimeEq;

const UNBOUND: &str = "SCRAM-SHA-256";
const BOUND: &str = "SCRAM-SHA-256-PLUS";

/// `binding` is the hash of the certificate, if the client can tie its proof to one.
pub fn mechanisms(binding: Option<&[u8]>) -> Vec<String> {
    let bound = binding.map(|_| BOUND.to_owned());
    bound.into_iter().chain([UNBOUND.to_owned()]).collect()
}

/// The mechanism that a SASLInitialResponse chooses, and its message, which may be left for later.
pub fn initial_response(body: &[u8]) -> Result<(&[u8], Option<&[u8]>)> {
    let end = body.iter().position(|byte| *byte == 0);
    let (mechanism, rest) = body.split_at(end.ok_or_else(malformed)?);
    let (length, message) = rest[1..].split_first_chunk().ok_or_else(malformed)?;
    match u32::from_be_bytes(*length) {
        u32::MAX if message.is_empty() => Ok((mechanism, None)),
        length if length as usize == message.len() => Ok((mechanism, Some(message))),
        _ => Err(malformed()),
    }
}

/// An exchange that waits for the client's proof.
pub struct Exchange {
    pub challenge: String,
    /// The client's first message, without its header.
    greeting: String,
    /// What the client has to repeat, each with the name of its attribute.
    binding: String,
    nonce: String,
}

impl Exchange {
    pub fn start(
        mechanism: &[u8],
        first: &[u8],
        binding: Option<&[u8]>,
        verifier: &Verifier,
    ) -> Result<Self> {
        let first = str::from_utf8(first).map_err(|_| malformed())?;
        let (flag, rest) = first.split_once(',').ok_or_else(malformed)?;
        let (authorization, greeting) = rest.split_once(',').ok_or_else(malformed)?;
        let bound_to = bound_to(mechanism, flag, binding)?;
        if !authorization.is_empty() || greeting.starts_with("m=") {
            return Err(Error::unsupported(
                "a SCRAM authorization identity or mandatory extension",
            ));
        }
        // The name that counts is the one in the start-up packet.
        let mut attributes = greeting.split(',');
        let has_name = attributes.next().is_some_and(|name| name.starts_with("n="));
        let is_nonce = |text: &&str| !text.is_empty() && text.bytes().all(|c| c.is_ascii_graphic());
        let theirs = attributes.next().and_then(|text| text.strip_prefix("r="));
        let theirs = theirs.filter(|text| has_name && is_nonce(text));
        let ours = BASE64.encode(rand::random::<[u8; 18]>());
        let nonce = format!("r={}{ours}", theirs.ok_or_else(malformed)?);
        let salt = BASE64.encode(&verifier.salt);
        let bound = [flag.as_bytes(), b",,", bound_to].concat();
        Ok(Self {
            challenge: format!("{nonce},s={salt},i={}", verifier.iterations),
            greeting: greeting.to_owned(),
            binding: format!("c={}", BASE64.encode(bound)),
            nonce,
        })
    }

    /// The server's own proof, or `None` if the client's is wrong.
    pub fn finish(self, last: &[u8], verifier: &Verifier) -> Result<Option<String>> {
        let last = str::from_utf8(last).map_err(|_| malformed())?;
        let (claims, proof) = last.rsplit_once(",p=").ok_or_else(malformed)?;
        let proof = BASE64.decode(proof).map_err(|_| malformed())?;
        let proof: [u8; 32] = proof.try_into().map_err(|_| malformed())?;
        let mut attributes = claims.split(',');
        if attributes.next() != Some(&self.binding) {
            bail!(InvalidAuthorization, "SCRAM channel binding check failed");
        }
        if attributes.next() != Some(&self.nonce) {
            bail!(ProtocolViolation, "the SCRAM nonce does not match");
        }
        let transcript = format!("{},{},{claims}", self.greeting, self.challenge);
        let sign = |key| {
            hmac::sign(
                &hmac::Key::new(hmac::HMAC_SHA256, key),
                transcript.as_bytes(),
            )
        };
        let mask = sign(&verifier.stored_key);
        let client_key: Vec<_> = (proof.iter().zip(mask.as_ref()))
            .map(|(a, b)| a ^ b)
            .collect();
        let stored_key = digest::digest(&digest::SHA256, &client_key);
        let is_right = bool::from(stored_key.as_ref().ct_eq(&verifier.stored_key));
        Ok(is_right.then(|| format!("v={}", BASE64.encode(sign(&verifier.server_key)))))
    }
}

/// What the client says that its proof is tied to: the certificate's hash, or nothing.
fn bound_to<'a>(mechanism: &[u8], flag: &str, binding: Option<&'a [u8]>) -> Result<&'a [u8]> {
    match (str::from_utf8(mechanism), flag, binding) {
        (Ok(BOUND), "p=tls-server-end-point", Some(hash)) => Ok(hash),
        (Ok(UNBOUND), "n", _) | (Ok(UNBOUND), "y", None) => Ok(&[]),
        // The client could bind but saw no offer, so something in between has removed it.
        (Ok(UNBOUND), "y", Some(_)) => bail!(
            InvalidAuthorization,
            "SCRAM channel binding negotiation error"
        ),
        _ => bail!(
            ProtocolViolation,
            "the client chose a SASL mechanism or a channel binding that was not offered"
        ),
    }
}

pub fn malformed() -> Error {
    error!(ProtocolViolation, "malformed SCRAM message")
}
