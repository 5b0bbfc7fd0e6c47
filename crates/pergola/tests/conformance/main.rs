//! Runs `conformance/**/*.slt` against the real binary. `conformance/README.md` has the format.

mod driver;
mod server;
mod session;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use sqllogictest::harness::{Arguments, Failed, Trial, glob, run};
use sqllogictest::{
    DefaultColumnType, ExpectedError, QueryExpect, Record, Runner, StatementExpect, parse_file,
};

use server::Server;
use session::Session;

type Records = Vec<Record<DefaultColumnType>>;

/// A way to run the server under which every answer has to stay the same.
#[derive(Clone, Copy)]
struct Variant {
    name: &'static str,
    flags: &'static [&'static str],
    checkpoints: bool,
}

const VARIANTS: [Variant; 3] = [
    Variant {
        name: "plain",
        flags: &[],
        checkpoints: false,
    },
    Variant {
        name: "tiny",
        flags: &["--segment-rows", "4", "--batch-rows", "2"],
        checkpoints: false,
    },
    Variant {
        name: "checkpointed",
        flags: &["--segment-rows", "4"],
        checkpoints: true,
    },
];

fn main() -> ExitCode {
    // Cargo runs a test in its crate's directory.
    let root = Path::new("../../conformance")
        .canonicalize()
        .expect("the conformance directory");
    let files = glob(&format!("{}/**/*.slt", root.display())).expect("a valid pattern");
    let mut trials = Vec::new();
    for file in files {
        let file = file.expect("a readable directory");
        let name = file.strip_prefix(&root).unwrap().display().to_string();
        let has_data = parse_file(&file).is_ok_and(|records| stores_data(&records));
        for variant in VARIANTS.into_iter().filter(|v| has_data || !v.checkpoints) {
            let (file, root) = (file.clone(), root.clone());
            let name = format!("{name}:{}", variant.name);
            trials.push(Trial::test(name, move || run_file(&file, root, variant)));
        }
    }
    assert!(!trials.is_empty(), "no files in {}", root.display());
    trials.push(Trial::test("tokio-postgres", || Ok(driver::check(root)?)));
    run(&Arguments::from_args(), trials).exit_code()
}

/// Without a table there is nothing for a checkpoint to change.
fn stores_data(records: &Records) -> bool {
    records.iter().any(|record| match record {
        Record::Statement { sql, .. } => {
            let sql = sql.to_uppercase();
            ["TABLE", "GRAPH", "SEQUENCE", "IMPORT"]
                .iter()
                .any(|word| sql.contains(word))
        }
        _ => false,
    })
}

fn run_file(file: &Path, root: PathBuf, variant: Variant) -> Result<(), Failed> {
    let records: Records = parse_file(file)?;
    let server = Arc::new(Server::start(root, variant.flags)?);
    let mut runner = Runner::new(|| {
        let session = Session::open(Arc::clone(&server), variant.checkpoints);
        async move { session }
    });
    runner.add_label(variant.name);

    let mut failures = Vec::new();
    for mut record in records {
        prepare(&mut record, &server)?;
        let is_query = matches!(record, Record::Query { .. });
        if let Err(failure) = runner.run(record) {
            failures.push(failure.to_string());
            // What follows a failed statement would only fail because of it.
            if !is_query || !server.is_running() {
                break;
            }
        }
    }
    let log = server.log();
    if log.contains("panicked") {
        failures.push(format!("the server panicked:\n{log}"));
    } else if !server.is_running() {
        failures.push(format!("the server exited:\n{log}"));
    }
    if failures.is_empty() {
        Ok(())
    } else {
        Err(failures.join("\n").into())
    }
}

/// Fills in the paths, and refuses a record that would accept any error at all.
fn prepare(record: &mut Record<DefaultColumnType>, server: &Server) -> Result<(), Failed> {
    match record {
        Record::Statement {
            loc,
            expected: StatementExpect::Error(ExpectedError::Empty),
            ..
        }
        | Record::Query {
            loc,
            expected: QueryExpect::Error(ExpectedError::Empty),
            ..
        } => {
            return Err(format!("{loc}: name the SQLSTATE after \"error\"").into());
        }
        Record::Statement { sql: text, .. }
        | Record::Query { sql: text, .. }
        | Record::System { command: text, .. } => *text = server.with_paths(text),
        _ => {}
    }
    Ok(())
}
