//! Holds the source to the order of folders that docs/architecture.md gives.

use std::path::Path;

use crate::support::*;

fn source_under(folder: &Path) -> String {
    let read = |entry: std::io::Result<std::fs::DirEntry>| match entry.unwrap().path() {
        inner if inner.is_dir() => source_under(&inner),
        file if file.extension().is_some_and(|extension| extension == "rs") => {
            std::fs::read_to_string(file).unwrap()
        }
        _ => String::new(),
    };
    std::fs::read_dir(folder).unwrap().map(read).collect()
}

#[test]
fn imports_run_one_way() {
    let orders = [
        ("src", "crate", "numerics market models pricing estimation library tables store service http cli"),
        ("src/service", "crate::service", "replies requests stored resolve cases jobs"),
    ];
    for (root, module, order) in orders {
        let folders: Vec<&str> = order.split(' ').collect();
        for (at, folder) in folders.iter().enumerate() {
            let source = source_under(&path(root).join(folder));
            assert!(source.contains("fn "), "{folder}");
            for later in &folders[at + 1..] {
                assert!(!source.contains(&format!("{module}::{later}::")), "{folder} imports {later}");
            }
        }
    }
}
