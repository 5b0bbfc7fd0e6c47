//! The admin's first password. No flag takes it, since other users can read a command line.

use std::env::{self, VarError};
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use pergola_types::{Result, bail, error};

const VARIABLE: &str = "PERGOLA_PASSWORD";
const LONGEST: usize = 4096;

pub fn read(file: Option<&Path>) -> Result<Option<String>> {
    let (password, source) = match (env::var(VARIABLE), file) {
        (Err(VarError::NotPresent), None) => return Ok(None),
        (Err(VarError::NotPresent), Some(file)) => (first_line(file)?, file.display().to_string()),
        (Ok(password), None) => (password, VARIABLE.to_owned()),
        (Err(_), None) => bail!(InvalidParameterValue, "{VARIABLE} is not UTF-8"),
        (_, Some(_)) => bail!(
            InvalidParameterValue,
            "give either {VARIABLE} or --password-file, not both"
        ),
    };
    // To take it for no password would let a slip in a script leave the server open.
    if password.is_empty() || password.len() > LONGEST {
        bail!(
            InvalidParameterValue,
            "the password in {source} is empty, or longer than {LONGEST} bytes"
        );
    }
    Ok(Some(password))
}

fn first_line(path: &Path) -> Result<String> {
    let line = File::open(path).and_then(|file| {
        let start = BufReader::new(file.take(2 * LONGEST as u64));
        start.lines().next().transpose()
    });
    line.map(Option::unwrap_or_default).map_err(|cause| {
        let path = path.display();
        error!(IoError, "cannot read the password file {path}: {cause}")
    })
}
