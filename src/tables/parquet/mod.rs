//! A Parquet file's columns, as text. The members of a struct are named as those of a JSON object are.

mod arrow;
mod cells;
mod delta;
mod pages;

use std::sync::Arc;

use bytes::Bytes;
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::schema::types::ColumnDescriptor;

use self::cells::{BATCH, LONGEST_TEXT, Meaning};
use self::pages::{Allowance, Pages};
use super::container::{Lines, TableLabels};
use super::grid::WantedTable;
use super::nested::{self, Name};
use super::source::TableSource;
use crate::fault::{Error, Result, ensure, excerpt};
use crate::memory::Reservation;

const WIDEST: usize = 1000;

/// Whether bytes begin with Parquet's magic number.
pub fn is_parquet(head: &[u8]) -> bool {
    head.starts_with(b"PAR1")
}

/// A file whose footer has been read.
pub struct File<'a> {
    source: &'a TableSource,
    bytes: Arc<Bytes>,
    metadata: ParquetMetaData,
    _memory: Reservation,
}

/// The library asserts some of what a damaged file breaks.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
    outcome.unwrap_or_else(|_| Err(damaged("it contradicts itself")))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    let is_plain = |letter: &char| letter.is_ascii_graphic() || *letter == ' ';
    let cause: String = cause.to_string().chars().filter(is_plain).take(200).collect();
    Error::at("", format!("the Parquet file cannot be read, and may be damaged or cut short: {cause}"))
}

/// Recovers our own error from one that passed through the library.
fn unreadable(error: ParquetError) -> Error {
    match error {
        ParquetError::External(cause) => cause.downcast::<Error>().map_or_else(damaged, |own| *own),
        other => damaged(other),
    }
}

fn name(column: &ColumnDescriptor) -> Name<'_> {
    // pandas calls an index that has no name by its level.
    let own = if column.name().starts_with("__index_level_") { "" } else { column.name() };
    let parent = column.path().parts().iter().rev().nth(1);
    Name::new(parent.map(Into::into), own.into())
}

impl<'a> File<'a> {
    /// Reads a Parquet file's footer, within the size limit and the memory budget.
    pub fn open(source: &'a TableSource) -> Result<Self> {
        /// What a footer grows to when it is parsed, at most. One that describes a sound table is far shorter than it.
        const FOOTER_GROWTH: usize = 16;
        let bytes = Bytes::from_owner(source.whole()?);
        let mut memory = source.memory.reserve();
        let footer = bytes.last_chunk::<8>().filter(|end| is_parquet(&end[4..]));
        let footer = footer.map_or(0, |end| u32::from_le_bytes([end[0], end[1], end[2], end[3]]) as usize);
        let footer = footer.min(bytes.len());
        let most = (source.max_bytes as usize / FOOTER_GROWTH).max(1 << 20);
        if footer > most {
            let detail =
                format!("the Parquet file's footer is over {most} bytes; write it with fewer row groups");
            return Err(Error::TooLarge(detail));
        }
        memory.grow(footer, FOOTER_GROWTH)?;
        let metadata = guarded(|| ParquetMetaDataReader::new().parse_and_finish(&bytes).map_err(damaged))?;
        Ok(Self { source, bytes: bytes.into(), metadata, _memory: memory })
    }

    /// The number of rows that the footer states.
    pub fn rows(&self) -> usize {
        let groups = self.metadata.row_groups().iter();
        groups.fold(0, |sum, group| sum.saturating_add(group.num_rows().max(0) as usize))
    }

    /// Returns the file's header and its rows as lines of CSV. Columns within lists are passed over.
    pub fn table(&self, wanted: &WantedTable) -> Result<(TableLabels, Lines<'a>)> {
        let columns = self.metadata.file_metadata().schema_descr().columns();
        let is_plain = |&index: &usize| {
            columns[index].max_rep_level() == 0 && columns[index].path().parts().len() <= nested::DEEPEST + 1
        };
        let (plain, others): (Vec<usize>, Vec<usize>) = (0..columns.len()).partition(is_plain);
        ensure(
            (1..=WIDEST).contains(&plain.len()),
            "",
            format_args!("a Parquet file must have from 1 to {WIDEST} columns that are not lists"),
        )?;
        let lines = guarded(|| self.lines(&plain, wanted))?;
        let headers = nested::headers(&plain.iter().map(|&index| name(&columns[index])).collect::<Vec<_>>());
        let passed_over = others.first().map(|&index| {
            let first = excerpt(&columns[index].path().parts()[0]);
            format!("{} column(s) within lists were passed over, the first being `{first}`", others.len())
        });
        Ok((
            TableLabels {
                headers,
                titles: Vec::new(),
                notes: Vec::from_iter(passed_over),
                doubt: None,
                records: self.rows(),
            },
            lines,
        ))
    }

    fn lines(&self, plain: &[usize], wanted: &WantedTable) -> Result<Lines<'a>> {
        let file = self.metadata.file_metadata();
        let source = self.source;
        let columns = file.schema_descr().columns();
        let annotations = arrow::annotations(file, WIDEST);
        let meaning =
            |&index: &usize| Meaning::of(&columns[index], annotations.get(columns[index].path().parts()));
        let meanings: Vec<Meaning> = plain.iter().map(meaning).collect();
        let mut lines = Lines::new(source, self.rows(), wanted);
        let allowance = Allowance::new(source);
        let mut batches = source.memory.reserve();
        batches.grow(plain.len() * BATCH.min(self.rows()), LONGEST_TEXT)?;
        for group in self.metadata.row_groups() {
            let reader = |&index: &usize| {
                let pages =
                    Pages::new(&self.bytes, group.column(index), group.num_rows() as usize, &allowance)?;
                Ok(get_column_reader(columns[index].clone(), Box::new(pages)))
            };
            let mut readers: Vec<ColumnReader> =
                plain.iter().map(reader).collect::<Result<_, ParquetError>>().map_err(unreadable)?;
            while !lines.is_full() {
                let next =
                    (readers.iter_mut().zip(plain).zip(&meanings)).map(|((reader, &index), meaning)| {
                        cells::next(reader, meaning, columns[index].max_def_level())
                    });
                let next: Vec<Vec<String>> = next.collect::<Result<_, _>>().map_err(unreadable)?;
                if next.iter().any(|cells| cells.len() != next[0].len()) {
                    return Err(damaged("its columns differ in length"));
                }
                if next[0].is_empty() {
                    break;
                }
                (0..next[0].len()).try_for_each(|row| lines.push(next.iter().map(|cells| &cells[row])))?;
            }
        }
        Ok(lines)
    }
}
