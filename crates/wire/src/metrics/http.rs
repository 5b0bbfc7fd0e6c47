//! As much HTTP as a scrape needs: one request for one page, and the connection closes.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use crate::admission::Lobby;
use crate::server::{Shared, accept};

const MOST_CLIENTS: usize = 16;
const REQUEST_BYTES: u64 = 16 << 10;
const REQUEST_TIME: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, server: Arc<Shared>) {
    let mut lobby = Lobby::new(MOST_CLIENTS);
    loop {
        let ((socket, peer), server) = (accept(&listener).await, server.clone());
        let scrape = async move {
            if let Ok(Err(cause)) = timeout(REQUEST_TIME, answer(socket, &server)).await {
                tracing::debug!(%peer, %cause, "a request for metrics failed");
            }
        };
        lobby.enter(peer.ip(), scrape).await;
    }
}

async fn answer(mut socket: TcpStream, server: &Shared) -> io::Result<()> {
    let request = request_line(&mut socket).await?;
    let mut words = request.split([' ', '?']);
    let (method, path) = (words.next(), words.next());
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics")) => {
            ("200 OK", super::render(server).map_err(io::Error::other)?)
        }
        (Some("GET" | "HEAD"), _) => ("404 Not Found", "See /metrics.\n".into()),
        _ => ("405 Method Not Allowed", String::new()),
    };
    let mut response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    if method != Some("HEAD") {
        response += &body;
    }
    socket.write_all(response.as_bytes()).await
}

/// Reads the headers too: closing a socket with unread input would reset the connection.
async fn request_line(socket: &mut TcpStream) -> io::Result<String> {
    let mut lines = BufReader::new(socket.take(REQUEST_BYTES)).lines();
    let first = lines.next_line().await?.unwrap_or_default();
    while let Some(header) = lines.next_line().await? {
        if header.is_empty() {
            return Ok(first);
        }
    }
    Err(io::ErrorKind::UnexpectedEof.into())
}
