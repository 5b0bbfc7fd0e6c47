//! A client's socket before it has a session.

use std::io;

use rustls::ServerConnection;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::tls::{APPLICATION_PROTOCOL, Identity};

/// It reads no more than it is asked for, so nothing that was sent in the clear can be taken for
/// part of an encrypted stream, and what follows the login is left for the session.
pub enum Stream {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
    /// A handshake has it, or has failed.
    Taken,
}

impl Stream {
    pub fn is_encrypted(&self) -> bool {
        matches!(self, Self::Tls(_))
    }

    /// Waits for the first byte, and tells whether it begins a TLS handshake. As the top byte of a
    /// start-up packet's length it would be far too large.
    pub async fn starts_with_handshake(&self) -> io::Result<bool> {
        const HANDSHAKE_RECORD: u8 = 0x16;
        let mut first = [0];
        if let Self::Plain(socket) = self {
            socket.peek(&mut first).await?;
        }
        Ok(first == [HANDSHAKE_RECORD])
    }

    /// Whether the client has sent more without waiting for an answer. That byte is lost.
    pub fn has_run_ahead(&self) -> bool {
        matches!(self, Self::Plain(socket) if socket.try_read(&mut [0]).is_ok_and(|read| read > 0))
    }

    pub async fn encrypt(&mut self, identity: &Identity) -> io::Result<()> {
        let Self::Plain(socket) = std::mem::replace(self, Self::Taken) else {
            return Err(io::ErrorKind::NotConnected.into());
        };
        let acceptor = TlsAcceptor::from(identity.config.clone());
        *self = Self::Tls(Box::new(acceptor.accept(socket).await?));
        Ok(())
    }

    pub fn has_named_protocol(&self) -> bool {
        matches!(self, Self::Tls(tls) if tls.get_ref().1.alpn_protocol() == Some(APPLICATION_PROTOCOL))
    }

    pub async fn read_exact(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.read_exact(buffer).await.map(drop),
            Self::Tls(tls) => tls.read_exact(buffer).await.map(drop),
            Self::Taken => Err(io::ErrorKind::NotConnected.into()),
        }
    }

    pub async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.write_all(bytes).await,
            Self::Tls(tls) => {
                tls.write_all(bytes).await?;
                tls.flush().await
            }
            Self::Taken => Err(io::ErrorKind::NotConnected.into()),
        }
    }

    /// Says that nothing more will come, and waits for the client to leave. To close with input
    /// unread would reset the connection, and the client might lose the last message.
    pub async fn finish(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.shutdown().await?,
            Self::Tls(tls) => tls.shutdown().await?,
            Self::Taken => {}
        }
        loop {
            self.read_exact(&mut [0; 256]).await?;
        }
    }

    pub fn into_blocking(self) -> io::Result<(std::net::TcpStream, Option<Box<ServerConnection>>)> {
        let (socket, tls) = match self {
            Self::Plain(socket) => (socket, None),
            Self::Tls(tls) => {
                let (socket, tls) = tls.into_inner();
                (socket, Some(Box::new(tls)))
            }
            Self::Taken => return Err(io::ErrorKind::NotConnected.into()),
        };
        let socket = socket.into_std()?;
        socket.set_nonblocking(false)?;
        Ok((socket, tls))
    }
}
