//! How a server is set up, and which set-ups are safe.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use pergola_types::{Result, error};

use crate::Tls;

pub struct Options {
    pub address: SocketAddr,
    pub tls: Option<Tls>,
    /// Lets clients on other machines do without TLS.
    pub allows_plaintext: bool,
    pub metrics_address: Option<SocketAddr>,
    /// Statements that take this long are logged.
    pub slow_time: Option<Duration>,
    pub limits: Limits,
    /// The first call on a session's thread, with the number of sessions that are open.
    pub on_session_thread: fn(usize),
}

#[derive(Debug, Clone)]
pub struct Limits {
    pub connections: usize,
    /// Clients that have connected and not yet logged in. They do not count as `connections`.
    pub pending_logins: usize,
    /// Of one message from a client: a statement, its parameters, or a piece of a COPY.
    pub message_bytes: usize,
    /// From connecting to being admitted.
    pub startup_time: Duration,
}

impl Options {
    /// Refuses to be reachable from other machines without a password, or without TLS.
    pub fn check_exposure(&self, has_password: bool) -> Result<()> {
        let mut addresses = [self.address].into_iter().chain(self.metrics_address);
        if !has_password && let Some(address) = addresses.find(|at| !is_loopback(at.ip())) {
            let hint = "Set the admin's password with PERGOLA_PASSWORD or --password-file, or \
                        listen on 127.0.0.1 or [::1].";
            return Err(error!(
                InvalidAuthorization,
                "refusing to listen on {address}: with no password set, only loopback is safe"
            )
            .with_hint(hint));
        }
        if self.tls.is_none() && self.requires_tls_of(self.address.ip()) {
            let hint = "Give a certificate with --tls-cert and --tls-key, or waive TLS with \
                        --allow-plaintext.";
            return Err(error!(
                InvalidAuthorization,
                "refusing to listen on {}: off loopback, TLS is required", self.address
            )
            .with_hint(hint));
        }
        Ok(())
    }

    pub(crate) fn requires_tls_of(&self, host: IpAddr) -> bool {
        !self.allows_plaintext && !is_loopback(host)
    }
}

pub fn is_loopback(host: IpAddr) -> bool {
    host.to_canonical().is_loopback()
}
