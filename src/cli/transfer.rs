//! The commands on the store as a whole: `migrate`, `export` and `import`.

use std::path::PathBuf;

use clap::{Args, Command};

use super::{Database, output, read_file};
use crate::fault::Result;
use crate::service::replies::to_value;
use crate::service::requests::guard::Guard;
use crate::service::requests::input::parse;
use crate::service::stored::transfer::{Export, Imported};

#[derive(Args)]
pub struct Import {
    /// What `export` wrote; - for standard input
    file: PathBuf,
    #[command(flatten)]
    database: Database,
}

pub fn commands() -> [Command; 3] {
    [
        Database::augment_args(Command::new("migrate"))
            .about("Create or upgrade the store's tables, and stop"),
        Database::augment_args(Command::new("export")).about("Print every version of every parameter set"),
        Import::augment_args(Command::new("import")).about("Add exported parameter sets to the store"),
    ]
}

pub(super) fn export(database: &Database) -> Result<()> {
    output::print(format!("{:#}\n", to_value(&database.with(false, |service| service.export())?)).as_bytes())
}

pub fn import(Import { file, database }: &Import) -> Result<()> {
    let export: Export = parse(&read_file(file)?)?;
    let Imported { added, unchanged } =
        database.with(true, |service| export.import(&Guard::default(), service))?;
    output::print(format!("{added} version(s) added, {unchanged} already there\n").as_bytes())
}

/// Opening a store migrates it.
pub(super) fn migrate(database: &Database) -> Result<()> {
    database.with(true, |_| output::print(b"the store is up to date\n"))
}
