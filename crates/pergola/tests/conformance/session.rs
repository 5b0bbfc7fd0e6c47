//! A named connection of a file, and the backslash commands that the runner answers itself.

use std::future::poll_fn;
use std::io;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use sqllogictest::{DB, DBOutput, DefaultColumnType};
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::error::{DbError, ErrorPosition};
use tokio_postgres::{AsyncMessage, Client, Config, NoTls, SimpleQueryMessage};

use crate::server::{Address, Server};

type Output = DBOutput<DefaultColumnType>;

/// Turns a statement that hangs into a failure.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Session {
    server: Arc<Server>,
    link: Option<Link>,
    checkpoints: bool,
    /// Checkpoints have a connection of their own, so that they also happen during a transaction.
    checkpointer: Option<Link>,
}

impl Session {
    pub fn open(server: Arc<Server>, checkpoints: bool) -> io::Result<Self> {
        Ok(Self {
            link: Some(Link::connect(server.address())?),
            server,
            checkpoints,
            checkpointer: None,
        })
    }

    fn command(&mut self, text: &str) -> io::Result<Output> {
        let (line, body) = text.split_once('\n').unwrap_or((text, ""));
        let link = Link::current(&mut self.link, &self.server)?;
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["restart"] => self.server.restart()?,
            ["disconnect"] => self.link = None,
            ["file", name] => {
                let path = self.server.files().join(name);
                std::fs::create_dir_all(path.parent().unwrap())?;
                std::fs::write(path, format!("{body}\n"))?;
            }
            ["notices"] => return Ok(rows(link.notices.try_iter().map(|n| vec![n]).collect())),
            ["columns"] => return Ok(rows(link.describe(body)?)),
            _ => panic!("unknown command \\{line}"),
        }
        Ok(DBOutput::StatementComplete(0))
    }
}

impl DB for Session {
    type Error = io::Error;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, text: &str) -> io::Result<Output> {
        if let Some(command) = text.strip_prefix('\\') {
            return self.command(command);
        }
        let output = Link::current(&mut self.link, &self.server)?.query(text);
        if self.checkpoints {
            // A panic, because the record may be one that expects an error.
            Link::current(&mut self.checkpointer, &self.server)
                .and_then(|link| link.query("CHECKPOINT"))
                .unwrap_or_else(|e| panic!("CHECKPOINT after {text}: {e}\n{}", self.server.log()));
        }
        output
    }
}

/// A blocking client. Dropping it closes the socket.
struct Link {
    client: Client,
    runtime: Runtime,
    address: Address,
    notices: mpsc::Receiver<String>,
}

impl Link {
    /// Connects again after `\disconnect` or `\restart`.
    fn current<'a>(link: &'a mut Option<Self>, server: &Server) -> io::Result<&'a Self> {
        let address = server.address();
        let live = link.take().filter(|link| link.address == address);
        Ok(link.insert(live.map_or_else(|| Self::connect(address), Ok)?))
    }

    fn connect(address: Address) -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let mut config = Config::new();
        config
            .host("127.0.0.1")
            .port(address.port)
            .user("pergola")
            .dbname("pergola");
        let (client, mut connection) = wait(&runtime, config.connect(NoTls), "")?;
        let (sender, notices) = mpsc::channel();
        runtime.spawn(async move {
            while let Some(Ok(message)) = poll_fn(|cx| connection.poll_message(cx)).await {
                if let AsyncMessage::Notice(notice) = message {
                    let _ = sender.send(format!("{}: {}", notice.severity(), notice.message()));
                }
            }
        });
        Ok(Self {
            client,
            runtime,
            address,
            notices,
        })
    }

    /// Sends one Query message, and gives the result of its last statement.
    fn query(&self, text: &str) -> io::Result<Output> {
        self.notices.try_iter().for_each(drop);
        let (mut output, mut result) = (DBOutput::StatementComplete(0), None);
        for message in wait(&self.runtime, self.client.simple_query(text), text)? {
            match message {
                SimpleQueryMessage::RowDescription(_) => result = Some(Vec::new()),
                SimpleQueryMessage::Row(row) => {
                    let cells = (0..row.len()).map(|column| cell(row.get(column)));
                    result.get_or_insert_default().push(cells.collect());
                }
                SimpleQueryMessage::CommandComplete(count) => {
                    output = result
                        .take()
                        .map_or(DBOutput::StatementComplete(count), rows);
                }
                _ => {}
            }
        }
        Ok(output)
    }

    /// The type of each parameter, then the name and type of each column.
    fn describe(&self, text: &str) -> io::Result<Vec<Vec<String>>> {
        let statement = wait(&self.runtime, self.client.prepare(text), text)?;
        let parameters = statement.params().iter().zip(1..);
        let parameters = parameters.map(|(ty, n)| vec![format!("${n}"), ty.name().into()]);
        let columns = statement.columns().iter();
        let columns = columns.map(|c| vec![c.name().into(), c.type_().name().into()]);
        Ok(parameters.chain(columns).collect())
    }
}

fn wait<T>(
    runtime: &Runtime,
    reply: impl Future<Output = Result<T, tokio_postgres::Error>>,
    text: &str,
) -> io::Result<T> {
    let reply = runtime.block_on(async { tokio::time::timeout(PATIENCE, reply).await })?;
    reply.map_err(|error| match error.as_db_error() {
        Some(error) => io::Error::other(describe_error(error, text)),
        None => io::Error::other(error),
    })
}

/// `SQLSTATE: message HINT: hint AT: text from the position on`, on one line for a regex to match.
fn describe_error(error: &DbError, text: &str) -> String {
    let mut line = format!("{}: {}", error.code().code(), error.message());
    if let Some(hint) = error.hint() {
        line += &format!(" HINT: {hint}");
    }
    if let Some(ErrorPosition::Original(position)) = error.position() {
        line += " AT: ";
        line.extend(text.chars().skip(*position as usize - 1).take(30));
    }
    line.replace('\n', " ")
}

fn rows(rows: Vec<Vec<String>>) -> Output {
    let types = vec![DefaultColumnType::Any; rows.first().map_or(0, Vec::len)];
    DBOutput::Rows { types, rows }
}

fn cell(value: Option<&str>) -> String {
    match value {
        None => "NULL".into(),
        Some("") => "(empty)".into(),
        Some(text) => text.replace('\n', "\\n"),
    }
}
