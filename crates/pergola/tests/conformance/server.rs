//! One server process with its own data directory and file root.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;

use tempfile::TempDir;

pub struct Server {
    // Before the directory, so that the process ends first.
    process: Mutex<Option<Process>>,
    directory: TempDir,
    conformance: PathBuf,
    flags: &'static [&'static str],
}

struct Process {
    child: Child,
    address: Address,
}

/// Differs after a restart, even if the port is the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Address {
    pub port: u16,
    process_id: u32,
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Server {
    pub fn start(conformance: PathBuf, flags: &'static [&'static str]) -> io::Result<Self> {
        let server = Self {
            process: Mutex::new(None),
            directory: TempDir::new()?,
            conformance,
            flags,
        };
        fs::create_dir(server.files())?;
        server.restart()?;
        Ok(server)
    }

    /// Sends SIGKILL, and starts again on the same data.
    pub fn restart(&self) -> io::Result<()> {
        let mut process = self.process.lock().unwrap();
        *process = None;
        let binary = std::env::var_os("PERGOLA_BIN");
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.log_path())?;
        let child = Command::new(binary.unwrap_or_else(|| env!("CARGO_BIN_EXE_pergola").into()))
            .args(["serve", "--listen", "127.0.0.1:0", "--data"])
            .arg(self.directory.path().join("data"))
            .args(["--file-root".into(), self.files()])
            .args(["--file-root".into(), self.conformance.clone()])
            .args(self.flags)
            .stdout(Stdio::piped())
            .stderr(log)
            .spawn()?;
        let process_id = child.id();
        let address = Address {
            port: 0,
            process_id,
        };
        let started = process.insert(Process { child, address });
        started.address.port = announced_port(&mut started.child).ok_or_else(|| {
            io::Error::other(format!("the server did not start:\n{}", self.log()))
        })?;
        Ok(())
    }

    pub fn address(&self) -> Address {
        let process = self.process.lock().unwrap();
        process.as_ref().expect("a started server").address
    }

    pub fn is_running(&self) -> bool {
        let mut process = self.process.lock().unwrap();
        process
            .as_mut()
            .is_some_and(|p| matches!(p.child.try_wait(), Ok(None)))
    }

    /// The first file root, where relative paths start.
    pub fn files(&self) -> PathBuf {
        self.directory.path().join("files")
    }

    pub fn with_paths(&self, text: &str) -> String {
        text.replace("${TMP}", &self.files().to_string_lossy())
            .replace("${CONFORMANCE}", &self.conformance.to_string_lossy())
    }

    fn log_path(&self) -> PathBuf {
        self.directory.path().join("log")
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.log_path()).unwrap_or_default()
    }
}

/// Reads the port from the psql command that the server prints once it listens.
fn announced_port(child: &mut Child) -> Option<u16> {
    let lines = BufReader::new(child.stdout.as_mut()?).lines();
    lines.map_while(Result::ok).find_map(|line| {
        let mut words = line.split_whitespace().skip_while(|word| *word != "-p");
        words.nth(1)?.parse().ok()
    })
}
