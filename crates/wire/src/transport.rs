//! A session's bytes: its blocking socket, through TLS if the client asked for it.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};

use rustls::{ServerConnection, Stream};

pub struct Transport<'a> {
    socket: &'a TcpStream,
    tls: Option<Box<ServerConnection>>,
}

impl<'a> Transport<'a> {
    pub fn new(socket: &'a TcpStream, tls: Option<Box<ServerConnection>>) -> Self {
        Self { socket, tls }
    }

    pub fn is_encrypted(&self) -> bool {
        self.tls.is_some()
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(tls) = &mut self.tls else {
            return self.socket.write_all(bytes);
        };
        let mut stream = Stream::new(&mut **tls, &mut self.socket);
        stream.write_all(bytes)?;
        stream.flush()
    }

    /// Tells the client that nothing more will come.
    pub fn finish(&mut self) -> io::Result<()> {
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
            tls.write_tls(&mut self.socket)?;
        }
        self.socket.shutdown(Shutdown::Write)
    }

    /// Drops what the client sends, until the socket is shut down at either end.
    pub fn discard_input(&mut self) -> io::Result<()> {
        io::copy(&mut self.socket, &mut io::sink()).map(drop)
    }
}

impl Read for Transport<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.tls {
            Some(tls) => Stream::new(&mut **tls, &mut self.socket).read(buffer),
            None => self.socket.read(buffer),
        }
    }
}
