//! A Parquet file's flat columns, as text.

mod pages;

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use jiff::tz::Offset;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::schema::types::ColumnDescriptor;

use self::pages::{Allowance, Pages};
use super::container::{Lines, Named};
use super::source::{Source, too_large};
use crate::fault::{Error, Result, ensure};

/// Rows decoded at a time.
const BATCH: usize = 256;
const WIDEST: usize = 1000;

pub fn is_parquet(head: &[u8]) -> bool {
    head.starts_with(b"PAR1")
}

/// What a column's integers stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Number,
    /// With so many digits after the point.
    Decimal(i32),
    Date,
    /// Each with the nanoseconds in its unit.
    Time(i128),
    Moment {
        unit: i128,
        is_utc: bool,
    },
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(own)), _) => {
                Self::Moment { unit: nanoseconds(&own.unit), is_utc: own.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(own)), _) => Self::Time(nanoseconds(&own.unit)),
            (Some(LogicalType::Date), _) | (_, ConvertedType::DATE) => Self::Date,
            (Some(LogicalType::Decimal(_)), _) | (_, ConvertedType::DECIMAL) => {
                Self::Decimal(column.type_scale())
            }
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Moment { unit: 1_000_000, is_utc: true },
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Moment { unit: 1000, is_utc: true },
            _ => Self::Number,
        }
    }

    /// A time that is out of range stays a number, for the reader to refuse by its line.
    fn spell(self, value: i128) -> String {
        const DAY: i128 = 86_400_000_000_000;
        let moment = |unit: i128| {
            let nanoseconds = i64::try_from(value.checked_mul(unit)?).ok()?;
            Some(Offset::UTC.to_datetime(Timestamp::from_nanosecond(nanoseconds.into()).ok()?))
        };
        let spelled = match self {
            Self::Number => None,
            Self::Decimal(scale) => Some(format!("{value}e-{scale}")),
            Self::Date => moment(DAY).map(|moment| moment.date().to_string()),
            Self::Time(unit) => moment(unit).map(|moment| moment.time().to_string()),
            Self::Moment { unit, is_utc } => {
                moment(unit).map(|moment| format!("{moment}{}", if is_utc { "Z" } else { "" }))
            }
        };
        spelled.unwrap_or_else(|| value.to_string())
    }

    fn spell_bytes(self, bytes: &[u8]) -> String {
        match (self, bytes) {
            (Self::Decimal(_), [first, rest @ ..]) => self
                .spell(rest.iter().fold(i128::from(*first as i8), |sum, byte| sum << 8 | i128::from(*byte))),
            _ => String::from_utf8_lossy(&bytes[..bytes.len().min(256)]).into_owned(),
        }
    }
}

fn batch<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    full_level: i16,
    spell: impl Fn(&T::T) -> String,
) -> Result<Vec<String>, ParquetError> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    let (rows, ..) = reader.read_records(BATCH, Some(&mut levels), None, &mut values)?;
    let mut values = values.iter();
    let is_present = |row: usize| levels.get(row).is_none_or(|level| *level == full_level);
    Ok((0..rows)
        .map(
            |row| if is_present(row) { values.next().map(&spell).unwrap_or_default() } else { String::new() },
        )
        .collect())
}

fn cells(reader: &mut ColumnReader, column: &ColumnDescriptor) -> Result<Vec<String>, ParquetError> {
    let (meaning, level) = (Meaning::of(column), column.max_def_level());
    match reader {
        ColumnReader::BoolColumnReader(reader) => batch(reader, level, bool::to_string),
        ColumnReader::Int32ColumnReader(reader) => {
            batch(reader, level, |value| meaning.spell((*value).into()))
        }
        ColumnReader::Int64ColumnReader(reader) => {
            batch(reader, level, |value| meaning.spell((*value).into()))
        }
        ColumnReader::Int96ColumnReader(reader) => batch(reader, level, |value| {
            Meaning::Moment { unit: 1, is_utc: false }.spell(value.to_nanos().into())
        }),
        ColumnReader::FloatColumnReader(reader) => batch(reader, level, f32::to_string),
        ColumnReader::DoubleColumnReader(reader) => batch(reader, level, f64::to_string),
        ColumnReader::ByteArrayColumnReader(reader) => {
            batch(reader, level, |value| meaning.spell_bytes(value.data()))
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            batch(reader, level, |value| meaning.spell_bytes(value.data()))
        }
    }
}

pub fn table(source: &Source) -> Result<(Named, Lines<'_>)> {
    let (file, allowance) = (Arc::new(Bytes::from(source.read_all()?)), Allowance::new(source.max_bytes));
    // The library asserts some of what a damaged file breaks.
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read(&file, &allowance, source)));
    let outcome = outcome.unwrap_or_else(|_| Err(damaged("it contradicts itself")));
    if allowance.is_spent() { Err(too_large(source.max_bytes)) } else { outcome }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    let cause: String = cause
        .to_string()
        .chars()
        .filter(|letter| letter.is_ascii_graphic() || *letter == ' ')
        .take(200)
        .collect();
    Error::at("", format!("the Parquet file cannot be read, and may be damaged or cut short: {cause}"))
}

/// pandas calls an index that has no name by its level.
fn header(column: &ColumnDescriptor) -> String {
    if column.name().starts_with("__index_level_") { String::new() } else { column.name().into() }
}

fn read<'a>(file: &Arc<Bytes>, allowance: &Allowance, source: &'a Source) -> Result<(Named, Lines<'a>)> {
    let metadata = ParquetMetaDataReader::new().parse_and_finish(&**file).map_err(damaged)?;
    let columns = metadata.file_metadata().schema_descr().columns();
    let flat: Vec<usize> = (0..columns.len()).filter(|&index| columns[index].max_rep_level() == 0).collect();
    ensure(
        (1..=WIDEST).contains(&flat.len()),
        "",
        format_args!("a Parquet file must have from 1 to {WIDEST} columns that are not lists"),
    )?;
    let mut lines = Lines::new(source);
    for group in metadata.row_groups() {
        let reader = |&index: &usize| {
            let pages = Pages::new(file, group.column(index), group.num_rows() as usize, allowance)?;
            Ok(get_column_reader(columns[index].clone(), Box::new(pages)))
        };
        let mut readers: Vec<ColumnReader> =
            flat.iter().map(reader).collect::<Result<_, ParquetError>>().map_err(damaged)?;
        loop {
            let next = readers.iter_mut().zip(&flat).map(|(reader, &index)| cells(reader, &columns[index]));
            let next: Vec<Vec<String>> = next.collect::<Result<_, _>>().map_err(damaged)?;
            if next.iter().any(|cells| cells.len() != next[0].len()) {
                return Err(damaged("its columns differ in length"));
            }
            if next[0].is_empty() {
                break;
            }
            (0..next[0].len()).try_for_each(|row| lines.push(next.iter().map(|cells| &cells[row])))?;
        }
    }
    let headers = flat.iter().map(|&index| header(&columns[index])).collect();
    Ok((Named { headers, titles: Vec::new(), notes: Vec::new() }, lines))
}
