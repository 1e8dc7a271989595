//! The commands on the store as a whole: `migrate`, `export` and `import`.

use std::io::Read;
use std::path::PathBuf;

use clap::{Args, Command};

use super::{DatabaseFlags, output};
use crate::fault::{Error, Result};
use crate::numerics::watch::Watch;
use crate::service::Context;
use crate::service::requests::guard::Guard;
use crate::service::stored::export::Pieces;
use crate::service::stored::import::{self, Imported};

#[derive(Args)]
pub struct ImportFlags {
    /// What `export` wrote; - for standard input
    file: PathBuf,
    #[command(flatten)]
    database: DatabaseFlags,
}

/// Builds the `migrate`, `export` and `import` subcommands.
pub fn commands() -> [Command; 3] {
    [
        DatabaseFlags::augment_args(Command::new("migrate"))
            .about("Create or upgrade the store's tables, and stop"),
        DatabaseFlags::augment_args(Command::new("export"))
            .about("Print every version of every parameter set"),
        ImportFlags::augment_args(Command::new("import")).about("Add exported parameter sets to the store"),
    ]
}

/// Prints every version of every parameter set, as one JSON document.
pub(super) fn export(database: &DatabaseFlags) -> Result<()> {
    database.with(false, |service| {
        Pieces::new(service.store.clone()).try_for_each(|piece| output::print(piece?.as_bytes()))
    })
}

/// Adds the parameter sets of an exported file to the store, and prints how many versions were new.
pub fn import(ImportFlags { file, database }: &ImportFlags) -> Result<()> {
    let unreadable = |error| Error::Malformed(format!("cannot read {}: {error}", file.display()));
    let mut stream: Box<dyn Read> = match file.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(std::fs::File::open(file).map_err(unreadable)?),
    };
    let Imported { added, unchanged } = database.with(true, |service| {
        let mut context = Context::new(service, Watch::default(), service.memory.reserve());
        import::Import::read(&mut stream, &mut context)?.commit(&Guard::default(), &context)
    })?;
    output::print(format!("{added} version(s) added, {unchanged} already there\n").as_bytes())
}

/// Brings the store's schema up to date, which opening the store does by itself.
pub(super) fn migrate(database: &DatabaseFlags) -> Result<()> {
    database.with(true, |_| output::print(b"the store is up to date\n"))
}
