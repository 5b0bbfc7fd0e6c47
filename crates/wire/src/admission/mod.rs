//! From a new socket to a client whose name can be believed: TLS, the start-up packet, the password.

mod lobby;
mod scram;
mod startup;
mod stream;
mod tls;

use std::io;
use std::net::{IpAddr, TcpStream};
use std::time::Duration;

use pergola_engine::Database;
use pergola_types::{Error, Result, SqlState, bail, error};
use pgwire::messages::startup::Authentication;
use ring::digest::Digest;
use rustls::ServerConnection;
use tokio::time::timeout;

pub use self::lobby::Lobby;
use self::scram::Exchange;
pub use self::startup::Login;
use self::startup::Packet;
use self::stream::Stream;
pub use self::tls::Tls;
use crate::Options;
use crate::link::CancelKey;
use crate::options::is_loopback;
use crate::reply::{Reply, Severity};

/// Of any message before the login, with its length. It is PostgreSQL's limit on the first.
const MESSAGE_BYTES: std::ops::RangeInclusive<usize> = 4..=10_000;
const GOODBYE_TIME: Duration = Duration::from_secs(1);

pub enum Arrival {
    Login(Login),
    Cancel(CancelKey),
    /// Health checks connect and leave, and so does psql in order to ask for a password.
    Gone,
}

pub struct Visitor {
    stream: Stream,
    host: IpAddr,
    /// Of the certificate that this client was shown.
    binding: Option<Digest>,
    reply: Reply,
}

impl Visitor {
    pub fn new(socket: tokio::net::TcpStream, host: IpAddr) -> Self {
        Self {
            stream: Stream::Plain(socket),
            host,
            binding: None,
            reply: Reply::default(),
        }
    }

    pub async fn admit(&mut self, options: &Options, database: &Database) -> Result<Arrival> {
        let admitted = async {
            let mut arrival = self.greet(options.tls.as_ref()).await?;
            if let Arrival::Login(login) = &mut arrival {
                if let Some(negotiation) = login.negotiation.take() {
                    self.reply.message(negotiation)?;
                }
                self.authenticate(&login.user, options, database).await?;
            }
            Ok::<_, Error>(arrival)
        };
        match admitted.await {
            Err(error) if error.state() == SqlState::ConnectionFailure => Ok(Arrival::Gone),
            admitted => admitted,
        }
    }

    pub async fn refuse(mut self, reason: &Error) {
        self.reply.error(Severity::Fatal, reason, "");
        let goodbye = async {
            self.stream.send(&self.reply.bytes).await?;
            self.stream.finish().await
        };
        let _ = timeout(GOODBYE_TIME, goodbye).await;
    }

    /// Also gives what is still to be sent, which goes out with the session's first reply.
    pub fn into_blocking(self) -> io::Result<(TcpStream, Option<Box<ServerConnection>>, Reply)> {
        let (socket, tls) = self.stream.into_blocking()?;
        Ok((socket, tls, self.reply))
    }

    async fn greet(&mut self, tls: Option<&Tls>) -> Result<Arrival> {
        // `sslnegotiation=direct` starts the handshake without asking.
        if let Some(tls) = tls
            && self.stream.starts_with_handshake().await.map_err(lost)?
        {
            self.encrypt(tls).await?;
            if !self.stream.has_named_protocol() {
                bail!(
                    ProtocolViolation,
                    "a direct TLS connection must ask for the protocol \"postgresql\" through ALPN"
                );
            }
        }
        // A client may ask for GSS encryption, then for TLS, and then go on without either.
        for _ in 0..3 {
            let packet = self.read_sized().await?.ok_or_else(startup::malformed)?;
            match (Packet::parse(&packet)?, tls) {
                (Packet::Login(login), _) => return Ok(Arrival::Login(login)),
                // It needs no TLS: libpq before version 17 sends it in the clear whatever the mode.
                (Packet::Cancel(key), _) => return Ok(Arrival::Cancel(key)),
                _ if self.stream.is_encrypted() => break,
                (Packet::TlsRequest, Some(tls)) => {
                    if self.stream.has_run_ahead() {
                        bail!(
                            ProtocolViolation,
                            "received unencrypted data after the request for TLS"
                        );
                    }
                    self.stream.send(b"S").await.map_err(lost)?;
                    self.encrypt(tls).await?;
                }
                _ => self.stream.send(b"N").await.map_err(lost)?,
            }
        }
        Err(startup::malformed())
    }

    async fn encrypt(&mut self, tls: &Tls) -> Result<()> {
        let identity = tls.identity();
        self.binding = identity.binding;
        let encrypted = self.stream.encrypt(&identity).await;
        encrypted.map_err(|cause| error!(ProtocolViolation, "the TLS handshake failed: {cause}"))
    }

    /// The graph is not looked at before this succeeds, so a stranger learns no graph's name.
    async fn authenticate(
        &mut self,
        user: &str,
        options: &Options,
        database: &Database,
    ) -> Result<()> {
        if !self.stream.is_encrypted() && options.requires_tls_of(self.host) {
            let hint = "Connect with sslmode=verify-full, or at least sslmode=require.";
            let error = error!(
                InvalidAuthorization,
                "this server requires TLS off loopback"
            );
            return Err(error.with_hint(hint));
        }
        // An exposed server trusts nobody, even once its admins have removed their passwords.
        if is_loopback(options.address.ip()) && !database.needs_password(user) {
            return Ok(());
        }
        self.check_password(user, database).await
    }

    /// An unknown role has a stand-in verifier, and so takes every step that a known one does.
    async fn check_password(&mut self, user: &str, database: &Database) -> Result<()> {
        let certificate = self.binding;
        let binding = certificate.as_ref().map(Digest::as_ref);
        let response = self
            .ask(Authentication::SASL(scram::mechanisms(binding)))
            .await?;
        let (mechanism, first) = scram::initial_response(&response)?;
        let first = match first {
            Some(first) => first.to_vec(),
            None => self.ask(Authentication::SASLContinue("".into())).await?,
        };
        let exchange = Exchange::start(mechanism, &first, binding, &database.verifier(user))?;
        let challenge = exchange.challenge.clone().into();
        let last = self.ask(Authentication::SASLContinue(challenge)).await?;
        // The verifier is looked up again, so that a password that has just been changed fails.
        match exchange.finish(&last, &database.verifier(user))? {
            Some(proof) => self.reply.message(Authentication::SASLFinal(proof.into())),
            None => bail!(
                InvalidPassword,
                "password authentication failed for user \"{user}\""
            ),
        }
    }

    async fn ask(&mut self, request: Authentication) -> Result<Vec<u8>> {
        self.reply.message(request)?;
        let unsent = std::mem::take(&mut self.reply.bytes);
        self.stream.send(&unsent).await.map_err(lost)?;
        let mut kind = [0];
        self.stream.read_exact(&mut kind).await.map_err(lost)?;
        match &kind {
            b"p" => self.read_sized().await?.ok_or_else(scram::malformed),
            b"X" => Err(lost(io::ErrorKind::UnexpectedEof.into())),
            _ => bail!(ProtocolViolation, "expected a SASL response"),
        }
    }

    /// Reads a length and that many bytes. `None` if the length is out of bounds.
    async fn read_sized(&mut self) -> Result<Option<Vec<u8>>> {
        let mut length = [0; 4];
        self.stream.read_exact(&mut length).await.map_err(lost)?;
        let total = u32::from_be_bytes(length) as usize;
        if !MESSAGE_BYTES.contains(&total) {
            return Ok(None);
        }
        let mut body = vec![0; total - length.len()];
        self.stream.read_exact(&mut body).await.map_err(lost)?;
        Ok(Some(body))
    }
}

fn lost(cause: io::Error) -> Error {
    error!(ConnectionFailure, "connection to client lost: {cause}")
}
