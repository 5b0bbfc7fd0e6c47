//! Passwords: their SCRAM-SHA-256 verifiers (RFC 5802, RFC 7677), what logging in needs to know of
//! them, and keeping them out of logs.

use std::borrow::Cow;
use std::fmt;
use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use pergola_catalog::{RoleId, Roles, StoredVerifier};
use pergola_types::{Error, Result, SqlState, bail};
use ring::{digest, hmac, pbkdf2};

use crate::Database;
use crate::graphs::{Registry, random_bytes};

/// PostgreSQL's, and so that of the verifiers that clients make. A mock must not stand out.
const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).expect("it is not zero");
const SALT_BYTES: usize = 16;
const LONGEST_SALT: usize = 1024;
const PREFIX: &str = "SCRAM-SHA-256$";
const MASK: &str = "********";

/// What a server keeps of a password. `Debug` hides it.
#[derive(Clone)]
pub struct Verifier {
    pub iterations: u32,
    pub salt: Vec<u8>,
    pub stored_key: [u8; 32],
    pub server_key: [u8; 32],
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Verifier(..)")
    }
}

fn key_of(bytes: impl AsRef<[u8]>) -> [u8; 32] {
    std::array::from_fn(|index| bytes.as_ref()[index])
}

fn sign(key: &[u8], message: &str) -> [u8; 32] {
    key_of(hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, key),
        message.as_bytes(),
    ))
}

impl Verifier {
    fn of_password(password: &str) -> Result<Self> {
        let password = super::saslprep::prepare(password);
        let (salt, mut salted) = (random_bytes::<SALT_BYTES>()?, [0; 32]);
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            ITERATIONS,
            &salt,
            password.as_bytes(),
            &mut salted,
        );
        Ok(Self {
            iterations: ITERATIONS.get(),
            salt: salt.to_vec(),
            stored_key: key_of(digest::digest(
                &digest::SHA256,
                &sign(&salted, "Client Key"),
            )),
            server_key: sign(&salted, "Server Key"),
        })
    }

    /// The same for each attempt, as a real one is. Nobody knows a key that hashes to its own.
    fn mock(secret: &[u8], user: &str) -> Self {
        let seed = sign(secret, user);
        Self {
            iterations: ITERATIONS.get(),
            salt: sign(&seed, "Salt")[..SALT_BYTES].to_vec(),
            stored_key: sign(&seed, "Stored Key"),
            server_key: sign(&seed, "Server Key"),
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let (cost, keys) = text.strip_prefix(PREFIX)?.split_once('$')?;
        let ((iterations, salt), (stored, server)) = (cost.split_once(':')?, keys.split_once(':')?);
        let key = |text| BASE64.decode(text).ok()?.try_into().ok();
        let salt = BASE64.decode(salt).ok();
        Some(Self {
            iterations: iterations.parse::<NonZeroU32>().ok()?.get(),
            salt: salt.filter(|salt| (1..=LONGEST_SALT).contains(&salt.len()))?,
            stored_key: key(stored)?,
            server_key: key(server)?,
        })
    }

    fn stored(&self) -> StoredVerifier {
        let parts = [&self.salt[..], &self.stored_key, &self.server_key];
        let [salt, stored, server] = parts.map(|bytes| BASE64.encode(bytes));
        StoredVerifier(format!(
            "{PREFIX}{}:{salt}${stored}:{server}",
            self.iterations
        ))
    }
}

/// What is kept of the text after `PASSWORD`, which psql's `\password` has made a verifier already.
pub(super) fn stored_form(password: &str) -> Result<StoredVerifier> {
    let is_digest = |hex: &str| hex.len() == 32 && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
    if password.strip_prefix("md5").is_some_and(is_digest) {
        return Err(Error::unsupported("an MD5 password")
            .with_hint("Give the password itself, or a SCRAM-SHA-256 verifier."));
    }
    match Verifier::parse(password) {
        Some(verifier) => Ok(verifier.stored()),
        None => Ok(Verifier::of_password(password)?.stored()),
    }
}

impl Database {
    fn roles(&self) -> std::sync::Arc<Roles> {
        self.0.graphs.live_roles().get().0
    }

    /// Until an admin has a password, anyone who can reach the server can be that admin.
    pub fn has_admin_password(&self) -> bool {
        self.roles().has_admin_password()
    }

    /// Whether a client that gives this name has to prove it against [`verifier`](Self::verifier).
    /// [`connect`](Self::connect) does not ask: that is for whoever accepts clients.
    pub fn needs_password(&self, user: &str) -> bool {
        let roles = self.roles();
        match roles.find(user) {
            Some(role) => role.verifier.is_some() || roles.has_admin_password(),
            None => roles.all().any(|role| role.verifier.is_some()),
        }
    }

    /// For a role that does not exist or has no password, one that looks real and that no password
    /// matches.
    pub fn verifier(&self, user: &str) -> Verifier {
        let (roles, mock) = (self.roles(), Verifier::mock(self.0.graphs.secret(), user));
        let stored = roles.find(user).and_then(|role| role.verifier.as_ref());
        stored
            .and_then(|stored| Verifier::parse(&stored.0))
            .unwrap_or(mock)
    }

    /// Gives the oldest admin a password, unless an admin has one. Returns whether it did.
    pub fn set_first_password(&self, password: &str) -> Result<bool> {
        self.set_password(password, |roles| {
            let first = roles.administrators().next().map(|role| role.id);
            Ok(first.filter(|_| !roles.has_admin_password()))
        })
    }

    /// Replaces a role's password, for an operator who has the data directory but has lost that.
    pub fn reset_password(&self, role: &str, password: &str) -> Result<()> {
        self.set_password(password, |roles| Ok(Some(roles.require(role)?.id)))
            .map(drop)
    }

    fn set_password(
        &self,
        password: &str,
        choose: impl Fn(&Roles) -> Result<Option<RoleId>>,
    ) -> Result<bool> {
        if password.is_empty() {
            bail!(InvalidParameterValue, "a password cannot be empty");
        }
        loop {
            let mut registry = Registry::clone(&self.0.graphs.published());
            let Some(role) = choose(&registry.roles)? else {
                return Ok(false);
            };
            let verifier = stored_form(password)?;
            registry
                .roles_mut()
                .alter(role, |role| role.verifier = Some(verifier))?;
            match self.0.graphs.publish(&registry) {
                Err(error) if error.state() == SqlState::SerializationFailure => {}
                result => return result.map(|()| true),
            }
        }
    }
}

/// A text for a log, cut short where a password may start. It need not parse, since a statement
/// with a typing mistake holds a password all the same.
pub fn mask_passwords(text: &str) -> Cow<'_, str> {
    let is_one_of =
        |word: &str, words: &[&str]| words.iter().any(|known| known.eq_ignore_ascii_case(word));
    let (mut names_role, mut defines_role, mut follows_verb) = (false, false, false);
    let mut offset = 0;
    for piece in text.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_') {
        let word = piece.trim_end_matches(|c: char| !c.is_alphanumeric() && c != '_');
        let (start, end) = (offset, offset + word.len());
        offset += piece.len();
        let precedes_string = || {
            let rest = text[end..].trim_start().trim_start_matches(['E', 'e']);
            text[end..].starts_with(char::is_whitespace) && rest.starts_with(['\'', '"', '$'])
        };
        if is_one_of(word, &["password", "identified"])
            && !text[..start].ends_with('.')
            && (names_role || precedes_string())
        {
            return format!("{} {MASK}", &text[..end]).into();
        }
        let is_role = is_one_of(word, &["role", "user", "group"]);
        names_role |= is_role && !text[..start].ends_with(':');
        defines_role |= is_role && follows_verb;
        let separator = &piece[word.len()..];
        if defines_role && matches!(separator, "'" | "$") {
            return format!("{}{MASK}", &text[..end]).into();
        }
        follows_verb = separator.trim().is_empty()
            && (is_one_of(word, &["create", "alter"]) || follows_verb && word.is_empty());
    }
    text.into()
}
