//! Adds an export's versions to the store, under their own numbers. It is read as it arrives, a version at a time.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::MultiGzDecoder;
use serde::de::{DeserializeSeed, Deserializer, Error as _, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::export;
use crate::fault::{Error, Result, ensure, excerpt, pointer_to};
use crate::numerics::watch::Watch;
use crate::service::Context;
use crate::service::replies::{from_stored, to_text};
use crate::service::requests::checks::{check_date, check_lag, check_name, check_preparation};
use crate::service::requests::guard::Guard;
use crate::service::requests::members::read_value;
use crate::sets::Definition;
use crate::sets::export::{ExportedVersion, LATEST_FORMAT};
use crate::store::arriving::StagedVersions;
use crate::store::sets::NewVersion;
use crate::tables::source::is_gzip;

/// Versions are put aside in batches of about so many bytes.
const BATCH_BYTES: usize = 2 << 20;
/// Each JSON value takes about 100 bytes once it is parsed, and a mark of a thousand expiries has a few thousand.
const MOST_VALUES: usize = 200_000;
const BYTES_A_VALUE: usize = 100;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Imported {
    pub added: usize,
    /// Versions that the store held already.
    pub unchanged: usize,
}

/// An export that has been read and checked whole, and of which nothing is visible yet.
pub struct Import<'a>(StagedVersions<'a>);

impl<'a> Import<'a> {
    /// `stream` may be in gzip.
    pub fn read(stream: &mut dyn Read, context: &mut Context<'a>) -> Result<Self> {
        let service = context.service;
        let unfinished = Cell::new(0);
        let most = service.limits.max_body_bytes;
        let text = Versions {
            text: as_text(stream).map_err(unreadable)?,
            unfinished: &unfinished,
            most,
            watch: context.watch.quiet(),
        };
        let mut reader = Reader {
            arriving: StagedVersions::new(&service.store),
            batch: Vec::new(),
            unfinished: &unfinished,
            context,
            failure: None,
            place: String::new(),
        };
        let mut json = serde_json::Deserializer::from_reader(BufReader::new(text));
        match json.deserialize_map(&mut reader).and_then(|()| json.end()) {
            Ok(()) => reader.arriving.add(&reader.batch).map(|()| Self(reader.arriving)),
            Err(error) => Err(reader.failure.unwrap_or_else(|| match error {
                _ if error.is_data() => Error::at(reader.place, excerpt_of(&error)),
                _ if error.is_io() => unreadable(error.into()),
                _ => Error::Malformed(format!("the body is not valid JSON: {error}")),
            })),
        }
    }

    /// Adds every version, or none if one's number is taken by something else.
    pub fn commit(self, guard: &Guard, context: &Context) -> Result<Imported> {
        let Self(arriving) = self;
        let service = context.service;
        let outcome = service.store.write_once(guard.retry.as_ref(), |transaction| {
            if !guard.preconditions.is_empty() {
                guard.preconditions.check("the export", Some(export::tag(transaction)?))?;
            }
            let mut imported = Imported { added: 0, unchanged: 0 };
            for place in 0..arriving.count() {
                context.watch.check()?;
                let set = arriving.get(place, transaction)?;
                match transaction.restore_set(&set)? {
                    None => imported.added += 1,
                    Some(held) if are_alike(&held, &set.document.text)? => imported.unchanged += 1,
                    Some(_) => {
                        let taken = format!("`{}@{}` exists with other content", set.name, set.version);
                        return Err(Error::Conflict(format!("{taken}; nothing was imported")));
                    }
                }
            }
            Ok(to_text(&imported))
        })?;
        service.caches.sets.invalidate_all();
        from_stored(&outcome)
    }
}

/// An earlier release may have written the same definition with fewer fields.
fn are_alike(held: &str, new: &str) -> Result<bool> {
    Ok(held == new || from_stored::<Definition>(held)? == from_stored::<Definition>(new)?)
}

fn excerpt_of(error: &serde_json::Error) -> String {
    error.to_string().chars().take(300).collect()
}

fn unreadable(error: io::Error) -> Error {
    error.downcast().unwrap_or_else(|error| Error::Malformed(format!("the export cannot be read: {error}")))
}

/// Without its compression or its byte-order mark.
fn as_text<'s>(stream: &'s mut dyn Read) -> io::Result<Box<dyn Read + 's>> {
    let head = |stream: &mut dyn Read| {
        let mut head = Vec::new();
        stream.take(3).read_to_end(&mut head).map(|_| head)
    };
    let first = head(stream)?;
    let is_compressed = is_gzip(&first);
    let whole: Box<dyn BufRead + 's> = Box::new(BufReader::new(io::Cursor::new(first).chain(stream)));
    let mut text: Box<dyn Read + 's> =
        if is_compressed { Box::new(MultiGzDecoder::new(whole)) } else { whole };
    let first = head(&mut text)?;
    let first = if first == b"\xef\xbb\xbf" { Vec::new() } else { first };
    Ok(Box::new(io::Cursor::new(first).chain(text)))
}

/// The export's text, which fails once one version is over the limit, or the work is to stop.
struct Versions<'s> {
    text: Box<dyn Read + 's>,
    /// The bytes since a version last ended.
    unfinished: &'s Cell<u64>,
    most: u64,
    watch: Watch,
}

impl Read for Versions<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.watch.check().map_err(|stopped| io::Error::other(Error::from(stopped)))?;
        if self.unfinished.get() > self.most {
            let detail = format!("one version of the export is over the limit of {} bytes", self.most);
            return Err(io::Error::other(Error::TooLarge(detail)));
        }
        let count = self.text.read(buffer)?;
        self.unfinished.set(self.unfinished.get() + count as u64);
        Ok(count)
    }
}

struct Reader<'r, 'a> {
    arriving: StagedVersions<'a>,
    batch: Vec<NewVersion>,
    unfinished: &'r Cell<u64>,
    context: &'r mut Context<'a>,
    /// Our own error, which serde cannot carry.
    failure: Option<Error>,
    /// A pointer to the member being read.
    place: String,
}

impl Reader<'_, '_> {
    fn fail<E: serde::de::Error>(&mut self, error: Error) -> E {
        self.failure = Some(error);
        E::custom("")
    }

    fn take(&mut self, entry: &RawValue) -> Result<()> {
        /// Its text as it came, parsed, and written again.
        const COPIES: usize = 4;
        let text = entry.get().as_bytes();
        let index = self.arriving.count() + self.batch.len() as i64;
        let values = memchr::memchr_iter(b',', text).count();
        let pointer = format!("/parameter_sets/{index}");
        ensure(
            values <= MOST_VALUES,
            &pointer,
            format_args!("a version holds at most {MOST_VALUES} values"),
        )?;
        self.context.memory.cover(BATCH_BYTES + COPIES * text.len() + BYTES_A_VALUE * values)?;
        let mut entry = ExportedVersion::default();
        let checked = read_value(&mut entry, text).and_then(|_| checked(entry));
        self.batch.push(checked.map_err(|error| error.under(&pointer))?);
        if self.batch.iter().map(|set| set.document.bytes()).sum::<usize>() > BATCH_BYTES {
            self.arriving.add(&std::mem::take(&mut self.batch))?;
        }
        self.unfinished.set(0);
        Ok(())
    }
}

impl<'de> Visitor<'de> for &mut Reader<'_, '_> {
    type Value = ();

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(if self.place.is_empty() { "an export" } else { "a list of versions" })
    }

    fn visit_map<M: MapAccess<'de>>(self, mut members: M) -> Result<(), M::Error> {
        let mut lacking = vec!["format", "parameter_sets"];
        while let Some(key) = members.next_key::<String>()? {
            self.place = pointer_to(&key);
            let Some(at) = lacking.iter().position(|name| *name == key) else {
                let key = excerpt(&key);
                return Err(M::Error::custom(format!(
                    "an export has one `format` and one `parameter_sets`, and no more `{key}`"
                )));
            };
            if lacking.remove(at) == "parameter_sets" {
                members.next_value_seed(&mut *self)?;
                continue;
            }
            let format: f64 = members.next_value()?;
            if !(1..=LATEST_FORMAT).any(|known| f64::from(known) == format) {
                return Err(self.fail(Error::at(
                    "/format",
                    format!("this release reads `format` 1 to {LATEST_FORMAT}"),
                )));
            }
        }
        lacking.first().map_or(Ok(()), |name| {
            Err(self.fail(Error::at(format!("/{name}"), format!("missing field `{name}`"))))
        })
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut entries: S) -> Result<(), S::Error> {
        while let Some(entry) = entries.next_element::<Box<RawValue>>()? {
            self.take(&entry).map_err(|error| self.fail(error))?;
        }
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut Reader<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, list: D) -> Result<(), D::Error> {
        list.deserialize_seq(self)
    }
}

fn checked(ExportedVersion { name, version, archived, definition }: ExportedVersion) -> Result<NewVersion> {
    check_name(&name, "/name")?;
    ensure(
        (1..=i64::from(i32::MAX)).contains(&version),
        "/version",
        "`version` must be from 1 to 2147483647",
    )?;
    check_definition(&definition).map_err(|error| error.under("/definition"))?;
    /// A listing holds many summaries at once. An ordinary one has a kilobyte or two.
    const LONGEST_SUMMARY: usize = 2 << 20;
    let document = super::version::document(&definition);
    ensure(
        document.summary.len() <= LONGEST_SUMMARY,
        "/definition",
        "must be under 2 MiB, apart from its surfaces",
    )?;
    Ok(NewVersion { name, version, archived, document })
}

fn check_definition(definition: &Definition) -> Result<()> {
    check_preparation(&definition.preparation())?;
    check_date(definition.state_date, "/state_date")?;
    check_lag(definition.state_lag)?;
    definition.open_marks()?;
    let is_sound = definition.anchor_factor.is_none_or(|factor| (0.0..=1e7).contains(&factor));
    ensure(is_sound, "/anchor_factor", "must be from 0 to 1e7")?;
    definition.parse()?;
    Ok(())
}
