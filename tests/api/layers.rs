//! Holds the source to the order of layers that docs/architecture.md gives. An order leaves no room for a circle.

use crate::support::*;

const CRATE: &str = "error notice numerics market models pricing estimation marks sets valuation risk library \
    fault memory limits tables store schema service jobs http cli probes";
const SERVICE: &str = "replies requests stored resolve cases";

/// Every path in a file that begins with `crate` or `super`, from the crate's root, with groups spread out.
fn paths_in(file: &str, source: &str) -> Vec<Vec<String>> {
    fn spread(
        stem: Vec<String>,
        tokens: &mut std::iter::Peekable<std::slice::Iter<&str>>,
        all: &mut Vec<Vec<String>>,
    ) {
        let mut path = stem;
        while let Some(&token) = tokens.next() {
            match token {
                "crate" => path.clear(),
                "super" => drop(path.pop()),
                "{" => {
                    while tokens.next_if(|next| **next == "}").is_none() && tokens.peek().is_some() {
                        spread(path.clone(), tokens, all);
                        while tokens.next_if(|next| !["}", ","].contains(next)).is_some() {}
                        tokens.next_if(|next| **next == ",");
                    }
                    return;
                }
                name => path.push(name.into()),
            }
            if tokens.next_if(|next| **next == "::").is_none() {
                break;
            }
        }
        all.push(path);
    }
    let module: Vec<String> = file
        .trim_end_matches(".rs")
        .split('/')
        .skip(1)
        .filter(|part| *part != "mod")
        .map(String::from)
        .collect();
    let code: Vec<&str> = source.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let spaced = ["::", "{", "}", ",", ";", "(", ")", "<", ">", "&", "[", "]", "=", "|", "!", "*"]
        .into_iter()
        .fold(code.join("\n"), |code, mark| code.replace(mark, &format!(" {mark} ")));
    let tokens: Vec<&str> = spaced.split_whitespace().collect();
    let mut all = Vec::new();
    for at in 0..tokens.len().saturating_sub(1) {
        if ["crate", "super"].contains(&tokens[at])
            && tokens[at + 1] == "::"
            && (at == 0 || tokens[at - 1] != "::")
        {
            spread(module.clone(), &mut tokens[at..].iter().peekable(), &mut all);
        }
    }
    all
}

/// Each use of a later layer, or of one that the order lacks, among the modules directly under `parent`.
fn breaches(files: &[(String, String)], parent: &[&str], order: &str) -> Vec<String> {
    let rank = |name: &str| order.split_whitespace().position(|layer| layer == name);
    let mut found = Vec::new();
    for (file, source) in files {
        let own = file.trim_end_matches(".rs").split('/').nth(1 + parent.len()).unwrap();
        if ["lib", "main", "mod"].contains(&own) {
            continue;
        }
        if rank(own).is_none() {
            found.push(format!("{file} is in no layer"));
        }
        for path in paths_in(file, source) {
            let Some(used) = path.get(parent.len()).filter(|_| path[..parent.len()] == *parent) else {
                continue;
            };
            // What the crate's root exports is the library's, and so is no way round the order.
            let is_export = parent.is_empty() && used.starts_with(char::is_uppercase);
            if is_export || rank(used) > rank(own) {
                found.push(format!("{file} uses {used}"));
            }
        }
    }
    found
}

#[test]
fn imports_run_one_way() {
    assert_eq!(breaches(&sources("src"), &[], CRATE), [""; 0]);
    assert_eq!(breaches(&sources("src/service"), &["service"], SERVICE), [""; 0]);
}

#[test]
fn a_circle_is_seen_however_it_is_written() {
    let circles = [
        ("src/market/quote.rs", "use crate::pricing::Pricer;"),
        ("src/market/quote.rs", "use crate::{\n    numerics::{stats, watch as w},\n    pricing,\n};"),
        ("src/market/mod.rs", "use super::pricing::Pricer;"),
        ("src/market/series/check.rs", "fn f() { super::super::super::pricing::price() }"),
        ("src/error.rs", "pub enum Error { Pricing(crate::pricing::Error) }"),
    ];
    for (file, source) in circles {
        assert_eq!(breaches(&[(file.into(), source.into())], &[], CRATE), [format!("{file} uses pricing")]);
    }
    assert_eq!(
        breaches(&[("src/extra.rs".into(), String::new())], &[], CRATE),
        ["src/extra.rs is in no layer"]
    );
}

#[test]
fn a_types_name_has_one_meaning() {
    /// Each layer has its `Result`, each model its `Estimator`, and each use case the `Row` of its reply.
    const ONE_TO_A_FILE: [&str; 3] = ["Result", "Estimator", "Row"];
    let mut files_by_name = std::collections::BTreeMap::<String, Vec<String>>::new();
    // These two folders give the engine's own types, under the same names, to JSON and to Rust programs.
    let is_facade = |file: &str| file.starts_with("src/schema/") || file.starts_with("src/library/");
    for (file, source) in sources("src").into_iter().filter(|(file, _)| !is_facade(file)) {
        for line in source.lines() {
            let mut words = line
                .split([' ', '<', '(', ':', ';'])
                .skip_while(|word| ["pub", "crate)", "super)"].contains(word));
            if let (Some("struct" | "enum" | "trait" | "type"), Some(name)) = (words.next(), words.next()) {
                files_by_name.entry(name.into()).or_default().push(file.clone());
            }
        }
    }
    assert!(files_by_name.contains_key("Valuation"));
    files_by_name.retain(|name, files| files.len() > 1 && !ONE_TO_A_FILE.contains(&&**name));
    assert!(files_by_name.is_empty(), "{files_by_name:?}");
}
