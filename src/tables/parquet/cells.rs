//! A Parquet column's values, spelled as a CSV file of the same table would spell them.

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::schema::types::ColumnDescriptor;

use super::arrow::Annotation;
use crate::tables::dates::parse_zone;

/// How many rows are decoded at a time.
pub const BATCH: usize = 256;
/// The most bytes that are kept of a cell's text.
pub const LONGEST_TEXT: usize = 256;

const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;

/// What a column's integers stand for.
pub enum Meaning {
    Number,
    Unsigned,
    /// With so many digits after the point.
    Decimal(i32),
    Date,
    /// Weekdays since 1970 began.
    BusinessDay,
    /// Each with the nanoseconds in its unit.
    Time(i128),
    Moment {
        unit: i128,
        zone: Option<TimeZone>,
    },
    /// A week, a month or the like, which is no date.
    Period(String),
}

impl Meaning {
    /// Tells what a column's values stand for, from its Parquet type and any annotation.
    pub fn of(column: &ColumnDescriptor, annotation: Option<&Annotation>) -> Self {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        // The older types are in UTC, as Spark writes them, unless the writer says that they had no zone.
        let moment = |unit: i128, is_utc: bool| {
            let zone = match annotation {
                Some(Annotation::Zone(name)) => {
                    name.as_deref().map(|name| parse_zone(name).unwrap_or(TimeZone::UTC))
                }
                _ => is_utc.then_some(TimeZone::UTC),
            };
            Self::Moment { unit, zone }
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(own)), _) => {
                moment(nanoseconds(&own.unit), own.is_adjusted_to_u_t_c)
            }
            (Some(LogicalType::Time(own)), _) => Self::Time(nanoseconds(&own.unit)),
            (Some(LogicalType::Date), _) | (_, ConvertedType::DATE) => Self::Date,
            (Some(LogicalType::Decimal(_)), _) | (_, ConvertedType::DECIMAL) => {
                Self::Decimal(column.type_scale())
            }
            (_, ConvertedType::TIMESTAMP_MILLIS) => moment(1_000_000, true),
            (_, ConvertedType::TIMESTAMP_MICROS) => moment(1000, true),
            (_, ConvertedType::TIME_MILLIS) => Self::Time(1_000_000),
            (_, ConvertedType::TIME_MICROS) => Self::Time(1000),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ if column.physical_type() == Type::INT96 => moment(1, true),
            _ => match annotation {
                Some(Annotation::Period(frequency)) => Self::of_period(frequency),
                _ => Self::Number,
            },
        }
    }

    /// pandas has changed the letters of its frequencies, so both spellings are known.
    fn of_period(frequency: &str) -> Self {
        let unit = match frequency.trim_start_matches(|letter: char| letter.is_ascii_digit()) {
            "D" => return Self::Date,
            "B" => return Self::BusinessDay,
            "h" | "H" => 3600 * SECOND,
            "min" | "T" => 60 * SECOND,
            "s" | "S" => SECOND,
            "ms" | "L" => 1_000_000,
            "us" | "U" => 1000,
            "ns" | "N" => 1,
            _ => return Self::Period(frequency.into()),
        };
        Self::Moment { unit, zone: None }
    }

    /// A time that is out of range stays a number, for the reader to refuse by its line.
    fn spell(&self, value: i128) -> String {
        let instant = |count: i128, unit: i128| {
            Timestamp::from_nanosecond(i64::try_from(count.checked_mul(unit)?).ok()?.into()).ok()
        };
        let civil = |count, unit| instant(count, unit).map(|instant| Offset::UTC.to_datetime(instant));
        let spelled = match self {
            Self::Number | Self::Unsigned => None,
            Self::Decimal(scale) => Some(decimal(value, *scale)),
            Self::Date => civil(value, DAY).map(|moment| moment.date().to_string()),
            Self::BusinessDay => {
                // 1970 began on a Thursday, three days into its week.
                let weeks = (value + 3).div_euclid(5);
                let weekday = (value + 3).rem_euclid(5);
                civil(7 * weeks + weekday - 3, DAY).map(|moment| moment.date().to_string())
            }
            Self::Time(unit) => civil(value, *unit).map(|moment| moment.time().to_string()),
            Self::Moment { unit, zone: None } => civil(value, *unit).map(|moment| moment.to_string()),
            Self::Moment { unit, zone: Some(zone) } => instant(value, *unit)
                .map(|instant| instant.display_with_offset(zone.to_offset(instant)).to_string()),
            Self::Period(frequency) => Some(format!("period[{frequency}]")),
        };
        spelled.unwrap_or_else(|| value.to_string())
    }

    fn spell_bytes(&self, bytes: &[u8]) -> String {
        match (self, bytes) {
            (Self::Decimal(_), [first, rest @ ..]) => {
                let rest = rest.iter().take(LONGEST_TEXT);
                self.spell(rest.fold(i128::from(*first as i8), |sum, byte| sum << 8 | i128::from(*byte)))
            }
            _ => String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST_TEXT)]).into_owned(),
        }
    }
}

/// Without needless zeros, since a whole number may be a date.
fn decimal(mut digits: i128, mut scale: i32) -> String {
    while scale > 0 && digits % 10 == 0 && digits != 0 {
        digits /= 10;
        scale -= 1;
    }
    if scale == 0 || digits == 0 { digits.to_string() } else { format!("{digits}e-{scale}") }
}

fn batch<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    full_level: i16,
    spell: impl Fn(&T::T) -> String,
) -> Result<Vec<String>, ParquetError> {
    let mut levels = Vec::new();
    let mut values = Vec::new();
    let (rows, ..) = reader.read_records(BATCH, Some(&mut levels), None, &mut values)?;
    let mut values = values.iter();
    let is_present = |row: usize| levels.get(row).is_none_or(|level| *level == full_level);
    let cell =
        |row| if is_present(row) { values.next().map(&spell).unwrap_or_default() } else { String::new() };
    Ok((0..rows).map(cell).collect())
}

/// Reads the next batch of a column's cells as text. A value is present at definition level `level`, and null below.
pub fn next(reader: &mut ColumnReader, meaning: &Meaning, level: i16) -> Result<Vec<String>, ParquetError> {
    let is_unsigned = matches!(meaning, Meaning::Unsigned);
    match reader {
        ColumnReader::BoolColumnReader(reader) => batch(reader, level, bool::to_string),
        ColumnReader::Int32ColumnReader(reader) => batch(reader, level, |&value| {
            meaning.spell(if is_unsigned { value.cast_unsigned().into() } else { value.into() })
        }),
        ColumnReader::Int64ColumnReader(reader) => batch(reader, level, |&value| {
            meaning.spell(if is_unsigned { value.cast_unsigned().into() } else { value.into() })
        }),
        ColumnReader::Int96ColumnReader(reader) => {
            batch(reader, level, |value| meaning.spell(value.to_nanos().into()))
        }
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
