//! From a file's bytes to UTF-8 text with plain line ends, as a stream that can be opened again.

use std::io::{self, Cursor, Read};
use std::path::PathBuf;
use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

use crate::fault::{Error, Result};
use crate::memory::{Account, Held};
use crate::numerics::watch::Watch;

/// Bytes that several readers can share.
#[derive(Clone)]
pub struct SharedBytes(Arc<dyn AsRef<[u8]> + Send + Sync>);

impl SharedBytes {
    /// Takes ownership of bytes, without copying them.
    pub fn new(bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Self(Arc::new(bytes))
    }
}

impl AsRef<[u8]> for SharedBytes {
    fn as_ref(&self) -> &[u8] {
        (*self.0).as_ref()
    }
}

/// Where a file's bytes are: in memory, or on disk.
#[derive(Clone)]
pub enum Content {
    Bytes(SharedBytes),
    Path(PathBuf),
}

/// A file that can be read any number of times, with the limits that apply to reading it.
#[derive(Clone)]
pub struct TableSource {
    pub content: Content,
    /// The most bytes that the file may have, once decompressed.
    pub max_bytes: u64,
    /// Takes the reader's progress, and tells it when to stop.
    pub watch: Watch,
    /// The account that is charged for whatever a reader holds of the file.
    pub memory: Account,
}

/// Bytes that are made from a file, within its size limit and the memory budget.
pub struct Buffer {
    held: Held,
    max_bytes: u64,
}

impl Buffer {
    pub fn len(&self) -> usize {
        self.held.bytes.len()
    }

    /// Checks that `more` bytes fit the limit and the budget, and returns the vector to add them to.
    #[inline]
    pub fn with_room_for(&mut self, more: usize) -> Result<&mut Vec<u8>> {
        let length = self.len().saturating_add(more);
        if length as u64 > self.max_bytes {
            return Err(too_large(self.max_bytes));
        }
        self.held.memory.cover(length)?;
        Ok(&mut self.held.bytes)
    }

    /// Appends bytes, or fails if they do not fit.
    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) -> Result<()> {
        self.with_room_for(bytes.len()).map(|own| own.extend_from_slice(bytes))
    }

    /// Appends `count` zeros, and returns them to be written over.
    pub fn extend_with_zeros(&mut self, count: usize) -> Result<&mut [u8]> {
        let start = self.len();
        let bytes = self.with_room_for(count)?;
        bytes.resize(start + count, 0);
        Ok(&mut bytes[start..])
    }

    /// Turns the buffer into shared bytes, which keep their memory reserved until they are dropped.
    pub fn finish(mut self) -> SharedBytes {
        self.held.memory.shrink_to(self.held.bytes.len());
        SharedBytes::new(self.held)
    }
}

/// How many of a file's first bytes are enough to tell its encoding and find its header.
pub(super) const HEAD: u64 = 1 << 17;

/// The error for a body that is over the size limit.
pub fn too_large(max_bytes: u64) -> Error {
    Error::TooLarge(format!("the body is over the limit of {max_bytes} bytes, once decompressed"))
}

/// Recovers our own error from one that passed through a reader.
pub fn unreadable(error: io::Error) -> Error {
    error.downcast::<Error>().unwrap_or_else(|error| {
        Error::at("", format!("the file cannot be read, and may be damaged or cut short: {error}"))
    })
}

/// Whether bytes begin with gzip's magic number.
pub fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0x1f, 0x8b])
}

/// Whether bytes begin as a zip archive or an .xlsx workbook does.
pub fn is_zip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

impl TableSource {
    /// A source of bytes in memory, with a size limit but no memory budget.
    pub fn of_bytes(bytes: impl AsRef<[u8]> + Send + Sync + 'static, max_bytes: u64) -> Self {
        let content = Content::Bytes(SharedBytes::new(bytes));
        Self { content, max_bytes, watch: Watch::default(), memory: Account::unlimited() }
    }

    /// A source of other bytes, under the same limits.
    pub fn with_bytes(&self, bytes: SharedBytes) -> Self {
        Self { content: Content::Bytes(bytes), ..self.clone() }
    }

    /// An empty buffer, under this source's size limit and memory budget.
    pub fn buffer(&self) -> Buffer {
        Buffer { held: Held { bytes: Vec::new(), memory: self.memory.reserve() }, max_bytes: self.max_bytes }
    }

    /// Opens a stream of the bytes, and says whether it inflates gzip. `tracked` reports progress as they are read.
    pub fn open(&self, tracked: bool) -> Result<(Box<dyn Read>, bool)> {
        let (raw, size): (Box<dyn Read>, u64) = match &self.content {
            Content::Bytes(bytes) => (Box::new(Cursor::new(bytes.clone())), bytes.as_ref().len() as u64),
            Content::Path(path) => {
                let file = std::fs::File::open(path)
                    .map_err(|error| Error::Malformed(format!("cannot open {}: {error}", path.display())))?;
                let size = file.metadata().map_or(0, |metadata| metadata.len());
                (Box::new(file), size)
            }
        };
        let watch = if tracked { self.watch.clone() } else { self.watch.quiet() };
        let (magic, raw) =
            peek(Box::new(Metered { inner: raw, read: 0, limit: self.max_bytes, watch, size }), 2)?;
        if is_gzip(&magic) { Ok((self.limited(MultiGzDecoder::new(raw)), true)) } else { Ok((raw, false)) }
    }

    /// Wraps a stream so that it fails past the size limit, or once the work is to stop.
    pub(super) fn limited<'a>(&self, inner: impl Read + 'a) -> Box<dyn Read + 'a> {
        Box::new(Metered { inner, read: 0, limit: self.max_bytes, watch: self.watch.quiet(), size: 1 })
    }

    /// Whether the file is a zip archive, as a workbook is too.
    pub fn is_archive(&self) -> Result<bool> {
        Ok(is_zip(&peek(self.open(false)?.0, 4)?.0))
    }

    /// The size of an upload once decompressed, or an error if inflating it passes the limit.
    /// A file on disk that is no archive gives its size as stored.
    pub fn size(&self) -> Result<u64> {
        if self.is_archive()? {
            return Ok(super::archive::survey(&self.whole()?, self)?.bytes);
        }
        let (mut stream, gzip) = self.open(false)?;
        match &self.content {
            Content::Bytes(bytes) if !gzip => Ok(bytes.as_ref().len() as u64),
            // A file on disk is the caller's own, and too long to read twice.
            Content::Path(path) => Ok(path.metadata().map_or(0, |metadata| metadata.len())),
            Content::Bytes(_) => io::copy(&mut stream, &mut io::sink()).map_err(unreadable),
        }
    }

    /// Whether more than `most` lines hold a digit: a count of rows that is far quicker than reading them.
    pub(super) fn has_more_lines_than(&self, most: usize) -> Result<bool> {
        let mut stream = self.open(false)?.0;
        let mut buffer = [0; 1 << 14];
        let mut rows = 0;
        let mut has_digit = false;
        while let count @ 1.. = stream.read(&mut buffer).map_err(unreadable)? {
            // Seeks a digit and then its line's end, so that a run of blank lines is passed in one scan.
            let mut rest = &buffer[..count];
            while let Some(found) = if has_digit {
                memchr::memchr2(b'\n', b'\r', rest)
            } else {
                rest.iter().position(u8::is_ascii_digit)
            } {
                rows += usize::from(has_digit);
                has_digit = !has_digit;
                rest = &rest[found + 1..];
            }
            if rows > most {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// All the file's bytes, with any gzip inflated. They are copied only if they must be.
    pub fn whole(&self) -> Result<SharedBytes> {
        match (self.open(false)?, &self.content) {
            ((_, false), Content::Bytes(bytes)) => Ok(bytes.clone()),
            ((stream, _), _) => self.collect(stream),
        }
    }

    /// Reads a stream to its end, within this source's size limit and memory budget.
    pub(super) fn collect(&self, stream: impl Read) -> Result<SharedBytes> {
        let mut stream = self.limited(stream);
        let mut buffer = self.buffer();
        let mut chunk = vec![0; 1 << 16];
        while let count @ 1.. = stream.read(&mut chunk).map_err(unreadable)? {
            buffer.extend(&chunk[..count])?;
        }
        Ok(buffer.finish())
    }

    /// Opens a stream of the file's text, converted from `encoding` to UTF-8.
    pub(super) fn decoded(&self, encoding: &'static Encoding, tracked: bool) -> Result<impl Read + use<>> {
        let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        Ok(decoder.encoding(Some(encoding)).strip_bom(true).build(self.open(tracked)?.0))
    }

    /// Opens a stream of the file's text in UTF-8, in which every line ends with a line feed.
    pub(super) fn text(&self, encoding: &'static Encoding, tracked: bool) -> Result<impl Read + use<>> {
        Ok(LineFeeds { inner: self.decoded(encoding, tracked)?, last: b'\n', line_length: 0 })
    }
}

/// Returns the first `count` bytes of a stream, and the whole stream again.
pub(super) fn peek(mut stream: Box<dyn Read>, count: u64) -> Result<(Vec<u8>, Box<dyn Read>)> {
    let mut head = Vec::new();
    (&mut stream).take(count).read_to_end(&mut head).map_err(unreadable)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// Guesses a text's encoding from its first bytes, and fails for UTF-32, an old .xls or other binary data.
pub(super) fn detect_encoding(head: &[u8]) -> Result<&'static Encoding> {
    let zeros = |offset: usize| {
        head.iter().skip(offset).step_by(2).filter(|byte| **byte == 0).count() * 4 > head.len()
    };
    if head.starts_with(&[0xd0, 0xcf, 0x11, 0xe0]) {
        return Err(Error::at("", "this is an old .xls or an encrypted workbook; save it as .xlsx or CSV"));
    }
    if zeros(0) && zeros(1) {
        return Err(Error::at(
            "",
            "this is not a text table, or it is in UTF-32; save it as UTF-8 CSV or .xlsx",
        ));
    }
    Ok(match Encoding::for_bom(head) {
        Some((encoding, _)) => encoding,
        None if zeros(1) => UTF_16LE,
        None if zeros(0) => UTF_16BE,
        None if is_mostly_utf8(head) => UTF_8,
        None => {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            /// The detector is slow, and the guess affects only text.
            const ENOUGH: usize = 512;
            let from = head.iter().position(|byte| !byte.is_ascii()).unwrap_or(0).saturating_sub(8);
            detector.feed(&head[from..head.len().min(from + ENOUGH)], false);
            detector.guess(None, Utf8Detection::Deny)
        }
    })
}

/// The head may end in the middle of a character, and a stray byte does not make a code page.
fn is_mostly_utf8(head: &[u8]) -> bool {
    let (wide, stray) = head.utf8_chunks().fold((0, 0), |(wide, stray), chunk| {
        (wide + chunk.valid().chars().filter(|c| !c.is_ascii()).count(), stray + chunk.invalid().len())
    });
    wide >= 4 * stray || std::str::from_utf8(head).is_err_and(|error| error.error_len().is_none())
}

struct Metered<R> {
    inner: R,
    read: u64,
    limit: u64,
    watch: Watch,
    /// What its progress is a share of.
    size: u64,
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.read += count as u64;
        let share = self.read as f64 / self.size.max(1) as f64;
        self.watch.report(share).map_err(|stopped| io::Error::other(Error::from(stopped)))?;
        if self.read > self.limit { Err(io::Error::other(too_large(self.limit))) } else { Ok(count) }
    }
}

/// Turns CR LF and lone CR into LF, so that line numbers are right, and refuses an endless line.
struct LineFeeds<R> {
    inner: R,
    last: u8,
    line_length: u64,
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.inner.read(buffer)?;
            if count == 0
                && !buffer.is_empty()
                && !matches!(std::mem::replace(&mut self.last, b'\n'), b'\n' | b'\r')
            {
                buffer[0] = b'\n';
                return Ok(1);
            }
            let plain = buffer[..count]
                .iter()
                .fold(self.last != b'\r', |plain, byte| plain & !matches!(byte, b'\r' | 0x1a));
            let first = if plain { count } else { 0 };
            let mut kept = first;
            self.last = buffer[..kept].last().copied().unwrap_or(self.last);
            for at in first..count {
                let byte = buffer[at];
                // Ctrl-Z ends some DOS files.
                if !(byte == 0x1a || (byte == b'\n' && self.last == b'\r')) {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.last = if byte == 0x1a { self.last } else { byte };
            }
            self.line_length =
                if buffer[..kept].contains(&b'\n') { 0 } else { self.line_length + kept as u64 };
            if self.line_length > HEAD {
                return Err(io::Error::other(Error::at(
                    "",
                    "a line is over 128 KiB long, so this is not a table",
                )));
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}
