//! `pergola check`.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{Args, ValueHint};
use pergola_engine::{Database, Verified};
use pergola_types::Result;

#[derive(Debug, Args)]
pub struct Check {
    /// A backup, or the directory of a server that is stopped
    #[arg(long, env = "PERGOLA_DATA", value_name = "DIR")]
    #[arg(default_value = "pergola-data", value_hint = ValueHint::DirPath)]
    data: PathBuf,
}

pub fn run(arguments: &Check) -> Result<()> {
    let mut first_fault = None;
    for (name, verified) in Database::check(&arguments.data)? {
        // The exit status gives the verdict even if nobody reads this.
        let _ = io::stdout().write_all(report(&name, &verified).as_bytes());
        first_fault = first_fault.or(verified.damage.into_iter().next());
    }
    let data = arguments.data.display();
    if let Some(fault) = first_fault {
        return Err(fault.within(format_args!("{data} did not pass the check")));
    }
    let _ = writeln!(io::stdout(), "{data} is sound.");
    Ok(())
}

fn report(graph: &str, verified: &Verified) -> String {
    let Verified {
        files,
        bytes,
        nodes,
        rels,
        damage,
    } = verified;
    if damage.is_empty() {
        return format!(
            "graph {graph}: {nodes} nodes, {rels} rels, {files} files, {bytes} bytes\n"
        );
    }
    let lines = damage
        .iter()
        .map(|fault| format!("graph {graph}: {fault}\n"));
    lines.collect()
}
