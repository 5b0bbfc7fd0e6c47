//! No path leaves the file roots or enters the data directory.

use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;

use super::*;

fn populated() -> (Folder, TempDir) {
    let (folder, outside) = (Folder::with("a.csv", "1"), TempDir::new().unwrap());
    let root = folder.path.path();
    for name in ["sub", "data"] {
        fs::create_dir(root.join(name)).unwrap();
        fs::write(root.join(name).join("b.csv"), "2").unwrap();
    }
    fs::write(outside.path().join("secret.csv"), "3").unwrap();
    symlink(outside.path(), root.join("out")).unwrap();
    symlink(outside.path().join("secret.csv"), root.join("link.txt")).unwrap();
    symlink(outside.path().join("new.csv"), root.join("dangling")).unwrap();
    symlink(root.join("data"), root.join("alias")).unwrap();
    symlink(root.join("a.csv"), root.join("inside.txt")).unwrap();
    (folder, outside)
}

#[test]
fn paths_that_lead_out_are_refused_whether_or_not_they_exist() {
    let (folder, outside) = populated();
    let absolute = outside.path().join("secret.csv").display().to_string();
    let paths = [
        "../x.csv",
        "sub/../../x",
        "no/../../x",
        &absolute,
        "out/secret.csv",
        "out/none.csv",
        "link.txt",
        "dangling",
        "data/b.csv",
        "alias/new.csv",
    ];
    for path in paths {
        assert_eq!(
            folder.roots.create(path).unwrap_err().state().code(),
            "42501",
            "{path}"
        );
    }
    for path in paths
        .into_iter()
        .chain(["out/*.csv", "*.txt", "../*", "data/*", "s*/../../*"])
    {
        assert_eq!(
            folder
                .roots
                .find(&[path.to_owned()])
                .unwrap_err()
                .state()
                .code(),
            "42501",
            "{path}"
        );
    }
}

#[test]
fn globs_find_files_in_order() {
    let (folder, _outside) = populated();
    let find = |pattern: &str| {
        let files = folder
            .roots
            .find(&[pattern.to_owned()])
            .map_err(|error| error.state().code())?;
        Ok(files
            .iter()
            .map(|file| file.name())
            .collect::<Vec<_>>()
            .join(" "))
    };
    assert_eq!(find("**/*.csv").as_deref(), Ok("a.csv sub/b.csv"));
    assert_eq!(find("s?b/../a.*").as_deref(), Ok("sub/../a.csv"));
    assert_eq!(find("inside.txt").as_deref(), Ok("inside.txt"));
    assert_eq!(
        [find("*.json"), find("none.csv"), find("sub")],
        [Err("58P01"), Err("58P01"), Err("42809")]
    );
}

#[test]
fn a_file_is_replaced_only_when_it_is_kept() {
    let folder = Folder::with("a.csv", "old");
    let contents = || fs::read_to_string(folder.path.path().join("a.csv")).unwrap();
    folder
        .roots
        .create("a.csv")
        .unwrap()
        .file()
        .write_all(b"lost")
        .unwrap();
    assert_eq!(
        (
            contents().as_str(),
            fs::read_dir(&folder.path).unwrap().count()
        ),
        ("old", 1)
    );
    let file = folder.roots.create("a.csv").unwrap();
    file.file().write_all(b"new").unwrap();
    file.keep().unwrap();
    assert_eq!(contents(), "new");
}
